"""What the readers of GasLib and matgas share.

Each fills a `Draft` with buses and Links that know their place in the file, and gives the entries and exits
as `Points`. `network` balances those, and makes both into a network.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.record import update_record
from gasgrid_pypsa.errors import MOST_FAULTS_SHOWN, Fault, InputError, suggestion
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.physics.graph import connected_parts

_SUGGESTIONS = 5
_ORDERED = ("pressure", "ratio", "pressure_drop", "flow")

MOST_IMBALANCE = 1e-3
"""The share of the throughput up to which an imbalance is put down to rounding."""
_NOISE = 1e-9

CARRIER = "gas"
HEADROOM = 2.0
"""A flow limit that the model uses as a big-M is at most this many times the throughput."""
_NO_LIMIT = 1e9
"""MW, for a network without demand."""
_DIGITS = 10
"""Rounding to these takes off what a change of unit has added."""
_LINK_DEFAULTS = {"active": True, "length": 0.0, "cost": np.nan, "pressure_loss": np.nan}


@dataclass(frozen=True)
class Origin:
    """Where an element stands: `place` is its file, line and kind."""

    place: str
    name: str = ""

    def fault(self, column: str, value: object, expected: str) -> Fault:
        return Fault(self.place, self.name, column, value, expected)


@dataclass
class Draft:
    """Columns by name. A Link has `flow_min` and `flow_max` in MW, and a candidate its whole `cost`."""

    buses: dict[str, dict[str, Any]] = field(default_factory=dict)
    links: dict[str, dict[str, Any]] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    _narrowed: set[str] = field(default_factory=set)

    def refuse(self, origin: Origin, column: str, value: object, expected: str) -> None:
        self.faults.append(origin.fault(column, value, expected))
        if len(self.faults) >= MOST_FAULTS_SHOWN:
            self.require_sound()

    def require_sound(self) -> None:
        if self.faults:
            raise InputError(self.faults)

    def add_bus(self, origin: Origin, **columns: Any) -> None:
        self._add(self.buses, "Bus", origin, origin.name, columns)

    def add_link(self, origin: Origin, name: str, **columns: Any) -> None:
        for end, word in (("bus0", "start"), ("bus1", "end")):
            self.is_known(origin, word, columns[end], self.buses)
        if columns["bus0"] == columns["bus1"] != "":
            self.refuse(origin, "end", columns["bus1"], "another node than its start")
        self._add(self.links, "Link", origin, name, columns)

    def narrow(
        self, origin: Origin, buses: Iterable[str], low: float, high: float, assumptions: Assumptions
    ) -> None:
        """Hold some buses to the pressure limits of an element that ends at them."""
        for name in buses:
            bus = self.buses.get(name)
            if bus is None or not (low > bus["pressure_min"] or high < bus["pressure_max"]):
                continue
            limits = max(bus["pressure_min"], low), min(bus["pressure_max"], high)
            if limits[0] > limits[1] or limits[1] <= 0:
                expected = f"pressure limits that meet those of node '{name}', not {low:g} to {high:g} bar"
                self.refuse(origin, "", None, expected)
                continue
            bus["pressure_min"], bus["pressure_max"] = limits
            if limits[0] == limits[1]:
                assumptions.about(
                    [name],
                    "Nodes whose pressure is fixed by the limits of an element at them, so that no gas can "
                    "flow in a level pipe between two of one pressure ({count}): {names}.",
                )
            if name not in self._narrowed:
                self._narrowed.add(name)
                assumptions.about(
                    [name],
                    "Nodes that take the narrower pressure limits of an element at them ({count}): {names}.",
                )

    def is_known(
        self, origin: Origin, column: str, name: str, known: Iterable[str], kind: str = "node"
    ) -> bool:
        if name in known:
            return True
        hint = (
            suggestion(name[:100], known, 0.85)
            if len(self.faults) < _SUGGESTIONS and not name.isdigit()
            else ""
        )
        self.refuse(origin, column, name, f"the id of a {kind} of the network{hint}")
        return False

    def check(self, component: str, origin: Origin, columns: Mapping[str, Any]) -> None:
        """Hold values to their plausible ranges here, where the line that they came from is known."""
        for column, value in columns.items():
            attribute = INPUTS[component].get(column)
            if attribute is None or attribute.type != "float" or math.isnan(value):
                continue
            low, high = attribute.limits
            positive = attribute.positive or column == "length"
            if not low <= value <= high or math.isinf(value) or (positive and value == 0):
                unit = "" if attribute.unit == "1" else f" {attribute.unit}"
                self.refuse(origin, column, value, f"{'more than ' * positive}{low:g} to {high:g}{unit}")
        for stem in _ORDERED:
            least, most = columns.get(f"{stem}_min", math.nan), columns.get(f"{stem}_max", math.nan)
            if least > most:
                self.refuse(origin, f"{stem}_min", least, f"at most its {stem}_max, {most:g}")

    def _add(
        self, table: dict[str, Any], component: str, origin: Origin, name: str, columns: dict[str, Any]
    ) -> None:
        if not name or name in table:
            self.refuse(origin, "id", origin.name, "an id that no earlier element has")
        self.check(component, origin, columns)
        table.setdefault(name, columns)


@dataclass(frozen=True)
class Points:
    """`table` has `is_entry` and Generator columns by name; the others are by snapshot too."""

    table: pd.DataFrame
    low: pd.DataFrame
    """The least injection in MW, so negative at an exit."""
    high: pd.DataFrame

    @property
    def throughput(self) -> float:
        """The most gas that can enter and leave in any snapshot."""
        active = self.table.active.to_numpy(bool)
        supply, demand = self.high.loc[:, active].clip(lower=0), self.low.loc[:, active].clip(upper=0)
        return float(np.minimum(supply.sum(axis=1), -demand.sum(axis=1)).max())


def balanced(points: Points, part_of_bus: pd.Series, assumptions: Assumptions) -> Points:
    """Scale the entries of each connected part, where rounding alone keeps them from meeting its exits."""
    table, low, high = points.table, points.low.to_numpy(), points.high.to_numpy()
    parts = part_of_bus[table.bus].to_numpy(int)
    shape = (len(table), part_of_bus.max() + 1)
    members = sparse.csr_array((table.active.to_numpy(float), (np.arange(len(table)), parts)), shape=shape)
    excess, lack = np.maximum(low @ members, 0), np.maximum(-high @ members, 0)
    entry = (table.is_entry & table.active).to_numpy(bool)
    feed = np.maximum(np.where(excess[:, parts] > 0, low, high), 0) * entry
    with np.errstate(all="ignore"):
        share = np.nan_to_num((lack - excess) / (feed @ members), posinf=np.inf, neginf=-np.inf)
    small = abs(share) <= MOST_IMBALANCE
    _tell(points.low.index, abs(share), small, assumptions)
    factor = 1 + np.where(small, share, 0.0)[:, parts] * (feed > 0)
    return replace(points, low=points.low * factor, high=points.high * factor)


def _tell(snapshots: pd.Index, share: np.ndarray, small: np.ndarray, assumptions: Assumptions) -> None:
    scaled = np.where(small, share, 0.0).max(axis=1)
    assumptions.about(
        snapshots[scaled > _NOISE],
        f"Nominations whose entries are scaled, by at most {100 * scaled.max():.2g} %, to meet their exits "
        "({count}): {names}.",
    )
    assumptions.about(
        snapshots[~small.all(axis=1)],
        f"Nominations whose entries and exits differ by more than {100 * MOST_IMBALANCE:g} % in a connected "
        "part, and which have no solution as they stand ({count}): {names}.",
    )


def network(
    name: str,
    draft: Draft,
    gas: Mapping[str, float],
    points: Points,
    assumptions: Assumptions,
    pressures: Mapping[str, pd.DataFrame] | None = None,
) -> pypsa.Network:
    """Build a network whose snapshots are steady states. `pressures` are limits by snapshot and bus."""
    buses, links = pd.DataFrame.from_dict(draft.buses, orient="index"), _link_table(draft)
    points = balanced(points, _parts(buses.index, links[links.active]), assumptions)
    n = pypsa.Network(name=name)
    n.set_snapshots(points.low.index)
    n.add("Carrier", CARRIER, **gas)
    limits = {column: values.round(_DIGITS) for column, values in (pressures or {}).items()}
    _add(n, "Bus", buses.round(_DIGITS).assign(carrier=CARRIER), limits)
    if len(links):
        links = _with_capacities(links, HEADROOM * points.throughput, assumptions)
        links["carrier"] = links.gas_role.replace({"pipe": "gas pipeline", "short_pipe": "short pipe"})
        n.add("Carrier", links.carrier.unique())
        _add(n, "Link", links, {})
    _add_points(n, points)
    if len(n.snapshots) > 1:
        update_record(n, steady_snapshots=[str(snapshot) for snapshot in n.snapshots])
    return n


def _link_table(draft: Draft) -> pd.DataFrame:
    rows = [_LINK_DEFAULTS | columns for columns in draft.links.values()]
    links = pd.DataFrame(rows, index=list(draft.links), columns=None if rows else ["bus0", "bus1", "active"])
    for column in links:
        if column == "active" or (column in INPUTS["Link"] and INPUTS["Link"][column].type == "bool"):
            links[column] = links[column].eq(True)
    return links


def _parts(buses: pd.Index, links: pd.DataFrame) -> pd.Series:
    ends = (buses.get_indexer(links.bus0), buses.get_indexer(links.bus1))
    return pd.Series(connected_parts(len(buses), *ends), buses)


def _with_capacities(links: pd.DataFrame, enough: float, assumptions: Assumptions) -> pd.DataFrame:
    """Turn flow limits into `p_nom` and its shares, and a candidate's cost into one per MW."""
    candidate = links.cost.notna()
    low, high = _flow_limits(links, candidate, enough if enough > 1e-6 else _NO_LIMIT, assumptions)
    size = np.maximum(abs(low), abs(high))
    size = size.where(size > 0, 1.0)  # a Link of size 0 would not exist
    links = links.assign(p_nom=size.where(~candidate, 0.0), p_min_pu=low / size, p_max_pu=high / size)
    if candidate.any():
        links = links.assign(
            candidate=candidate,
            p_nom_extendable=candidate,
            p_nom_max=size.where(candidate, np.inf),
            capital_cost=(links.cost / size).fillna(0.0),
        )
    return links.drop(columns=["flow_min", "flow_max", "cost"]).dropna(axis=1, how="all")


