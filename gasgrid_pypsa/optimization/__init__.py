"""Everything that calls a solver."""
