"""The voltage law of a power grid that has candidates."""
