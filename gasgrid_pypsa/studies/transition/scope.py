"""Which part of a network is planned, and what in it the planner must refuse."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.gas.auxiliary import auxiliary_names
from gasgrid_pypsa.components.gas.grid import gas_links
from gasgrid_pypsa.components.ports import bus_columns
from gasgrid_pypsa.components.support import refused_faults, unknown_faults
from gasgrid_pypsa.errors import Fault
from gasgrid_pypsa.studies.transition.case import MONTHS

STATION_ROLES = ("regulator", "compressor")
PLANT_CARRIER = "biomethane"
UNKNOWN = "since a transition plan has no such thing"
BY_MONTH = {"Load": ("p_set",), "Generator": ("p_max_pu", "p_min_pu")}
HONOURED = {
    "Bus": {"pressure_min", "pressure_max", "elevation"},
    "Link": {
        *("length", "diameter", "roughness", "friction", "weymouth", "drag_factor", "reverse_flow"),
        *("ratio_min", "ratio_max", "inlet_pressure_min", "outlet_pressure_max"),
    },
    "Load": {"annual_demand"},
    "Generator": set(INPUTS["Generator"]),
}
"""Our numbers and flags that count."""
PASSED_OVER = ("linepack", "mttf", "mttr")
"""These have no part in a month's steady state."""
NEUTRAL: dict[str, dict[str, object]] = {
    "Link": {"efficiency": 1, "p_set": np.nan},
    "Load": {"sign": -1},
    "Generator": {"sign": 1, "p_set": np.nan},
}
"""PyPSA's columns that must have their default in these components only."""


@dataclass(frozen=True)
class Scope:
    """The static tables of what is planned. `pipes` has every gas Link that is no station."""

    buses: pd.DataFrame
    pipes: pd.DataFrame
    stations: pd.DataFrame
    loads: pd.DataFrame
    generators: pd.DataFrame

    @classmethod
    def of(cls, n: pypsa.Network) -> Scope:
        """Take the gas Links that exist, the buses of their gas, and the Loads and Generators on those."""
        links, buses = gas_links(n), n.c["Bus"].static
        generators = n.c["Generator"].static.drop(auxiliary_names(n, "Generator"))
        gases = buses.carrier[pd.concat([links.bus0, links.bus1])].unique()
        buses = buses[buses.carrier.isin(gases) | buses.index.isin(generators.bus[is_plant(generators)])]
        links = links[links.active & ((links.p_nom != 0) | links.p_nom_extendable)]
        station = links.gas_role.isin(STATION_ROLES)
        loads, generators = (t[t.active & t.bus.isin(buses.index)] for t in (n.c["Load"].static, generators))
        return cls(buses, links[~station], links[station], loads, generators)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        links = pd.concat([self.pipes, self.stations])
        return {"Bus": self.buses, "Link": links, "Load": self.loads, "Generator": self.generators}


def numbers(table: pd.DataFrame, column: str) -> np.ndarray:
    """Read a static column, with NaN for not given."""
    if column not in table:
        return np.full(len(table), np.nan)
    return np.array(pd.to_numeric(table[column], errors="coerce"), float)


def words(table: pd.DataFrame, column: str) -> pd.Series:
    return columns.as_text(table[column]) if column in table else pd.Series("", table.index, dtype=object)


def is_plant(generators: pd.DataFrame) -> np.ndarray:
    named = words(generators, "carrier").str.casefold() == PLANT_CARRIER
    return named.to_numpy(bool) | ~np.isnan(numbers(generators, "electric_size"))


def wrong(table: pd.DataFrame, mask: object, component: str, column: str, expected: str) -> list[Fault]:
    """Return a fault for each row in the mask."""
    rows = table[np.asarray(mask, bool)]
    values = rows[column] if column in rows else pd.Series(None, rows.index, dtype=object)
    return [Fault(component, str(name), column, value, expected) for name, value in values.items()]


def scope_faults(n: pypsa.Network, scope: Scope) -> Iterator[Fault]:
    """Refuse whatever would be left out of the plan, and change it."""
    if not (scope.pipes.gas_role == "pipe").any():
        yield Fault("Network", "", "", None, "a Link with gas_role 'pipe' and a p_nom above 0")
    yield from unknown_faults(n)
    yield from refused_faults(n, "transition", {key: table.index for key, table in scope.tables.items()})
    for component, table in scope.tables.items():
        yield from _series_faults(n, component, table.index)
        yield from _column_faults(component, table)
    for component in ("Link", "Process", "Store", "StorageUnit"):
        table = n.c[component].static.drop(auxiliary_names(n, component))
        table = table[table.active & (words(table, "gas_role") == "")]
        for port, buses in bus_columns(table).items():
            expected = "no bus of the gas grid: state what it draws as a Load, or feeds as a Generator"
            yield from wrong(table, buses.isin(scope.buses.index), component, str(port), expected)


def _series_faults(n: pypsa.Network, component: str, names: pd.Index) -> Iterator[Fault]:
    c = n.c[component]
    months = len(n.snapshots) == 1 or _are_months(n.snapshots)
    inputs = {*c.defaults.index[c.defaults.status.str.startswith("Input")], *INPUTS[component]}
    for column in sorted(inputs.intersection(c.dynamic) - {"marginal_cost"}):
        monthly = column in BY_MONTH.get(component, ())
        if monthly and months:
            continue
        expected = "one static value" + ", or a series over 12 snapshots, January to December" * monthly
        for name in names.intersection(c.dynamic[column].columns):
            yield Fault(component, str(name), column, "a time series", expected)


def _are_months(snapshots: pd.Index) -> bool:
    """Twelve dates must run through a calendar year, as the profiles and the yearly rates do."""
    if len(snapshots) != MONTHS or not isinstance(snapshots, pd.DatetimeIndex):
        return len(snapshots) == MONTHS
    return bool((abs(snapshots.month - np.arange(1, MONTHS + 1)) <= 1).all())


def _column_faults(component: str, table: pd.DataFrame) -> Iterator[Fault]:
    for column, neutral in NEUTRAL.get(component, {}).items():
        if column in table:
            differs = table[column].notna() & (table[column] != neutral)
            yield from wrong(table, differs, component, column, f"its default, {UNKNOWN}")
    for column in table.columns.intersection(list(INPUTS[component].keys() - HONOURED[component])):
        attribute, cells = INPUTS[component][column], words(table, column).str.lower()
        if attribute.type == "bool":
            yield from wrong(table, cells.map(columns.FLAGS).eq(True), component, column, f"false, {UNKNOWN}")
        elif attribute.type == "float" and not column.startswith(PASSED_OVER):
            given = ~cells.isin(["", "nan"]) & (numbers(table, column) != attribute.default)
            yield from wrong(table, given, component, column, f"none, {UNKNOWN}")
    if component == "Link":
        for port in bus_columns(table).columns.difference(["bus0", "bus1"]):
            yield from wrong(table, words(table, port) != "", "Link", port, f"its default, {UNKNOWN}")
        shared = words(table, "pipe")
        yield from wrong(table, (shared != "") & shared.duplicated(False), "Link", "pipe", f"none, {UNKNOWN}")
        yield from wrong(table, words(table, "pipe_law") == "active", "Link", "pipe_law", f"none, {UNKNOWN}")
        yield from wrong(table, table.p_min_pu > 0, "Link", "p_min_pu", "at most 0")
        yield from wrong(table, table.p_max_pu < 0, "Link", "p_max_pu", "at least 0")
