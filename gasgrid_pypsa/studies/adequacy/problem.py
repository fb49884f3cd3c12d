"""The adequacy problem as matrices, which an outage changes without a new model, and its binding limits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names
from gasgrid_pypsa.components.gas.plants import curve_of, read_plants
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.expressions import dense, variable_labels
from gasgrid_pypsa.model.gas.plants import OUTPUT
from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import PROVEN_GAP, Program, Solution
from gasgrid_pypsa.optimization.search import search
from gasgrid_pypsa.settings import Settings
from gasgrid_pypsa.studies.adequacy.gas_side import GasSide

FIRM_WEIGHT = 1e3
"""A MW of firm gas counts as this many MW of power. Where even that trades one for the other, see `solve`."""
NOISE = 1e-6
"""Less than this share of a usual flow is a solver's tolerance, and is reported as 0."""


class Quantity(NamedTuple):
    """factor · x[column] over snapshot and name. The factor is 0 where a component does not exist."""

    columns: np.ndarray
    factors: np.ndarray

    @classmethod
    def of(cls, built: Built, labels: np.ndarray, factors: np.ndarray | float = 1.0) -> Quantity:
        exists = labels != -1
        return cls(
            np.where(exists, compat.columns_of(built.context.model, labels), 0),
            np.where(exists, factors, 0.0),
        )

    def at(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.factors * x[self.columns])

    def energy(self, hours: np.ndarray, size: int) -> np.ndarray:
        """Return the coefficients of its sum over names and time."""
        return np.bincount(self.columns.ravel(), (self.factors * hours[:, None]).ravel(), size).astype(float)


