"""The local solvers, a file for each method.

Each `solve` takes a presolved `Program` without integers, its `Nonlinear` constraints, a guess from the
relaxation and the `Solvers`, and returns a `Solution`. `search` does the rest: integers, bound and presolve.
"""

from __future__ import annotations

from gasgrid_pypsa.optimization.nlp import approximate, exact, mpcc, slp, two_phase
from gasgrid_pypsa.optimization.nlp.polish import polishing
from gasgrid_pypsa.optimization.nlp.prices import with_least_duals
from gasgrid_pypsa.optimization.presolve import Method

_METHODS: dict[str, Method] = {
    "sequential": slp.solve,
    "mpcc": with_least_duals(mpcc.solve),
    "two-phase": with_least_duals(two_phase.solve),
    "polynomial": approximate.solve_polynomial,
    "soc": approximate.solve_cones,
}


def method_for(name: str) -> Method:
    """A linear method needs one only for quadratic costs, and gets that of `exact`."""
    return polishing(_METHODS.get(name, exact.solve))
