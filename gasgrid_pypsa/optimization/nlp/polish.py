"""What a local solver leaves open: pipes that are all but unbuilt, and Links that flow against each other."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import Method, solve_presolved
from gasgrid_pypsa.optimization.program import Program, Solution, gap

ROUNDS = 3
UNBUILT = 1e-4
"""A count below this share of its typical size is tried at 0. However thin, a pipe ties the pressures."""
NOISE = 1e-7
FAR_MORE = 0.01
"""The gap to the guess's cost above which a result's further pipes are in doubt."""


def settled(method: Method) -> Method:
    """Start a method's products from the guess, and solve again until nothing is left undecided."""

    def solve(p: Program, law: PipeLaw, guess: np.ndarray, solvers: Solvers) -> Solution:
        if not len(law.products) and not len(law.ways):
            return method(p, law, guess, solvers)
        p, law = law.ways.bounded(p), replace(law, products=law.products.started_at(guess))
        p, found = _or_as_guessed(p, law, method(p, law, guess, solvers), guess, solvers, method)
        p, found = _pruned(p, law, found, solvers, method)
        return _one_way(p, law, found, solvers, method)

    return solve


def _again(p: Program, law: PipeLaw, x: np.ndarray, solvers: Solvers, method: Method) -> Solution:
    law = replace(law, products=law.products.started_at(x))
    return solve_presolved(p, law, solvers.for_last_step(), method, x)


def _without_unbuilt(p: Program, law: PipeLaw, x: np.ndarray) -> Program:
    products = law.products
    thin = products.is_count & (products.left_min == 0) & (x[products.left] < UNBUILT * products.left_size)
    columns = products.left[thin & (p.lower[products.left] == 0) & (p.upper[products.left] > 0)]
    if not len(columns):
        return p
    upper = p.upper.copy()
    upper[columns] = 0.0
    return replace(p, upper=upper)


def _or_as_guessed(
    p: Program, law: PipeLaw, found: Solution, guess: np.ndarray, solvers: Solvers, method: Method
) -> tuple[Program, Solution]:
    """Try without the pipes that the guess does not build, if `found` builds some and costs far more.

    A thin pipe caps the drop between its ends, so a local search may widen it when it should drop it.
    """
    if (fewer := _without_unbuilt(p, law, guess)) is p:
        return p, found
    if found.x is not None:
        builds_more = (fewer.upper < _without_unbuilt(p, law, found.x).upper).any()
        if not builds_more or gap(found.objective, p.objective(guess)) <= FAR_MORE:
            return p, found
    other = solve_presolved(fewer, law, solvers, method, guess)
    is_better = other.condition == "optimal" and other.objective < found.objective
    return (fewer, other) if found.x is None or is_better else (p, found)


def _pruned(
    p: Program, law: PipeLaw, found: Solution, solvers: Solvers, method: Method
) -> tuple[Program, Solution]:
    """Take out the pipes that are all but unbuilt, unless the result is the worse for it."""
    for _ in range(ROUNDS):
        if found.x is None or (fewer := _without_unbuilt(p, law, found.x)) is p:
            break
        again = _again(fewer, law, found.x, solvers, method)
        if again.x is None or (law.holds(found.x) and gap(again.objective, found.objective) > UNBUILT):
            break
        p, found = fewer, again if found.condition == "optimal" else replace(again, condition=found.condition)
    return p, found


def _one_way(p: Program, law: PipeLaw, found: Solution, solvers: Solvers, method: Method) -> Solution:
    """Net opposite flows out. Where that changes losses or costs, forbid them and solve again."""
    for turn in range(ROUNDS + 1):
        if found.x is None or not len(law.ways):
            return found
        x = law.ways.netted(found.x)
        if p.violation(x) <= p.violation(found.x) + NOISE and gap(p.objective(x), found.objective) <= NOISE:
            return replace(found, x=x, objective=p.objective(x))
        counterflow = law.ways.counterflow(found.x)
        chosen = (counterflow > 1e-3 * counterflow.max()) | (turn >= ROUNDS - 1)
        if turn < ROUNDS:
            p = law.ways.only(chosen).one_way(p, found.x)
            found = _again(p, law, found.x, solvers, method)
    return Solution("locally_infeasible")
