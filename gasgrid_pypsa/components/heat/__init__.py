"""District heating: the water grid of a network, its faults, and what is added for it."""
