"""Multistart: local optima from several points, whose spread tells a weak bound from a poor solution.

An interior point forgets where it began. So each start is the optimum of the problem under disturbed costs,
which push the pipes' flows and pressures in random directions, and the true problem is solved from there.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from tqdm import tqdm

from gasgrid_pypsa.optimization.minlp.heuristics import Incumbent
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import Method, solve_presolved
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Solution, gap


def multistart(problem: Problem, first: Solution, method: Method, solvers: Solvers, starts: int) -> Solution:
    """Keep the first solution's integers. Starts that the time limit cuts short are not counted."""
    if first.x is None or gap(first.objective, first.bound) <= PROVEN_GAP:
        return first
    plan, costs = problem.planned(first.x), [first.objective]
    p, curved, best = plan.program, plan.nonlinear.curved, Incumbent(problem, method, solvers, solvers, first)
    push = (
        abs(p.objective(first.x) - p.constant) / max(len(curved), 1) / plan.nonlinear.sizes(p.shape[1], 1.0)
    )
    for seed in tqdm(range(1, starts), desc="Starts", delay=5, leave=False, disable=None):
        random = np.random.default_rng(seed)
        cost = p.cost * random.lognormal(0, 1, len(p.cost))
        cost[curved] += push[curved] * random.normal(0, 2, len(curved))
        found = solve_presolved(replace(p, cost=cost), plan.nonlinear, solvers, method, first.x)
        if found.x is not None:
            near = plan.nonlinear.started_at(found.x)
            found = best.checked(solve_presolved(p, near, replace(solvers, is_warm=True), method, found.x))
        if solvers.seconds_left == 0:
            break
        costs.append(found.objective if found.condition == "optimal" else np.inf)
        if costs[-1] < np.inf:
            best.keep(found)
    bound = min(first.bound, best.best.objective)
    return replace(best.best, bound=bound, engines=first.engines, start_costs=tuple(costs)).via("multistart")
