"""Simulation: the flows and pressures that follow from given injections and set points."""
