"""Specs: reading, validating and resolving them, without reading any data."""