@dataclass(frozen=True)
class AdequacyProblem:
    """Muñoz et al.'s eqs. 8 to 16, in which firm demand and least supply give way only if they must."""

    problem: Problem
    settings: Settings
    solvers: Solvers
    hours: np.ndarray
    flow: float
    """A usual demand or plant, which sets the scale of what is too small to count."""
    p_nom: np.ndarray
    power: Quantity
    unserved: Quantity
    surplus: Quantity

    @classmethod
    def of(cls, side: GasSide, built: Built, solvers: Solvers) -> AdequacyProblem:
        c, problem = built.context, Problem.of(built)
        fuel, p1 = (variable_labels(c, name, side.plants) for name in ("Link-p", OUTPUT))
        plants = read_plants(c.n, side.plants)
        efficiency = dense(c, plants.efficiency).to_numpy()
        power = Quantity.of(built, np.where(p1 == -1, fuel, p1), np.where(p1 == -1, efficiency, -1.0))
        unserved, surplus = (
            Quantity.of(built, variable_labels(c, "Generator-p", names))
            for names in (auxiliary_names(c.n, "Generator"), side.vents)
        )
        sizes = (c.n.generators.p_nom[auxiliary_names(c.n, "Generator")], c.n.links.p_nom[side.plants])
        flow = min(
            (float(size[size > 0].median()) for size in sizes if size.any()),
            default=problem.nonlinear.usual_flow,
        )
        return cls(
            problem.with_program(problem.program.without_cost()),
            c.settings,
            solvers,
            c.horizon.hours,
            flow,
            _full_output(plants),
            power,
            unserved,
            surplus,
        )

    @property
    def program(self) -> Program:
        return self.problem.program

    @property
    def noise(self) -> float:
        return NOISE * self.flow

    @property
    def weight(self) -> float:
        return FIRM_WEIGHT if self.power.factors.any() else 1.0

    @property
    def shortfall(self) -> np.ndarray:
        """The coefficients of the MWh of unserved and surplus gas."""
        size = self.program.shape[1]
        return self.unserved.energy(self.hours, size) + self.surplus.energy(self.hours, size)

    @property
    def cost(self) -> np.ndarray:
        return self.weight * self.shortfall - self.power.energy(self.hours, self.program.shape[1])

    def solve(self) -> Solution:
        """Serve firm demand first, and the plants with what is left.

        A solution without shortfall needs no more. Any other is held against the least shortfall
        that there is without regard to power.
        """
        solvers, shortfall, tolerance = self.solvers.started(), self.shortfall, self.noise * self.hours.sum()
        weighted = replace(self.program, cost=self.cost)
        found = self._search(weighted, solvers)
        if found.x is None or self.weight == 1 or shortfall @ found.x <= tolerance:
            return found
        least = self._search(replace(weighted, cost=shortfall), solvers)
        if least.x is None or shortfall @ found.x <= least.objective * (1 + NOISE) + tolerance:
            return found
        capped = weighted.with_rows(sp.csr_array(shortfall[None]), -np.inf, least.objective + tolerance / 2)
        found = self._search(capped, solvers).within(weighted)
        if found.x is None:
            return Solution("iteration_limit", least.x, objective=weighted.objective(least.x))
        return found

    def _search(self, program: Program, solvers: Solvers) -> Solution:
        return search(self.problem.with_program(program), self.settings.method, solvers)

    def read(self, quantity: Quantity, solution: Solution) -> np.ndarray:
        """Return MW by snapshot and name, or NaN without a solution."""
        if solution.x is None:
            return np.full(quantity.columns.shape, np.nan)
        values = quantity.at(solution.x)
        return np.where(abs(values) <= self.noise, 0.0, values)

    def _mean(self, quantity: Quantity, solution: Solution) -> float:
        if solution.x is None:
            return np.nan
        return float(np.average(self.read(quantity, solution).sum(axis=1), weights=self.hours))

    def figures(self, solution: Solution) -> dict[str, object]:
        """Return the totals in MW as means over time, and how far they can be trusted."""
        quantities = {"power": self.power, "unserved_gas": self.unserved, "surplus_gas": self.surplus}
        means = {key: self._mean(quantity, solution) for key, quantity in quantities.items()}
        doubt = (solution.objective - solution.bound) / self.hours.sum() if solution.x is not None else np.nan
        proven = doubt <= PROVEN_GAP * sum(means.values()) + self.weight * self.noise
        return means | {
            "power_bound": float(np.minimum(means["power"] + doubt, self.p_nom.sum())),
            "result_kind": _kind(solution, proven),
            "max_pressure_error": np.nan if solution.x is None else self.problem.pipes.error(solution.x),
        }


def _full_output(plants: xr.Dataset) -> np.ndarray:
    most = curve_of(plants).output_range(0, plants.top)[1]
    return np.asarray(most.max("snapshot") if "snapshot" in most.dims else most)


def _kind(solution: Solution, proven: bool) -> str:
    if solution.x is None:
        return f"no solution ({solution.condition})"
    if proven:
        return "proven optimum"
    return "local optimum" if solution.condition == "optimal" else "feasible"


BINDING_COLUMNS = ["snapshot", "component", "name", "limit", "gain", "unit"]
LEAST_GAIN = 1e-3
"""A limit binds if easing it by a usual amount gives more than this share of a usual flow."""

BOUNDS = {"Bus-pressure": ("Bus", "pressure", "bar"), "Link-linepack": ("Link", "linepack", "MWh")}
ROWS = {
    "Link-fix-p-upper": ("Link", "p_max_pu", "MW"),
    "Link-fix-p-lower": ("Link", "p_min_pu", "MW"),
    "Generator-fix-p-upper": ("Generator", "p_max_pu", "MW"),
    "Link-ratio-least": ("Link", "ratio_min", "bar"),
    "Link-ratio-most": ("Link", "ratio_max", "bar"),
    "Pipe-boost_max": ("Link", "boost_max", "bar"),
    "Link-power_max": ("Link", "power_max", "MW"),
    "Pipe-inlet_rating": ("Link", "pressure_max", "bar"),
    "Pipe-outlet_rating": ("Link", "pressure_max", "bar"),
}


