"""The methods that linopy cannot hold, a file each.

Each `solve` takes a presolved `Program` without integers, its `PipeLaw`, a guess from the relaxation
and the `Solvers`, and returns a `Solution`. `solve.search` does the rest: integers, bound and presolve.
"""

from __future__ import annotations

from functools import partial

from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.nlp import exact, mpcc, polynomial, slp, soc, two_phase
from gasgrid_pypsa.optimization.nlp.polish import settled
from gasgrid_pypsa.optimization.presolve import Method
from gasgrid_pypsa.optimization.prices import with_least_duals
from gasgrid_pypsa.settings import Settings


def method_for(settings: Settings) -> Method:
    methods: dict[str, Method] = {
        "exact": exact.solve,
        "sequential": slp.solve,
        "mpcc": with_least_duals(mpcc.solve),
        "two-phase": with_least_duals(two_phase.solve),
        "polynomial": partial(polynomial.solve, degree=settings.degree),
        "soc": soc.solve,
    }
    return settled(methods[settings.method])


def law_for(built: Built) -> PipeLaw:
    """Return the columns and coefficients of the method's nonlinear rows."""
    settings = built.context.settings
    if settings.is_linear:
        return PipeLaw.none()
    return soc.cones_of(built) if settings.method == "soc" else PipeLaw.of(built)
