"""How forecasts are scored, tested and combined."""
