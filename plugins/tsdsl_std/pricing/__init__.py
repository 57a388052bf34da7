"""Bond prices in discrete and continuous time, which the arbitrage-free families share."""
