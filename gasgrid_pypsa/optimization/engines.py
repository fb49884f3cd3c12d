"""Handing a built model to what solves it: linopy, a search, or windows. And saying why if that fails."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from gasgrid_pypsa import compat
from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.optimization.backends.highs import FEASIBILITY, solve_linear
from gasgrid_pypsa.optimization.decomposition.windows.split import Workplace, narrowed, stitcher_for
from gasgrid_pypsa.optimization.decomposition.windows.stitch import Failed, Stitcher
from gasgrid_pypsa.optimization.diagnosis import diagnose
from gasgrid_pypsa.optimization.feasibility import diagnose_closest
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.minlp.problem import Problem, Roles
from gasgrid_pypsa.optimization.minlp.roles import has_switches, problem_of
from gasgrid_pypsa.optimization.mixtures import with_flowing_mixtures
from gasgrid_pypsa.optimization.nlp import law_for, method_for, soc
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import presolve
from gasgrid_pypsa.optimization.program import (
    Program,
    Solution,
    assign_solution,
    refuse_unsupported,
    unsupported_features,
)
from gasgrid_pypsa.optimization.relaxation.dual_bound import stronger_for
from gasgrid_pypsa.optimization.search import search, search_choices

MORE_EFFORT = 10.0
"""A stronger `bound` lets the search for the gas grid's choices work this many times as long."""


@dataclass(frozen=True)
class Answer:
    """A solution, which the model then holds too, or else the lines that say where the problem is."""

    solution: Solution
    where: list[str] = field(default_factory=list)
    windows: int = 1


def solve_built(built: Built, solvers: Solvers, place: Workplace) -> Answer:
    c = built.context
    if c.settings.is_linear:
        return _explained(built, _solve_linear(built, solvers), solvers)
    program, law, roles = matrices_of(built)
    if (stitcher := stitcher_for(c, program, law, roles, solvers, place)) is None:
        solution = _search(built, program, law, roles, solvers)
    else:
        try:
            solution = stitcher.solve()
        except Failed as failed:
            return _explained_window(built, stitcher, failed)
    if solution.x is not None and (
        program.violation(solution.x) > FEASIBILITY or (c.settings.is_exact and not law.holds(solution.x))
    ):
        solution = Solution("imprecise")
    if solution.x is None:
        return _explained(built, solution, solvers)
    assign_solution(c.model, with_flowing_mixtures(c, program, solution, solvers))
    return Answer(solution, windows=stitcher.count if stitcher else 1)


def matrices_of(built: Built) -> tuple[Program, PipeLaw, Roles | None]:
    """Read the model for a nonlinear method, with the roles of its columns if the gas grid has choices."""
    model, settings = built.context.model, built.context.settings
    refuse_unsupported(model, settings.method)
    if settings.is_exact and has_switches(built):
        problem = problem_of(built)
        return problem.program, problem.law, problem.roles
    return Program.of(model), law_for(built), None


def _search(built: Built, program: Program, law: PipeLaw, roles: Roles | None, solvers: Solvers) -> Solution:
    settings = built.context.settings
    if settings.method == "soc":
        return soc.search(program, law, solvers)
    method, stronger = method_for(settings), stronger_for(settings.bound, built.context.model, law)
    if roles is None:
        return search(program, law, solvers, method, stronger)
    effort = 1.0 if settings.bound == "simple" else MORE_EFFORT
    return search_choices(Problem(program, law, roles), solvers, method, stronger, effort)


def _solve_linear(built: Built, solvers: Solvers) -> Solution:
    """Let linopy solve the model as it stands, and with integers solve again for the prices."""
    model = built.context.model
    status, condition = solvers.solve_model(model)
    if status != "ok" or not np.isfinite(model.objective.value or 0):
        return Solution(condition)
    is_mip, matrices = "I" in model.type, model.matrices  # linopy builds them anew on each access
    solution = Solution(condition, matrices.sol, bound=compat.model_bound(model, is_mip))
    if (condition == "optimal" and not is_mip) or unsupported_features(model):
        return solution
    program, x = Program.of(model), np.nan_to_num(matrices.sol) * matrices.var_scaling
    if program.violation(x) > FEASIBILITY:
        return Solution(condition if condition != "optimal" else "imprecise")
    if is_mip:
        small = presolve(program.with_integers_fixed(x), PipeLaw.none())
        priced = small.restore(solve_linear(small.program, solvers.for_last_step()))
        if priced.duals is not None:
            assign_solution(model, replace(priced, condition=condition))
    return solution


def _explained(built: Built, solution: Solution, solvers: Solvers) -> Answer:
    return Answer(solution, _where(built, solution.condition, solvers) if solution.x is None else [])


def _explained_window(built: Built, stitcher: Stitcher, failed: Failed) -> Answer:
    if failed.condition in ("time_limit", "unbounded"):
        return Answer(Solution(failed.condition))
    program, law = narrowed(stitcher.whole, failed.piece)
    return Answer(Solution(failed.condition), diagnose(built, program, law, stitcher.runner.solvers))


def _where(built: Built, condition: str, solvers: Solvers) -> list[str]:
    model = built.context.model
    if condition in ("time_limit", "unbounded") or unsupported_features(model):
        return []
    if has_switches(built) and (problem := problem_of(built)).has_choices:
        return diagnose_closest(built, problem, solvers)
    return diagnose(built, Program.of(model), law_for(built), solvers)
