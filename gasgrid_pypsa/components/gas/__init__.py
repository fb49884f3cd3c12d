"""The gas grid of a network: its Datasets, its faults, and what is added for it."""
