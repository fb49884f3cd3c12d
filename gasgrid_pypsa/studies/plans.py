"""`compare_plans`: what the physics changes in a plan's pipelines, storage, compression and cost."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.analysis.dataset.assets import SIZES, capacity, capacity_cost, power_cost, running_costs
from gasgrid_pypsa.analysis.dataset.hydraulics import worst_mismatch
from gasgrid_pypsa.analysis.dataset.solved import SolvedNetwork
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.components.ports import bus_columns
from gasgrid_pypsa.components.record import is_stale, read_record, require_network
from gasgrid_pypsa.components.results import require_result
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.eur.pipelines import find_pipelines, gas_of_buses, true_lengths
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.networks import write_folder
from gasgrid_pypsa.studies.common import shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLES = ("table", "pipelines", "buses")
PLANS = ["plain", "physical"]
FIGURES = ("pipelines", "storage", "linepack swing", "compression", "cost")
ROUTE = ["gas", "carrier", "bus0", "bus1"]
MONEY = "currency"


@dataclass(frozen=True, repr=False)
class PlanComparison:
    """The answer of `compare_plans`. Each table has the columns `plain`, `physical` and their `change`.

    Attributes
    ----------
    table : pandas.DataFrame
        By `figure` and `carrier`, with a `unit`. The figures are `pipelines` (capacity times length),
        `storage`, `linepack swing`, `compression` (what the pipelines draw at other buses) and `cost`, whose
        last carrier is `total`.
    pipelines : pandas.DataFrame
        The capacity of each `carrier` between two buses, in MW or for CO2 t/h. Twins count once.
    buses : pandas.DataFrame
        The storage at each bus of those pipelines, in MWh or for CO2 t.
    notes : list of str
        How each plan was solved, and how far it is from the physics.

    Examples
    --------
    In this illustrative plan, linepack takes the place of a tank.

    >>> def plan(method):
    ...     n = pypsa.Network(snapshots=range(2))
    ...     n.add("Bus", ["a", "b"], carrier="H2")
    ...     n.add("Link", "a-b", bus0="a", bus1="b", carrier="H2 pipeline", p_nom=5000, length=80)
    ...     n.add("Generator", "electrolysis", bus="a", p_nom=300, marginal_cost=60)
    ...     n.add("Store", "tank", bus="b", carrier="tank", e_nom_extendable=True, capital_cost=2)
    ...     n.add("Load", "steel", bus="b", p_set=[200, 400])
    ...     gg.add_gas_physics(n)
    ...     gg.optimize(n, method=method)
    ...     return n
    >>> found = gg.compare_plans(plan("transport"), plan("corridor"))
    >>> found.buses.change.round().to_dict()
    {'a': 0.0, 'b': -100.0}
    """

    table: pd.DataFrame
    pipelines: pd.DataFrame
    buses: pd.DataFrame
    notes: list[str]

    def plot(self) -> Figure:
        """Draw a map for each gas, with the pipelines and the storage that only one plan builds in colour.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, to show or to save with `savefig`.

        Examples
        --------
        >>> def plan(method):
        ...     n = pypsa.Network(snapshots=range(2))
        ...     n.add("Bus", ["a", "b"], carrier="H2")
        ...     n.add("Link", "a-b", bus0="a", bus1="b", carrier="H2 pipeline", p_nom=5000, length=80)
        ...     n.add("Generator", "electrolysis", bus="a", p_nom=300, marginal_cost=60)
        ...     n.add("Store", "tank", bus="b", carrier="tank", e_nom_extendable=True, capital_cost=2)
        ...     n.add("Load", "steel", bus="b", p_set=[200, 400])
        ...     gg.add_gas_physics(n)
        ...     gg.optimize(n, method=method)
        ...     return n
        >>> found = gg.compare_plans(plan("transport"), plan("corridor"))
        >>> figure = found.plot()
        >>> figure.savefig("plans.svg")
        >>> len(figure.axes)
        1
        """
        from gasgrid_pypsa.analysis.plots.plans import draw_plans

        return draw_plans(self.pipelines, self.buses)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write each table as a CSV file. No file is replaced until all are ready.

        Parameters
        ----------
        folder : str or pathlib.Path
            Where to write. It is made if it does not exist.

        Returns
        -------
        None

        Examples
        --------
        >>> def plan(method):
        ...     n = pypsa.Network(snapshots=range(2))
        ...     n.add("Bus", ["a", "b"], carrier="H2")
        ...     n.add("Link", "a-b", bus0="a", bus1="b", carrier="H2 pipeline", p_nom=5000, length=80)
        ...     n.add("Generator", "electrolysis", bus="a", p_nom=300, marginal_cost=60)
        ...     n.add("Store", "tank", bus="b", carrier="tank", e_nom_extendable=True, capital_cost=2)
        ...     n.add("Load", "steel", bus="b", p_set=[200, 400])
        ...     gg.add_gas_physics(n)
        ...     gg.optimize(n, method=method)
        ...     return n
        >>> found = gg.compare_plans(plan("transport"), plan("corridor"))
        >>> found.write("plans")
        >>> pd.read_csv("plans/pipelines.csv").physical.tolist()
        [5000.0]
        """
        tables = (self.table.reset_index(), self.pipelines, self.buses.reset_index())
        write_folder(Path(folder), dict(zip(TABLES, tables, strict=True)), None)

    def __repr__(self) -> str:
        return "\n".join([shown(self.table), *self.notes])


