"""Many fits at once: comparisons and backtests."""
