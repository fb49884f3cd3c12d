"""Why there is no solution: a feasibility relaxation, in which balances and limits may give at a price."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import linopy
import numpy as np
import pandas as pd

from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.roles import Role, describe
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.nlp import method_for
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import solve_presolved
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import Program, Solution, sparse_rows
from gasgrid_pypsa.optimization.search import search

# The prices order the explanations: missing gas, then other energy, and a limit if nothing else helps.
GAS_PRICE, OTHER_PRICE, LIMIT_PRICE = 1.0, 20.0, 1e3
MOST_LINES = 10
LIMITS = {
    Role.PRESSURE: ("Bus", "pressure", "bar"),
    Role.LINEPACK: ("Pipe", "linepack", "MWh"),
    Role.TEMPERATURE: ("Bus", "temperature", "K"),
}
PLAN_EFFORT, PLAN_SHARE = 0.02, 0.7
HEADLINES = {
    "infeasible": "There is no solution.",
    "infeasible_or_unbounded": "There is no solution, or the cost has no lower limit.",
    "locally_infeasible": "No solution was found, though a local search cannot prove that there is none.",
    "unbounded": "The cost has no lower limit. Look for a negative cost on something of unlimited size.",
    "time_limit": "The time limit was hit before a solution was found.",
}


@dataclass(frozen=True)
class Elastic:
    """`balances` and `limits` have a row for each that may give, with its place and its row in `program`."""

    program: Program
    balances: pd.DataFrame
    limits: pd.DataFrame


def headline_of(condition: str) -> str:
    return HEADLINES.get(condition, f"The solver stopped without a solution ({condition}).")


def explain(
    built: Built, problem: Problem, condition: str, solvers: Solvers, most_buses: int = MOST_LINES
) -> list[str]:
    """Return sentences that say how a solve of the model, or of a part of it, failed, and where."""
    lines, method = [headline_of(condition)], built.context.settings.method
    if condition in ("time_limit", "unbounded"):
        return lines
    method = "exact" if method in ("mpcc", "two-phase") else method
    if problem.has_choices and (x := _closest_plan(problem, method, solvers)) is not None:
        problem, solvers = problem.planned(x), solvers.for_last_step()
        lines.append("With the plan and the modes that came closest:")
    return [*lines, *_where(built, problem, method, solvers, most_buses)]


def _closest_plan(problem: Problem, method: str, solvers: Solvers) -> np.ndarray | None:
    """Choose so that the balances need least help. Fractions of a valve or a pipe would hide the cause."""
    elastic = problem.with_program(problem.program.without_cost()).with_slacks(_balance_rows(problem), 1.0)
    return search(elastic, method, solvers.for_share(PLAN_SHARE), effort=PLAN_EFFORT).x


def _where(built: Built, problem: Problem, method: str, solvers: Solvers, most_buses: int) -> list[str]:
    program, elastic = problem.program, _elastic(built.context.model, problem)
    solution = _solve(elastic.program, problem.nonlinear, solvers, method)
    if solution.x is None:
        if solution.condition == "time_limit":
            return ["The time limit left no time to find where."]
        return [
            "No change of supply, demand or pressure limits helps. Look for limits that contradict each "
            "other: p_min_pu, p_set, ramps, storage levels, global constraints, or your own constraints."
        ]
    activity = elastic.program.matrix[:, program.shape[1] :] @ solution.x[program.shape[1] :]
    lines = [
        *_balance_lines(elastic.balances, activity, most_buses),
        *_limit_lines(elastic.limits, activity),
    ]
    if lines:
        return [
            *lines,
            *_barrier_lines(built, elastic.balances, solution),
            *_binding_lines(elastic.limits, solution),
        ]
    if program.integer.any():
        return [
            "There is a solution if integer variables may be fractions, so look at minimum loads and sizes."
        ]
    return ["No balance or limit has to give, so the solver failed on a solvable case. Try another method."]


def _balance_rows(problem: Problem) -> np.ndarray:
    return np.flatnonzero(np.isin(problem.rows.role, [Role.BALANCE, Role.GAS_BALANCE]))


def _elastic(model: linopy.Model, problem: Problem) -> Elastic:
    p, rows = problem.program, _balance_rows(problem)
    balances = describe(model, tags := problem.rows.only(rows), rows=True)
    balances = balances.assign(row=rows, is_gas=tags.role == Role.GAS_BALANCE)
    at = np.flatnonzero(
        np.isin(problem.columns.role, list(LIMITS)) & (np.isfinite(p.lower) | np.isfinite(p.upper))
    )
    span = np.where(np.isfinite(p.upper), p.upper, p.lower)[at].clip(min=1e-6)
    limits = describe(model, tags := problem.columns.only(at), rows=False)
    limits = limits.assign(kind=tags.role, span=span, row=p.shape[0] + np.arange(len(at)))
    lower, upper = p.lower.copy(), p.upper.copy()
    lower[at], upper[at] = 0, np.inf
    free = replace(p.continuous().without_cost(), lower=lower, upper=upper)
    free = free.with_rows(sparse_rows(p.shape[1], (1, at)), p.lower[at], p.upper[at])
    flow = problem.nonlinear.usual_flow if len(problem.pipes) else 1e3
    prices = np.append(np.where(balances.is_gas, GAS_PRICE, OTHER_PRICE), LIMIT_PRICE * flow / span)
    return Elastic(free.with_slacks(np.append(rows, limits.row), prices), balances, limits)


def _solve(p: Program, nonlinear: Nonlinear, solvers: Solvers, method: str) -> Solution:
    linear = solve_linear(p, solvers)
    if linear.x is None or not nonlinear:
        return linear
    rest = nonlinear.start(p.lower, p.upper)
    return solve_presolved(p, nonlinear.sized_for(linear.x), solvers, method_for(method), rest)


def _balance_lines(balances: pd.DataFrame, activity: np.ndarray, most: int) -> Iterator[str]:
    given = activity[balances.row]
    noise = max(1e-4 * abs(given).max(initial=0), 1e-5)
    for sign, verb in ((1, "lacks"), (-1, "cannot get rid of")):
        found = balances.assign(size=sign * given).query(f"size > {noise}")
        for worst, count in islice(_worst_by_name(found), most):
            what = " of gas" if worst.is_gas else ""
            yield f"Bus '{worst['name']}' {verb} {worst['size']:.6g} MW{what} {_when(worst, count)}."
        if (rest := found.name.nunique() - most) > 0:
            total = found.groupby("when")["size"].sum().max()
            yield f"So do {rest} more buses, by less: {total:.6g} MW in all."


def _barrier_lines(built: Built, balances: pd.DataFrame, solution: Solution) -> Iterator[str]:
    """Name the stations between a surplus and a lack. Only a flow limit parts their ends' duals."""
    stations = built.context.grid.compressors
    if solution.duals is None or not stations.sizes["name"]:
        return
    worth = balances.assign(dual=solution.duals[balances.row]).pivot_table("dual", "when", "name")
    start, end = (worth.reindex(columns=stations[bus].to_numpy()).to_numpy() for bus in ("bus0", "bus1"))
    for rise, way in ((end - start, "forwards"), (start - end, "backwards")):
        if len(names := stations.indexes["name"][(rise > 1.5 * GAS_PRICE).any(axis=0)]):
            yield f"More gas would have to pass {way} through {name_some(names)} than is allowed."