def compare_plans(
    plain: pypsa.Network, physical: pypsa.Network, *, period: int | None = None
) -> PlanComparison:
    """Compare a plan that was made without the gas physics with one that was made with it.

    Parameters
    ----------
    plain, physical : pypsa.Network
        Two solved networks with the same snapshots, such as PyPSA-Eur's without the hook and with it.
    period : int, optional
        The investment period to compare, by default the last. Its cost is not weighted or discounted.

    Returns
    -------
    PlanComparison
        Pipelines, storage, compression and cost by carrier. Print it, or call its `plot` for the map.

    Raises
    ------
    InputError
        If a network has no result or no pipeline, is stochastic, or has other snapshots.

    Examples
    --------
    In this illustrative plan, linepack takes the place of a tank.

    >>> def plan(method):
    ...     n = pypsa.Network(snapshots=range(2))
    ...     n.add("Bus", ["a", "b"], carrier="H2")
    ...     n.add("Link", "a-b", bus0="a", bus1="b", carrier="H2 pipeline", p_nom=5000, length=80)
    ...     n.add("Generator", "electrolysis", bus="a", p_nom=300, marginal_cost=60)
    ...     n.add("Store", "tank", bus="b", carrier="tank", e_nom_extendable=True, capital_cost=2)
    ...     n.add("Load", "steel", bus="b", p_set=[200, 400])
    ...     gg.add_gas_physics(n)
    ...     gg.optimize(n, method=method)
    ...     return n
    >>> found = gg.compare_plans(plan("transport"), plan("corridor"))
    >>> round(found.table.change["storage", "tank"]), round(found.table.change["cost", "total"])
    (-100, -200)
    """
    networks = dict(zip(PLANS, (plain, physical), strict=True))
    for name, n in networks.items():
        require_network(n)
        if n.has_scenarios:
            raise InputError(f"The {name} plan is stochastic. Compare one scenario: `n.get_scenario(name)`")
        require_result(n)
        if len(Horizon.solved(n).positions) < len(n.snapshots):
            raise InputError(f"The {name} plan is solved for only some of its snapshots")
    weights = plain.snapshot_weightings, physical.snapshot_weightings[plain.snapshot_weightings.columns]
    if list(plain.snapshots) != list(physical.snapshots) or not np.allclose(*weights):
        raise InputError("The plans differ in their snapshots or weightings, so their totals do not compare")
    if period is not None and period not in plain.periods:
        raise InputError(f"period is {period!r}; the plans have {name_some(plain.periods) or 'none'}")
    snapshots = plain.snapshots
    if plain.has_periods:
        snapshots = snapshots[snapshots.get_level_values(0) == (period or plain.periods[-1])]
    plans = [
        _Plan(n, Horizon.of(n, snapshots, "period"), {"result_kind": None} | read_record(n))
        for n in networks.values()
    ]
    carriers = sorted({carrier for plan in plans for carrier in plan.pipeline_carriers})
    links = [plan.pipelines(carriers) for plan in plans]
    if all(table.empty for table in links):
        raise InputError("The plans have no pipeline of gas, H2 or CO2")
    figures = [plan.figures(table) for plan, table in zip(plans, links, strict=True)]
    table = _side_by_side(figures).reset_index("unit")
    table = table[~np.isinf(table[PLANS]).all(axis=1) & (table[PLANS].round(3) != 0).any(axis=1)]
    table = table.iloc[np.argsort([FIGURES.index(figure) for figure, _ in table.index], kind="stable")]
    table.loc[("cost", "total"), :] = [
        MONEY,
        *_side_by_side([each["cost"] for each in figures]).sum(skipna=False),
    ]
    routes = _side_by_side([each.groupby(ROUTE)["size"].sum() for each in map(_once, links)]).reset_index()
    places = pd.concat(map(_Plan.places, plans, links)).groupby(level=0).first().rename_axis("bus")
    stored = _side_by_side([plan.storage.groupby("bus")["size"].sum() for plan in plans])
    buses = places.join(stored.reindex(places.index, fill_value=0.0))
    return PlanComparison(table, routes, buses, [_provenance(name, n) for name, n in networks.items()])


