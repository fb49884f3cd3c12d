"""What follows the search when a stronger bound is asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import linopy
import numpy as np

from gasgrid_pypsa.optimization.backends import scip
from gasgrid_pypsa.optimization.decomposition.lagrangian import snapshots_of
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import Method, Presolved, solve_presolved
from gasgrid_pypsa.optimization.program import Program, Solution, gap
from gasgrid_pypsa.optimization.relaxation.envelope import envelope_bound
from gasgrid_pypsa.optimization.relaxation.lifted import Lifted
from gasgrid_pypsa.optimization.relaxation.refine import Refinement

NEIGHBOURHOOD = 0.02
"""Polishing may move each flow by this share of its typical size in a step."""

POLISH_STEPS = 10

Stronger = Callable[[Presolved, Solution, Solvers, Method], Solution]
"""Takes the search's outcome on the presolved program, and returns one that is at least as good."""


def unchanged(small: Presolved, best: Solution, solvers: Solvers, method: Method) -> Solution:
    return best


def stronger_for(bound: str, model: linopy.Model, law: PipeLaw) -> Stronger:
    """Return the step for a value of the setting `bound`, or refuse it before anything is solved."""
    if bound == "global":
        scip.require_scip(len(law))

    def stronger(small: Presolved, best: Solution, solvers: Solvers, method: Method) -> Solution:
        p, home = small.program, snapshots_of(model)[small.columns]
        if bound == "envelope":
            return by_envelope(p, small.law, home, best, solvers)
        best = by_envelope(p, small.law, home, best, solvers.for_share(0.5))
        return by_scip(p, small.law, best, solvers, method)

    return unchanged if bound == "simple" else stronger


def by_envelope(p: Program, law: PipeLaw, home: np.ndarray, best: Solution, solvers: Solvers) -> Solution:
    if best.condition == "infeasible":
        return best
    p, law, padded = _with_curves_enveloped(p, law, best)
    bound = envelope_bound(p, law, home, padded, solvers)
    return Solution("infeasible") if bound == np.inf else replace(best, bound=min(bound, best.objective))


def by_scip(p: Program, law: PipeLaw, best: Solution, solvers: Solvers, method: Method) -> Solution:
    """Take SCIP's bound, and its point if that is still cheaper once the method has polished it."""
    if best.condition == "infeasible" or (best.x is not None and gap(best.objective, best.bound) <= scip.GAP):
        return best
    lifted = Lifted.of(*_with_curves_enveloped(p, law, best)[:2])
    *_, box = Refinement.of(lifted, best.x, solvers.for_share(0.5)).tightened(lifted)
    found = scip.solve_globally(box.lifted, law.products, best.x, solvers)
    if found.x is None and best.x is None:
        return Solution(found.condition) if found.condition in ("infeasible", "time_limit") else best
    bound = max(best.bound, found.bound)
    if found.x is not None and (best.x is None or gap(best.objective, found.objective) > scip.GAP):
        better = polished(p, law, found.x, solvers.for_last_step(), method)
        if better.x is not None and (best.x is None or gap(best.objective, better.objective) > scip.GAP / 10):
            best = better
    return replace(best, bound=min(bound, best.objective))


def _with_curves_enveloped(p: Program, law: PipeLaw, best: Solution) -> tuple[Program, PipeLaw, Solution]:
    """Put planes in the place of the curves and the products, which the lifted model does not hold."""
    linear = law.enveloped(p)
    linear = linear if best.x is None else law.curves.enveloped(linear, at=best.x)
    duals = None if best.duals is None else np.append(best.duals, np.zeros(linear.shape[0] - p.shape[0]))
    return linear, law.bare, replace(best, duals=duals)


def polished(p: Program, law: PipeLaw, x: np.ndarray, solvers: Solvers, method: Method) -> Solution:
    """Run the method with the flows held near `x`, since it may ignore a guess.

    The limits follow the solution until it stops gaining, so that they leave no mark on the prices.
    """
    p, law, best = p.with_integers_fixed(x), law.sized_for(x), Solution("unknown")
    reach = np.full(len(x), np.inf)
    reach[law.flow] = NEIGHBOURHOOD * law.typical_flow
    for _ in range(POLISH_STEPS):
        x = np.clip(x, p.lower, p.upper)
        near = replace(p, lower=np.maximum(p.lower, x - reach), upper=np.minimum(p.upper, x + reach))
        found = solve_presolved(near, law, solvers, method, x)
        if found.x is None or not law.holds(found.x):
            break
        inside = (abs(found.x - x) < 0.99 * reach).all()
        if inside or (best.x is not None and gap(best.objective, found.objective) <= scip.GAP / 10):
            return found
        best, x = replace(found, condition="iteration_limit", duals=None, reduced=None), found.x
    return best
