"""Running an estimator, and mending, updating and reopening its result."""
