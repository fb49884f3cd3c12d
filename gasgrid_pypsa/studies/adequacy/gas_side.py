"""A copy of a network in which only the gas side limits the plants."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.compat import without_model
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import CARRIER_SHARE, FLOWS, REGIONAL, cost_column
from gasgrid_pypsa.components.columns import given, per_name, put
from gasgrid_pypsa.components.faults import faults_where
from gasgrid_pypsa.components.gas.add import DERIVED_CAPACITY
from gasgrid_pypsa.components.gas.auxiliary import POWER_CARRIERS, RATIONING_CARRIERS, auxiliary_names
from gasgrid_pypsa.components.gas.drives import drive_buses
from gasgrid_pypsa.components.gas.grid import Grid, anywhere, gas_links
from gasgrid_pypsa.components.ports import bus_columns
from gasgrid_pypsa.components.support import refused_faults
from gasgrid_pypsa.errors import Fault, name_some, suggestion
from gasgrid_pypsa.studies.common import add_slack_generators, drop_commitment, drop_costs, refuse

logger = logging.getLogger(__name__)

SOURCES = ("Generator", "Store", "StorageUnit")
_RAMPS = ("ramp_limit_up", "ramp_limit_down")


@dataclass(frozen=True)
class GasSide:
    """Every Load of `n` can be rationed. The Generators in `vents` take supply that has nowhere to go."""

    n: pypsa.Network
    buses: pd.Index
    plants: pd.Index
    sources: list[tuple[str, str]]
    """The component and name of all that puts gas into the grid."""
    vents: pd.Index

    @classmethod
    def of(
        cls, original: pypsa.Network, grid: Grid, plants: Iterable[str] | None, interruptible: Iterable[str]
    ) -> GasSide:
        n = without_model(original)
        buses = n.buses.index[n.buses.carrier.isin(grid.buses.carrier.to_numpy())]
        chosen, classes = _plants(n, buses, plants), list(interruptible)
        refuse([*_class_faults(n, buses, classes), *_network_faults(n, buses)])
        _remove_the_rest(n, buses, classes)
        refuse(refused_faults(n, "adequacy"))
        _warn_of_other_links(n, buses, chosen)
        _free_operation(n, chosen)
        _drop_derived_capacities(n)
        _drop_costs(n, buses)
        sources = _sources(n, buses)
        return cls(n, buses, chosen, sources, _add_slack(n, buses))


def _plants(n: pypsa.Network, buses: pd.Index, names: Iterable[str] | None) -> pd.Index:
    links = n.links[n.links.bus0.isin(buses) & ~n.links.bus1.isin(buses)]
    if names is None:
        return links.index[links.bus1.map(n.buses.carrier).isin(POWER_CARRIERS)]
    chosen = pd.Index(list(dict.fromkeys(names)), dtype=object, name="name")
    expected = "a Link from a gas bus to a bus of another carrier"
    unknown = chosen.difference(links.index)
    refuse([Fault("Adequacy", "", "plants", k, expected + suggestion(k, links.index)) for k in unknown])
    return chosen


def _class_faults(n: pypsa.Network, buses: pd.Index, classes: list[str]) -> Iterator[Fault]:
    known = sorted(set(columns.text(n, "Load", "customer_class")[n.loads.bus.isin(buses)]) - {""})
    for name in classes:
        if name not in known:
            expected = f"a gas Load's customer_class, of {known}{suggestion(name, known)}"
            yield Fault("Adequacy", "", "interruptible", name, expected)


def _network_faults(n: pypsa.Network, buses: pd.Index) -> Iterator[Fault]:
    if buses.empty:
        yield Fault("Network", "", "", None, "a gas grid, of buses with pressure limits")
    processes = n.c["Process"].static
    for name in processes.index[processes.active & bus_columns(processes).isin(buses).any(axis=1)]:
        yield Fault(
            "Process", name, "", None, "a Link in its place, since adequacy knows plants and sources by those"
        )
    cost = given(n, "Link", "power_cost", gas_links(n).index)
    expected = "none, since adequacy builds nothing; give the installed power as `power_max`"
    yield from faults_where(cost.notnull(), "Link", "power_cost", cost, expected)
    hours = n.snapshot_weightings["stores"]
    for snapshot, value in hours[~(hours > 0)].items():
        yield Fault("Snapshot", str(snapshot), "stores weighting", value, "its duration in hours, above 0")


def _remove_the_rest(n: pypsa.Network, buses: pd.Index, interruptible: list[str]) -> None:
    """Keep what stands at a gas bus, but no shedding, no interruptible Load and no gas made from power."""
    shedding = n.generators.carrier.isin(RATIONING_CARRIERS)
    unwanted = {
        "Generator": shedding,
        "Load": columns.text(n, "Load", "customer_class").isin(interruptible),
        "Link": n.links.bus0.map(n.buses.carrier).isin(POWER_CARRIERS) & ~n.links.bus0.isin(buses),
    }
    used = {*buses, *drive_buses(n)}
    for component in sorted(n.one_port_components | n.branch_components):
        ports = bus_columns(n.c[component].static)
        gone = ~ports.isin(buses).any(axis=1) | unwanted.get(component, False)
        used.update(ports[~gone].to_numpy().ravel())
        n.remove(component, ports.index[gone])
    n.remove("Bus", n.buses.index.difference(list(used)))
    n.remove("GlobalConstraint", n.global_constraints.index)


def _warn_of_other_links(n: pypsa.Network, buses: pd.Index, plants: pd.Index) -> None:
    links = n.links[n.links.active].drop(plants, errors="ignore")
    users = links.index[links.bus0.isin(buses) & ~links.bus1.isin(buses)]
    if len(users := users[anywhere(given(n, "Link", "p_set", users).isnull())]):
        logger.warning("Links %s use gas but are no plants. Only a p_set makes that firm.", name_some(users))
    if len(makers := links.index[~links.bus0.isin(buses)]):
        logger.warning("Links %s count as gas sources whose own supply has no limit.", name_some(makers))


def _free_operation(n: pypsa.Network, plants: pd.Index) -> None:
    """Ask what is available: drop commitment and ramps, and the plants' set points and least loads."""
    for component in ("Generator", "Link", "Process"):
        table = n.c[component].static
        loose = table.index[table.committable & ~anywhere(given(n, component, "p_min_pu", table.index) < 0)]
        _set(n, component, "p_min_pu", loose.union(plants) if component == "Link" else loose, 0.0)
        for column in _RAMPS:
            _set(n, component, column, table.index, np.nan)
    drop_commitment(n)
    _set(n, "Link", "p_set", plants, np.nan)


