"""What a local solver leaves open: pipes that are all but unbuilt, opposed flows, and wasted power."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import Method, solve_presolved
from gasgrid_pypsa.optimization.program import Program, Solution, gap

ROUNDS, WASTE_ROUNDS = 3, 6
PRUNING_GAP = 1e-4
NOISE = 1e-7
FAR_MORE = 0.01
"""The gap to the guess's cost above which a result's further pipes are in doubt."""


def polishing(method: Method) -> Method:
    """Start a method from the guess, and solve again until nothing is left undecided."""

    def decided(
        p: Program, nonlinear: Nonlinear, guess: np.ndarray, solvers: Solvers
    ) -> tuple[Program, Solution]:
        links = nonlinear.counterflow
        if not nonlinear.starts_loose and not len(links):
            return p, method(p, nonlinear, guess, solvers)
        p, nonlinear = p.bounded(links.link, -links.reach, links.reach), nonlinear.started_at(guess)
        p, found = _or_as_guessed(p, nonlinear, method(p, nonlinear, guess, solvers), guess, solvers, method)
        p, found = _pruned(p, nonlinear, found, solvers, method)
        return p, _one_way(p, nonlinear, found, solvers, method)

    def solve(p: Program, nonlinear: Nonlinear, guess: np.ndarray, solvers: Solvers) -> Solution:
        p, found = decided(p, nonlinear, guess, solvers)
        for _ in range(WASTE_ROUNDS if found.x is not None else 0):
            assert found.x is not None
            if not len(
                slacks := np.concatenate([np.zeros(0, int), *(each.wasted(found.x) for each in nonlinear)])
            ):
                break
            p = p.bounded(slacks, 0, 0)
            if (again := _again(p, nonlinear, found.x, solvers, lambda *given: decided(*given)[1])).x is None:
                break
            found = again
        return found

    return solve


def _again(p: Program, nonlinear: Nonlinear, x: np.ndarray, solvers: Solvers, method: Method) -> Solution:
    return solve_presolved(
        p, nonlinear.started_at(x), replace(solvers.for_last_step(), is_warm=True), method, x
    )


def _without_unbuilt(p: Program, nonlinear: Nonlinear, x: np.ndarray) -> Program:
    columns = np.concatenate([np.zeros(0, int), *(family.vanishing(x) for family in nonlinear)])
    columns = columns[(p.lower[columns] == 0) & (p.upper[columns] > 0)]
    return p.bounded(columns, 0, 0) if len(columns) else p


def _or_as_guessed(
    p: Program, nonlinear: Nonlinear, found: Solution, guess: np.ndarray, solvers: Solvers, method: Method
) -> tuple[Program, Solution]:
    """Try without the pipes that the guess does not build, if `found` builds some and costs far more.

    A thin pipe caps the drop between its ends, so a local search may widen it when it should drop it.
    """
    if (fewer := _without_unbuilt(p, nonlinear, guess)) is p:
        return p, found
    if found.x is not None:
        builds_more = (fewer.upper < _without_unbuilt(p, nonlinear, found.x).upper).any()
        if not builds_more or gap(found.objective, p.objective(guess)) <= FAR_MORE:
            return p, found
    other = solve_presolved(fewer, nonlinear, solvers, method, guess)
    is_better = other.condition == "optimal" and other.objective < found.objective
    return (fewer, other) if found.x is None or is_better else (p, found)


def _pruned(
    p: Program, nonlinear: Nonlinear, found: Solution, solvers: Solvers, method: Method
) -> tuple[Program, Solution]:
    """Take out the pipes that are all but unbuilt, unless the result is the worse for it."""
    for _ in range(ROUNDS):
        if found.x is None or (fewer := _without_unbuilt(p, nonlinear, found.x)) is p:
            break
        again = _again(fewer, nonlinear, found.x, solvers, method)
        if again.x is None or (
            nonlinear.holds(found.x) and gap(again.objective, found.objective) > PRUNING_GAP
        ):
            break
        p, found = fewer, again if found.condition == "optimal" else replace(again, condition=found.condition)
    return p, found


def _one_way(p: Program, nonlinear: Nonlinear, found: Solution, solvers: Solvers, method: Method) -> Solution:
    """Net opposite flows out. Where that changes losses or costs, forbid them and solve again."""
    links = nonlinear.counterflow
    for turn in range(ROUNDS + 1):
        if found.x is None or not len(links):
            return found
        x = links.netted(found.x)
        if p.violation(x) <= p.violation(found.x) + NOISE and gap(p.objective(x), found.objective) <= NOISE:
            return replace(found, x=x, objective=p.objective(x))
        counterflow = links.opposed(found.x)
        chosen = (counterflow > 1e-3 * counterflow.max()) | (turn >= ROUNDS - 1)
        if turn < ROUNDS:
            p = p.bounded(links.link[chosen], *links.only(chosen).one_way(found.x))
            found = _again(p, nonlinear, found.x, solvers, method)
    return Solution("locally_infeasible")
