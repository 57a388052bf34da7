"""How the series follow from the curves."""
