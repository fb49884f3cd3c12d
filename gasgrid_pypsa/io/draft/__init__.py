"""What the readers of GasLib and matgas share: elements with their place in a file, made into a network."""
