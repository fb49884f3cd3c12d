"""The plots of a result. Each takes a solved network or its Dataset, and returns a matplotlib figure."""
