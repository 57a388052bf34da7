"""Built-in plugins of the group tsdsl.shocks."""
