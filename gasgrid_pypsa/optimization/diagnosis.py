"""Why there is no solution: an elastic solve in which balances and limits may give, at a price."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.law import PipeLaw
from gasgrid_pypsa.optimization.nlp import method_for
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import solve_presolved
from gasgrid_pypsa.optimization.program import Program, Solution, columns_of, sparse_rows
from gasgrid_pypsa.settings import Settings

# The prices order the explanations: missing gas, then other energy, and a limit if nothing else helps.
GAS_PRICE, OTHER_PRICE, LIMIT_PRICE = 1.0, 20.0, 1e3
MOST_LINES = 10
LIMITS = {
    "Bus-pressure": ("Bus", "pressure", "bar"),
    "Link-linepack": ("Pipe", "linepack", "MWh"),
    "Bus-temperature": ("Bus", "temperature", "K"),
}


@dataclass(frozen=True)
class Elastic:
    """`balances` and `limits` have a row for each that may give, with its place and its row in `program`."""

    program: Program
    balances: pd.DataFrame
    limits: pd.DataFrame


@dataclass(frozen=True)
class Places:
    """The name and time of each balance with its `row`, and of each limited variable with its `column`."""

    balances: pd.DataFrame
    limits: pd.DataFrame
    most_buses: int = MOST_LINES

    @classmethod
    def of(cls, built: Built) -> Places:
        return cls(_balances(built), _limited(built))

    def only(self, rows: np.ndarray, columns: np.ndarray, most_buses: int) -> Places:
        """Follow a program that is cut down to these, both in order."""
        balances = self.balances[self.balances.row.isin(rows)]
        limits = self.limits[self.limits.column.isin(columns)]
        return Places(
            balances.assign(row=np.searchsorted(rows, balances.row)),
            limits.assign(column=np.searchsorted(columns, limits.column)),
            most_buses,
        )


def diagnose(
    built: Built, program: Program, law: PipeLaw, solvers: Solvers, places: Places | None = None
) -> list[str]:
    """Return sentences that say where the problem is. A part of the model comes with its own `places`."""
    places = places or Places.of(built)
    elastic = _elastic(places, program, law)
    solution = _solve(elastic.program, law, solvers, built.context.settings)
    if solution.x is None:
        if solution.condition == "time_limit":
            return ["The time limit left no time to find where."]
        return [
            "No change of supply, demand or pressure limits helps. Look for limits that contradict each "
            "other: p_min_pu, p_set, ramps, storage levels, global constraints, or your own constraints."
        ]
    activity = elastic.program.matrix[:, program.shape[1] :] @ solution.x[program.shape[1] :]
    lines = [
        *_balance_lines(elastic.balances, activity, places.most_buses),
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


def _elastic(places: Places, p: Program, law: PipeLaw) -> Elastic:
    balances, limits = places.balances, _limits(places.limits, p)
    lower, upper = p.lower.copy(), p.upper.copy()
    lower[limits.column], upper[limits.column] = 0, np.inf
    nothing = np.zeros(p.shape[1])
    free = replace(p.continuous(), cost=nothing, curvature=nothing, constant=0.0, lower=lower, upper=upper)
    free = free.with_rows(sparse_rows(p.shape[1], (1, limits.column.to_numpy())), limits.lower, limits.upper)
    limits = limits.assign(row=p.shape[0] + np.arange(len(limits)))
    flow = np.median(law.typical_flow) if len(law) else 1e3
    prices = np.append(np.where(balances.is_gas, GAS_PRICE, OTHER_PRICE), LIMIT_PRICE * flow / limits.span)
    return Elastic(free.with_slacks(np.append(balances.row, limits.row), prices), balances, limits)


def _solve(p: Program, law: PipeLaw, solvers: Solvers, settings: Settings) -> Solution:
    if law.is_empty:
        return solve_linear(p, solvers)
    rest = law.at_rest(p.lower, p.upper)
    linear = solve_linear(p, solvers)
    if linear.x is None:
        return linear
    method = method_for(Settings() if settings.method in ("mpcc", "two-phase") else settings)
    return solve_presolved(p, law.sized_for(linear.x), solvers, method, rest)


def _places(labels: xr.DataArray) -> pd.DataFrame:
    """List the entries that exist, with their name and time."""
    where = np.nonzero(labels.to_numpy() != -1)
    axes = {dim: labels.indexes[dim].to_flat_index()[i] for dim, i in zip(labels.dims, where, strict=True)}
    when = pd.Index([" ".join(map(str, t)) if isinstance(t, tuple) else str(t) for t in axes["snapshot"]])
    if "scenario" in axes:
        when = when + " in scenario " + axes["scenario"].astype(str)
    return pd.DataFrame({"label": labels.to_numpy()[where], "name": axes["name"], "when": when})


def _balances(built: Built) -> pd.DataFrame:
    model = built.context.model
    places = pd.concat([_places(balance.labels) for balance in compat.nodal_balances(model)])
    rows = pd.Index(compat.row_labels(model)).get_indexer(places.label)
    gas = places.name.isin(built.context.grid.buses.indexes["name"])
    return places.assign(row=rows, is_gas=gas.to_numpy()).reset_index(drop=True)


def _limited(built: Built) -> pd.DataFrame:
    model = built.context.model
    found = [
        _places(model.variables[name].labels).assign(kind=name) for name in LIMITS if name in model.variables
    ]
    places = (
        pd.concat(found, ignore_index=True)
        if found
        else pd.DataFrame(columns=["label", "name", "when", "kind"])
    )
    return places.assign(column=columns_of(model, places.label.to_numpy(int)))


def _limits(places: pd.DataFrame, p: Program) -> pd.DataFrame:
    places = places.assign(lower=p.lower[places.column], upper=p.upper[places.column])
    places = places[np.isfinite(places.lower) | np.isfinite(places.upper)]
    size = np.where(np.isfinite(places.upper), places.upper, places.lower)
    return places.assign(span=np.maximum(size, 1e-6))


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
            found = limits.assign(size=sign * worth).query(f"kind == '{kind}' and size > {noise}")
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