def _drop_derived_capacities(n: pypsa.Network) -> None:
    """A capacity that only repeats the pressure limits would seem to bind in their place."""
    names = n.links.index
    size, derived, least, most = (
        given(n, "Link", key, names) for key in ("p_nom", DERIVED_CAPACITY, "p_min_pu", "p_max_pu")
    )
    needed = anywhere((most < 1) | ((least != 0) & (least > -1))) | n.links.committable.to_numpy()
    _set(n, "Link", "p_nom", names[np.isclose(size, derived, rtol=1e-6, atol=0) & ~needed], np.inf)


def _drop_costs(n: pypsa.Network, buses: pd.Index) -> None:
    """Drop the costs that bring variables, the regions of other carriers, and the reserve for outages."""
    drop_costs(
        n, ["border_share", *(cost_column(flow, scope) for flow in FLOWS for scope in ("bus", "region"))]
    )
    others = n.buses.index.difference(buses)
    for column in {*n.buses.columns, *n.c["Bus"].dynamic}:
        if column in REGIONAL or column.startswith(CARRIER_SHARE):
            is_text = column in REGIONAL and REGIONAL[column].type == "str"
            _set(n, "Bus", column, others, "" if is_text else np.nan)


def _sources(n: pypsa.Network, buses: pd.Index) -> list[tuple[str, str]]:
    found = {
        kind: n.c[kind].static.index.difference(auxiliary_names(n, kind), sort=False) for kind in SOURCES
    }
    found["Generator"] = found["Generator"][n.generators.sign[found["Generator"]] > 0]
    found["Link"] = n.links.index[~n.links.bus0.isin(buses)]
    return [(component, name) for component, names in found.items() for name in names]


def _add_slack(n: pypsa.Network, buses: pd.Index) -> pd.Index:
    """Let demand go unserved, forced supply go unused, and other carriers' buses take or give any power."""
    wells, loads = n.generators.index, n.loads.index
    least, fixed, total = (given(n, "Generator", key, wells) for key in ("p_min_pu", "p_set", "e_sum_min"))
    feeding = given(n, "Load", "p_set", loads) * given(n, "Load", "sign", loads) > 0
    forced = [
        *n.generators.bus[anywhere((least > 0) | (fixed > 0) | (total > 0))],
        *n.loads.bus[anywhere(feeding)],
    ]
    n.loads["rationing_price"] = 1.0
    n.c["Load"].dynamic.pop("rationing_price", None)
    _add_generators(n, n.buses.index.difference(buses), "outside", p_min_pu=-1.0)
    return _add_generators(n, pd.Index(forced).unique(), "surplus", sign=-1.0)


def _add_generators(n: pypsa.Network, buses: pd.Index, carrier: str, **values: float) -> pd.Index:
    names = pd.Index([f"{bus} ({carrier})" for bus in buses], dtype=object)
    add_slack_generators(n, "adequacy", names, buses, carrier, p_nom=np.inf, marginal_cost=1.0, **values)
    return names


def _set(n: pypsa.Network, component: str, column: str, names: pd.Index, value: float | str) -> None:
    if len(names):
        put(n, component, column, per_name([value] * len(names), names))