def binding_limits(
    c: Context, problem: AdequacyProblem, solution: Solution, shown: list[tuple[str, str]]
) -> pd.DataFrame:
    """List the limits of buses and of the `shown` parts, each with the MW gained by easing it one `unit`."""
    if solution.x is None or solution.duals is None or solution.reduced is None:
        return pd.DataFrame(columns=BINDING_COLUMNS)
    found = [*_bounds(c, problem, solution), *_rows(c, problem, solution), *_pipes(c, problem, solution)]
    table = pd.concat(found, ignore_index=True)
    table["gain"] /= problem.hours[table.position]
    table = table[table.gain * table.usual > LEAST_GAIN * problem.flow]
    is_shown = pd.MultiIndex.from_frame(table[["component", "name"]]).isin(shown)
    table = table[is_shown | (table.component == "Bus")].sort_values(["position", "limit", "name"])
    snapshots = c.n.snapshots[c.horizon.positions].to_flat_index()
    return table.assign(snapshot=snapshots[table.position])[BINDING_COLUMNS].reset_index(drop=True)


def _places(labels: xr.DataArray) -> tuple[np.ndarray, pd.DataFrame]:
    values = labels.transpose("snapshot", "name").to_numpy()
    position, name = np.nonzero(values != -1)
    return values[position, name], pd.DataFrame({"position": position, "name": labels.indexes["name"][name]})


def _bounds(c: Context, problem: AdequacyProblem, solution: Solution) -> Iterator[pd.DataFrame]:
    assert solution.x is not None and solution.reduced is not None
    for family in BOUNDS.keys() & set(c.model.variables):
        (component, column, unit) = BOUNDS[family]
        (labels, places) = _places(c.model.variables[family].labels)
        at = compat.columns_of(c.model, labels)
        value, reduced = solution.x[at], solution.reduced[at]
        limit = np.where(reduced > 0, problem.program.lower[at], problem.program.upper[at])
        yield places.assign(
            component=component,
            limit=np.where(reduced > 0, f"{column}_min", f"{column}_max"),
            gain=abs(reduced) * np.isclose(value, limit, rtol=1e-4),
            unit=unit,
            usual=value,
        )


def _rows(c: Context, problem: AdequacyProblem, solution: Solution) -> Iterator[pd.DataFrame]:
    assert solution.duals is not None
    rows, pressure = pd.Index(compat.row_labels(c.model)), float(c.grid.buses.pressure_max.max())
    for family in ROWS.keys() & set(c.model.constraints):
        (component, limit, unit), (labels, places) = ROWS[family], _places(c.model.constraints[family].labels)
        gain = abs(solution.duals[rows.get_indexer(labels)])
        usual = problem.flow if unit == "MW" else pressure
        yield places.assign(component=component, limit=limit, gain=gain, unit=unit, usual=usual)


def _pipes(c: Context, problem: AdequacyProblem, solution: Solution) -> Iterator[pd.DataFrame]:
    """At the same pressures a pipe's flow grows with W, and is worth what the linear rows pay for it."""
    assert solution.x is not None
    if not len(pipes := problem.problem.pipes):
        return
    position, pieces = problem.problem.columns.snapshot[pipes.flow], c.grid.pipes.pieces.data[pipes.pipe]
    worth = (problem.program.matrix.T @ solution.duals - problem.cost)[pipes.flow]
    weymouth = pipes.weymouth / np.sqrt(pieces)
    places = pd.DataFrame({"position": position, "name": c.grid.pipes.indexes["name"][pipes.pipe]})
    places = places.assign(gain=worth * solution.x[pipes.flow] / weymouth, usual=weymouth / pieces)
    yield (
        places.groupby(["position", "name"], as_index=False)
        .sum()
        .assign(component="Link", limit="weymouth", unit="MW/bar")
    )
