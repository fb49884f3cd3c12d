"""Handing a built model to what solves it: linopy, a search, or windows. And saying why if that fails."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from gasgrid_pypsa import compat
from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.decomposition.windows.split import Workplace, stitcher_for
from gasgrid_pypsa.optimization.decomposition.windows.stitch import Failed
from gasgrid_pypsa.optimization.diagnosis import explain, headline_of
from gasgrid_pypsa.optimization.mixtures import with_flowing_mixtures
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import presolve
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import (
    FEASIBILITY,
    Program,
    Solution,
    assign_solution,
    refuse_unsupported,
    unsupported_features,
)
from gasgrid_pypsa.optimization.search import checked, search


@dataclass(frozen=True)
class Answer:
    """A solution, which the model then holds too, or else the lines that say why there is none."""

    solution: Solution
    diagnosis: list[str] = field(default_factory=list)
    windows: int = 1


def solve_built(built: Built, solvers: Solvers, place: Workplace) -> Answer:
    c = built.context
    if c.settings.is_linear:
        solution = _solve_linear(built, solvers)
        if solution.x is not None:
            return Answer(solution)
        if solution.condition in ("time_limit", "unbounded") or unsupported_features(c.model):
            return Answer(solution, [headline_of(solution.condition)])
        return Answer(solution, explain(built, Problem.of(built), solution.condition, solvers))
    refuse_unsupported(c.model, c.settings.method)
    problem = Problem.of(built)
    if (stitcher := stitcher_for(c, problem, solvers, place)) is None:
        solution = search(problem, c.settings.method, solvers, c.settings.bound, starts=c.settings.starts)
    else:
        try:
            solution = checked(problem, stitcher.solve())
        except Failed as failed:
            solution, problem = Solution(failed.condition), failed.piece.problem
    if solution.x is None:
        return Answer(solution, explain(built, problem, solution.condition, solvers))
    assign_solution(c.model, with_flowing_mixtures(c, problem.program, solution, solvers))
    return Answer(solution, windows=stitcher.count if stitcher else 1)


def _solve_linear(built: Built, solvers: Solvers) -> Solution:
    """Let linopy solve the model as it stands, and with integers solve again for the prices."""
    model = built.context.model
    status, condition = solvers.solve_model(model)
    if status != "ok" or not np.isfinite(model.objective.value or 0):
        return Solution(condition)
    is_mip, matrices = "I" in model.type, model.matrices  # linopy builds them anew on each access
    solution = Solution(condition, matrices.sol, bound=compat.model_bound(model, is_mip)).via(solvers.name)
    needs_prices = is_mip or not solvers.gives_prices
    if (condition == "optimal" and not needs_prices) or unsupported_features(model):
        return solution
    program, x = Program.of(model), np.nan_to_num(matrices.sol)
    if program.violation(x) > FEASIBILITY:
        return Solution(condition if condition != "optimal" else "imprecise")
    if needs_prices:
        small = presolve(program.with_integers_fixed(x))
        priced = small.restore(solve_linear(small.program, solvers.for_last_step()))
        if priced.duals is not None:
            assign_solution(model, replace(priced, condition=condition))
    return solution
