"""Built-in plugins of the group tsdsl.loadings."""
