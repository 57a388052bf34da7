"""Tables derived from a fitted model."""
