"""Security of supply: how gas and power ride out failures that nobody saw coming."""
