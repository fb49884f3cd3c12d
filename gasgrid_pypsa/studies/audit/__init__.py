"""Whether the gas flows of a solved network can physically happen."""