def _limit_lines(limits: pd.DataFrame, activity: np.ndarray) -> Iterator[str]:
    for kind, (component, quantity, unit) in LIMITS.items():
        chosen = limits[limits.kind == kind]
        for sign, side, limit in ((1, "below", "min"), (-1, "above", "max")):
            found = chosen.assign(size=sign * activity[chosen.row])
            for worst, count in _worst_by_name(found[found["size"] > 1e-6 * found.span]):
                amount = f"{worst['size']:.4g} {unit} {side} {quantity}_{limit}"
                yield f"{component} '{worst['name']}' would have to go {amount} {_when(worst, count)}."


def _binding_lines(limits: pd.DataFrame, solution: Solution) -> Iterator[str]:
    """Name the limits whose duals say that more room would help."""
    if solution.duals is None or limits.empty:
        return
    worth = solution.duals[limits.row] * limits.span.to_numpy()
    noise = max(1e-4 * abs(worth).max(), 1e-4)
    for kind, (component, quantity, _) in LIMITS.items():
        for sign, limit in ((1, "min"), (-1, "max")):
            found = limits.assign(size=sign * worth).query(f"kind == {int(kind)} and size > {noise}")
            if len(found):
                names = name_some(found.sort_values("size", ascending=False).name.unique(), MOST_LINES)
                yield f"{quantity}_{limit} binds at {component.lower()} {names}."


def _worst_by_name(found: pd.DataFrame) -> Iterator[tuple[pd.Series, int]]:
    counts = found.name.value_counts()
    for _, worst in (
        found.sort_values("size", ascending=False).drop_duplicates("name").head(MOST_LINES).iterrows()
    ):
        yield worst, int(counts[worst["name"]])


def _when(worst: pd.Series, count: int) -> str:
    return f"at {worst.when}" + (f", the worst of {count} snapshots" if count > 1 else "")
