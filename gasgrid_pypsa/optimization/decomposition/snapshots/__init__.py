"""Snapshots that have nothing to do with each other, each with an outcome of its own."""
