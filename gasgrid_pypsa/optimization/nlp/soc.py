"""The second-order cone relaxation: (q/W)² + low² ≤ high² for the flow in each direction.

IPOPT solves the cones, which are convex. A linear solver proves that optimum on their tangent
planes, and chooses any integers there: the outer approximation of a mixed-integer cone program.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
import xarray as xr

from gasgrid_pypsa.model.gas.pressure import PipeVariables
from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.optimization.backends.ipopt import solve_nonlinear
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import presolve, solve_presolved
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Program, Solution, first_optimal, gap
from gasgrid_pypsa.optimization.relaxation.cuts import Relaxation

MOST_ROUNDS = 50


def cones_of(built: Built) -> PipeLaw:
    """Describe each cone as the law of a one-way pipe from its height to its downstream pressure."""
    if built.ends is None:
        return PipeLaw.of(built)
    c, pipes, variables = built.context, built.context.grid.pipes, built.context.model.variables
    shared = {"head0": xr.ones_like(pipes.head0.variable), "reverse_max": xr.zeros_like(pipes.head0.variable)}
    turned = {"head1": "head0", "forward_max": "reverse_max"} | {
        f"{end}_{limit}": f"{other}_{limit}"
        for end, other in (("inlet", "outlet"), ("outlet", "inlet"))
        for limit in ("min", "max")
    }
    # Without coordinates, since xarray will not assign those of investment periods for much longer.
    reverse = pipes.assign({key: pipes[other].variable for key, other in turned.items()})
    reverse = reverse.assign(exists=(pipes.exists & (pipes.reverse_max > 0)).variable)
    forward, backward = (
        PipeLaw.of(
            Built(
                replace(c, grid=replace(c.grid, pipes=data.assign(shared))),
                PipeVariables(variables[f"Pipe-{side}"], variables[f"Pipe-{side}_height"], low),
            )
        )
        for side, data, low in (("forward", pipes, built.ends.outlet), ("reverse", reverse, built.ends.inlet))
    )
    return forward.joined(backward)


def solve(p: Program, cones: PipeLaw, guess: np.ndarray, solvers: Solvers) -> Solution:
    def rows(u: Any, high: Any, low: Any, span: Any) -> list[Any]:
        return [(ca.sqrt(u**2 + low**2 + (1e-6 * span) ** 2) - high) / span]

    block = cones.block(rows, [cones.pressure_span], equal=[False])
    return first_optimal(
        lambda: solve_nonlinear(p, cones, block, solvers, cones.at_rest(p.lower, p.upper)),
        lambda: solve_nonlinear(p, cones, block, solvers, guess, mu_strategy="monotone"),
    )


def search(program: Program, cones: PipeLaw, solvers: Solvers) -> Solution:
    """Alternate between the planes and the cones until their optima meet."""
    small = presolve(program, cones)
    p, planes = small.program, Relaxation.of(small.program, small.law)
    best, bound, tried = Solution("iteration_limit"), -np.inf, set()
    for _ in range(MOST_ROUNDS):
        outer = planes.solve(solvers, tangents_at=best.x)
        bound = max(bound, outer.bound)
        if best.x is not None and gap(best.objective, bound) <= PROVEN_GAP:
            return small.restore(replace(best, bound=min(bound, best.objective)))
        if outer.x is None:
            break
        if (plan := outer.x[p.integer].round().astype(int).tobytes()) not in tried:
            tried.add(plan)
            fixed, sized = p.with_integers_fixed(outer.x), small.law.sized_for(outer.x)
            inner = solve_presolved(fixed, sized, solvers.for_last_step(), solve, outer.x)
            planes = planes if inner.x is None else planes.cut_at(inner.x, everywhere=True) or planes
            best = min(best, inner, key=lambda found: found.objective)
        planes = planes.cut_at(outer.x) or planes
    condition = outer.condition if outer.condition != "optimal" else "iteration_limit"
    return small.restore(replace(best, condition=condition, bound=min(bound, best.objective)))
