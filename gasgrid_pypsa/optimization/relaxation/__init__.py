"""Lower bounds that are stronger than the simple relaxation's."""
