"""Built-in plugins of the group tsdsl.priors."""
