"""Fitting a model, and the results: in memory, in print and on disk."""
