"""Each kind of pandapipes element as buses, Links, Loads and Generators, with its meaning in `pipeflow`."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from gasgrid_pypsa.components.attributes import CLOSED, FORWARD, INPUTS
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.draft import Draft
from gasgrid_pypsa.io.pandapipes.document import Dangling, Row, as_number
from gasgrid_pypsa.physics.mixtures import NORMAL_PRESSURE

# In the order in which they are read: a valve may move the end of a pipe.
COMPONENTS = {
    "junction": "Bus",
    **dict.fromkeys(("valve", "pipe", "compressor", "press_control", "flow_control"), "Link"),
    **dict.fromkeys(("ext_grid", "source"), "Generator"),
    **dict.fromkeys(("sink", "mass_storage"), "Load"),
}
FLOW_CONTROL = "flow control"
_CONTROL_DIAMETER = 100.0
"""The mm that pandapipes gives a pressure control, which has none of its own."""
_SMOOTHEST = INPUTS["Link"]["roughness"].limits[0]


def ambient(height: float) -> float:
    """Return the standard atmosphere in bar, which pandapipes' gauge pressures are relative to."""
    return NORMAL_PRESSURE * math.pow(max(1 - 0.0065 * height / 288.15, 0), 5.255)


class Elements:
    """Fills a draft. Flows are in kg/s, since the gas is known only once the pressures are.

    `supplied` has the absolute pressures that ext_grids ask for, and `controlled` those of pressure controls.
    """

    def __init__(self, tables: Mapping[str, Mapping[Any, Row]], draft: Draft, notes: Assumptions) -> None:
        self.tables, self.draft, self.notes = tables, draft, notes
        self.points: dict[str, dict[str, dict[str, Any]]] = {"Generator": {}, "Load": {}}
        self.supplied: dict[str, list[float]] = defaultdict(list)
        self.controlled: dict[str, float] = {}
        self.nominal: dict[str, float] = {}
        self.temperatures: dict[str, float] = {}
        self.fed_temperatures: dict[str, list[float]] = defaultdict(list)
        self.switched_off: list[str] = []
        self.beside: dict[str, str] = {}
        """The junction that each added bus stands at."""
        self._ends: dict[tuple[str, str], str] = {}
        for kind in COMPONENTS:
            for row in tables[kind].values():
                with suppress(Dangling):
                    getattr(self, f"_{kind}")(row)

    def _at(self, row: Row, column: str = "junction") -> str:
        return row.other(column, self.tables["junction"]).name

    def _both(self, row: Row) -> tuple[str, str]:
        return self._at(row, "from_junction"), self._at(row, "to_junction")

    def _absolute(self, row: Row, column: str, bus: str) -> float:
        pressure = row.number(column) + ambient(self.draft.buses[bus]["elevation"])
        if not 0 < pressure <= INPUTS["Bus"]["pressure_max"].limits[1]:
            row.refuse(column, "a gauge pressure in bar, above vacuum and below 499")
        return pressure

    def _junction(self, row: Row) -> None:
        place = self.tables["junction_geodata"].get(row.index)
        where = {key: as_number(place.get(key)) for key in "xy"} if place else {}
        self.draft.add_bus(replace(row.origin, name=row.name), elevation=row.number("height_m", 0), **where)
        self.nominal[row.name] = row.number("pn_bar") + NORMAL_PRESSURE
        self.temperatures[row.name] = row.number("tfluid_k", least=1)
        if not row.flag("in_service"):
            self.switched_off.append(row.name)

    def _new_bus(self, row: Row, name: str, at: str) -> str:
        self.draft.add_bus(replace(row.origin, name=name), **self.draft.buses[at])
        self.beside[name] = self.beside.get(at, at)
        return name

    def _link(self, row: Row, role: str, ends: tuple[str, str], name: str = "", **columns: Any) -> None:
        columns |= {"gas_role": role, "bus0": ends[0], "bus1": ends[1], "active": row.flag("in_service")}
        self.draft.add_link(row.origin, name or row.name, **columns)

    def _with_loss(self, row: Row, ends: tuple[str, str], diameter: float) -> tuple[str, str]:
        """ζ adds to λ·L/D, which is what a resistor in series does. Return the ends that are left."""
        if not (drag := row.number("loss_coefficient", 0, least=0)):
            return ends
        name = f"{row.name} loss"
        inner = self._new_bus(row, name, ends[1])
        self._link(row, "resistor", (inner, ends[1]), name, drag_factor=drag, diameter=diameter)
        self.notes.about(
            [name], "Loss coefficients are resistors in series, each behind a new bus ({count}): {names}."
        )
        return ends[0], inner

    def _diameter(self, row: Row) -> float:
        if "inner_diameter_mm" not in row.cells and "diameter_m" in row.cells:
            return round(1000 * row.number("diameter_m"), 10)
        return row.number("inner_diameter_mm")

    def _valve(self, row: Row) -> None:
        if "from_junction" in row.cells:
            ends = self._both(row)
        elif row.word("et", ("ju", "pi"), "ju") == "ju":
            ends = self._at(row), self._at(row, "element")
        else:
            pipe, start = row.other("element", self.tables["pipe"], "pipe"), self._at(row)
            if start not in self._both(pipe):
                row.refuse("junction", f"an end of its pipe, '{pipe.name}'")
            if (pipe.name, start) not in self._ends:
                self._ends[pipe.name, start] = self._new_bus(row, f"{pipe.name} at {start}", start)
            ends = start, self._ends[pipe.name, start]
        opened = row.flag("opened")
        if not row.flag("in_service") and opened:
            row.refuse("in_service", "true, or `opened` false, since pandapipes reads only that of a valve")
        ends = self._with_loss(row, ends, self._diameter(row))
        self._link(row, "valve", ends, mode_set=FORWARD if opened else CLOSED)

    def _pipe(self, row: Row) -> None:
        start, end = (self._ends.get((row.name, bus), bus) for bus in self._both(row))
        diameter, length = self._diameter(row), row.number("length_km", least=0)
        roughness, sections = row.number("k_mm", least=0), row.number("sections", 1, least=1)
        ends = self._with_loss(row, (start, end), diameter)
        if not length:
            self.notes.about([row.name], "Pipes without length are short pipes ({count}): {names}.")
            self._link(row, "short_pipe", ends)
            return
        if roughness < _SMOOTHEST:
            self.notes.about(
                [row.name], f"Smooth pipes get a roughness of {_SMOOTHEST:g} mm ({{count}}): {{names}}."
            )
        cut: dict[str, Any] = {"segments": float(int(sections))} if sections >= 2 else {}
        self._link(
            row, "pipe", ends, length=length, diameter=diameter, roughness=max(roughness, _SMOOTHEST), **cut
        )

    def _compressor(self, row: Row) -> None:
        ratio = row.number("pressure_ratio", least=1)
        self._link(row, "compressor", self._both(row), ratio_min=ratio, ratio_max=ratio)
        self.notes.add(
            "Compressors ({count}) hold their pressure_ratio and use no power. Unlike pandapipes', they pass "
            "no gas back."
        )

    def _press_control(self, row: Row) -> None:
        ends = self._both(row)
        if not row.flag("control_active"):
            row.read |= {"controlled_junction", "controlled_p_bar"}
            self._link(row, "short_pipe", self._with_loss(row, ends, _CONTROL_DIAMETER))
            return
        row.read.add("loss_coefficient")  # the control makes up for it
        pressure = self._absolute(row, "controlled_p_bar", ends[1])
        if self._at(row, "controlled_junction") != ends[1] and row.flag("in_service"):
            row.refuse("controlled_junction", "its to_junction, since a regulator here holds its own outlet")
        if row.flag("in_service") and self.controlled.setdefault(ends[1], pressure) != pressure:
            row.refuse("controlled_p_bar", "the pressure that the other control holds at this junction")
        self._link(row, "regulator", ends, outlet_pressure_set=pressure)
        self.notes.add(
            "Pressure controls ({count}) are regulators before a bus of fixed pressure. Unlike pandapipes', "
            "they neither raise the pressure nor pass gas back."
        )

    def _flow_control(self, row: Row) -> None:
        flow = row.number("controlled_mdot_kg_per_s")
        if row.flag("control_active"):
            self._link(row, "", self._both(row), carrier=FLOW_CONTROL, p_set=flow)
            self.notes.add("Flow controls ({count}) are plain Links with a p_set, which tie no pressures.")
        else:
            self._link(row, "short_pipe", self._both(row))

    def _point(self, row: Row, **columns: Any) -> None:
        table = self.points[COMPONENTS[row.kind]]
        if row.name in table:
            row.refuse("name", "a name that no earlier element has")
        table[row.name] = {"bus": self._at(row), "active": row.flag("in_service")} | columns

    def _ext_grid(self, row: Row) -> None:
        bus, kind, on = self._at(row), row.word("type", ("pt", "tp", "p", "t"), "pt"), row.flag("in_service")
        row.read |= {"p_bar", "t_k"}
        if on and "t" in kind:
            self.fed_temperatures[bus].append(row.number("t_k", least=1))
        if on and "p" in kind:
            self.supplied[bus].append(self._absolute(row, "p_bar", bus))
        self._point(row, active=on and "p" in kind)

    def _sink(self, row: Row) -> None:
        if row.get("mdot_kg_per_s", 0) is None:
            self.notes.about([row.name], "Elements without a mass flow have none ({count}): {names}.")
            row.cells["mdot_kg_per_s"] = 0
        self._point(row, p_set=row.number("mdot_kg_per_s") * row.number("scaling", 1))

    _source = _sink

    def _mass_storage(self, row: Row) -> None:
        self._sink(row)
        self.notes.about([row.name], "Storages are Loads of their fixed mass flow ({count}): {names}.")