def _flow_limits(
    links: pd.DataFrame, candidate: pd.Series, enough: float, assumptions: Assumptions
) -> tuple[pd.Series, pd.Series]:
    low, high = links.flow_min, links.flow_max
    may_idle = candidate | (links.gas_role == "valve") | links.get("closable", False)
    assumptions.about(
        links.index[may_idle & ((low > 0) | (high < 0))],
        "Elements that may be closed or unbuilt, and whose least flow is not enforced ({count}): {names}.",
    )
    low, high = low.mask(may_idle & (low > 0), 0.0), high.mask(may_idle & (high < 0), 0.0)
    switches = (
        candidate | links.gas_role.isin(["valve", "compressor", "regulator"]) | links.pressure_loss.notna()
    )
    cap = np.maximum(enough, HEADROOM * np.maximum(low, -high))
    cut_low, cut_high = ((switches | np.isinf(limit)) & (abs(limit) > cap) for limit in (low, high))
    assumptions.add(
        f"Flow limits that are missing or far too wide ({{count}}) are set to {enough:.6g} MW. "
        "Raise them if you raise the demand.",
        (cut_low | cut_high).sum(),
    )
    return low.mask(cut_low, -cap), high.mask(cut_high, cap)


def _add_points(n: pypsa.Network, points: Points) -> None:
    """An exit of fixed flow is a Load. All else are Generators, with a `p_set` if their flow is fixed."""
    table, low, high = points.table.assign(carrier=CARRIER), points.low, points.high
    fixed = (low == high).all().astype(bool)
    load = fixed & ~table.is_entry
    _add(n, "Load", table.loc[load, ["bus", "carrier", "active"]], {"p_set": 0.0 - low.loc[:, load]})
    size = np.maximum(abs(low), abs(high)).max()
    per_unit = size.where(size > 0, 1.0)
    generators = table.drop(columns="is_entry").assign(
        p_nom=size, p_min_pu=low.min().clip(upper=0) / per_unit, p_max_pu=1.0, p_set=np.nan
    )
    free = {"p_min_pu": (low / per_unit).loc[:, ~fixed], "p_max_pu": (high / per_unit).loc[:, ~fixed]}
    _add(n, "Generator", generators[~load], {"p_set": low.loc[:, fixed & ~load], **free})


def _add(n: pypsa.Network, component: str, static: pd.DataFrame, series: Mapping[str, pd.DataFrame]) -> None:
    """Add components. A series that never changes becomes a static value."""
    if static.empty:
        return
    columns: dict[str, Any] = {column: static[column].copy() for column in static}
    varying = {}
    for column, values in series.items():
        same = (values == values.iloc[0]).all().astype(bool)
        columns.setdefault(column, pd.Series(0.0, static.index)).loc[values.columns[same]] = values.iloc[0][
            same
        ]
        varying[column] = values.loc[:, ~same]
    n.add(component, static.index, **{column: values.to_numpy() for column, values in columns.items()})
    for column, values in varying.items():
        if not values.empty:
            n.c[component].dynamic[column] = values.set_axis(n.snapshots).rename_axis(columns="name")