class _Plan(SolvedNetwork):
    """One period of a result, which may be plain PyPSA's."""

    @cached_property
    def pipeline_carriers(self) -> set[str]:
        carriers = self.table("Link").carrier
        is_pipe = columns.text(self.n, "Link", "gas_role") == "pipe"
        return set(carriers[is_pipe | carriers.str.contains("pipeline", case=False)])

    def sizes(self, component: str, names: pd.Index) -> pd.Series:
        return pd.Series(capacity(self, component, names).max(axis=(0, 1)) if len(names) else 0.0, names)

    def pipelines(self, carriers: list[str]) -> pd.DataFrame:
        """Return the Links, with `bus0` the first of their two buses by name."""
        own = self.table("Link").carrier
        links = find_pipelines(self.n, list(own[own.isin(carriers)].unique()), Assumptions())
        links = links.assign(
            km=true_lengths(self.n, links, Assumptions()), size=self.sizes("Link", links.index)
        )
        ends = np.sort(links[["bus0", "bus1"]].to_numpy(object), axis=1)
        return links.assign(bus0=ends[:, 0], bus1=ends[:, 1])

    def places(self, links: pd.DataFrame) -> pd.DataFrame:
        """PyPSA-Eur's buses of gas may have no place but that of their `location`."""
        buses, names = self.table("Bus"), pd.Index([*links.bus0, *links.bus1]).unique()
        location = columns.text(self.n, "Bus", "location")[names]
        location = location.where(location.isin(buses.index), names)
        at = location.where((buses.loc[names, ["x", "y"]] == 0).all(axis=1), names)
        points = buses.loc[at, ["x", "y"]].set_axis(names)
        return points.assign(gas=gas_of_buses(self.n)[names], location=location)

    @cached_property
    def storage(self) -> pd.DataFrame:
        parts = []
        for component in ("Store", "StorageUnit"):
            table = self.table(component).drop(auxiliary_names(self.n, component))
            size = self.sizes(component, table.index) * table.get("max_hours", 1.0)
            parts.append(table[["bus", "carrier"]].assign(size=size))
        return pd.concat(parts)

    def figures(self, links: pd.DataFrame) -> pd.Series:
        """By figure, carrier and unit."""
        pipes, storage = _once(links), self.storage
        is_co2 = self.table("Bus").carrier.str.contains("co2", case=False) | (gas_of_buses(self.n) == "CO2")
        amount, flow = (
            is_co2.map({True: mass, False: energy}) for mass, energy in (("t", "MWh"), ("t/h km", "MW km"))
        )
        level = pd.DataFrame(self.result("Link", "linepack", links.index, 0.0)[0], columns=links.index)
        level = level.T.groupby([links.gas, links.bus0.map(amount)]).sum()
        parts = [
            (pipes["size"] * pipes.km).groupby([pipes.carrier, pipes.bus0.map(flow)]).sum(skipna=False),
            storage["size"].groupby([storage.carrier, storage.bus.map(amount)]).sum(),
            level.max(axis=1) - level.min(axis=1),
            self._drawn(links).groupby([links.carrier, ["MWh"] * len(links)]).sum(),
            (costs := self._costs()).groupby([costs.index, [MONEY] * len(costs)]).sum(skipna=False),
        ]
        return pd.concat(dict(zip(FIGURES, parts, strict=True)), names=["figure", "carrier", "unit"])

    def _drawn(self, links: pd.DataFrame) -> pd.Series:
        ports = [f"p{column[3:]}" for column in bus_columns(links) if column not in ("bus0", "bus1")]
        power = sum((self.result("Link", port, links.index, 0.0) for port in ports), self.full(len(links)))
        return pd.Series(self._weights("generators") @ np.nan_to_num(power[0]), links.index)

    def _weights(self, kind: str) -> np.ndarray:
        return np.asarray(self.n.snapshot_weightings[kind].to_numpy()[self.horizon.positions])

    def _costs(self) -> pd.Series:
        """By carrier, with repeats. `n.statistics` knows neither our columns nor a candidate's period."""
        links, running = self.table("Link"), running_costs(self.n).iloc[self.horizon.positions]
        drives = pd.Series(power_cost(self, links.index).max(axis=(0, 1)), links.carrier)
        parts = [self._weights("objective") @ running, drives]
        for component in SIZES:
            if len(table := self.table(component)):
                parts.append(
                    pd.Series(capacity_cost(self, component, table.index).max(axis=(0, 1)), table.carrier)
                )
        return pd.concat(parts).astype(float)


def _once(links: pd.DataFrame) -> pd.DataFrame:
    """Leave out reversed twins."""
    return links[links["first"] == links.index]


def _side_by_side(values: list[pd.Series]) -> pd.DataFrame:
    """What only one plan has is 0 in the other."""
    rows = values[0].index.union(values[1].index)
    table = pd.DataFrame(
        {name: each.reindex(rows, fill_value=0.0) for name, each in zip(PLANS, values, strict=True)}
    )
    return table.assign(change=table.physical - table.plain)


def _provenance(name: str, n: pypsa.Network) -> str:
    record = read_record(n)
    if record.get("max_pressure_error") is None or is_stale(n):
        return f"The {name} plan has no pressures."
    note = (
        f"The {name} plan is by method '{record['method']}': {record['result_kind']}, and "
        f"{worst_mismatch(SolvedNetwork.of(n)):.2g} bar from the pipe law."
    )
    if "hub_energy" in record:
        note += f" Its compression leaves out {record['hub_energy']:+,.0f} MWh of shaft energy at hubs."
    return note
