"""From files and DataFrames to one dated sample."""
