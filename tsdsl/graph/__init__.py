"""Array operations, recorded once from plain numpy code, and run both ways by one kernel."""
