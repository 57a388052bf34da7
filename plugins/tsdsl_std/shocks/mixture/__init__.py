"""Mixtures of normal shocks."""
