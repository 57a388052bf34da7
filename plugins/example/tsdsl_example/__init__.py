"""A template for tsdsl plugins."""
