"""The buses and Links of a file, in our columns and units, and the faults found in them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.errors import MOST_FAULTS_SHOWN, Fault, InputError, suggestion
from gasgrid_pypsa.io.assumptions import Assumptions

_SUGGESTIONS = 5
_ORDERED = ("pressure", "ratio", "pressure_drop", "flow")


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
