"""The connections, receipts, deliveries and transfers of a matgas file, which behave as in GasModels.jl."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.draft import Points
from gasgrid_pypsa.io.matgas.constants import MW_PER_KG_S, Scales, Work
from gasgrid_pypsa.io.matgas.tables import Row

Columns = dict[str, Any]
BOTH_WAYS, ONE_WAY, BACK_UNCOMPRESSED = 0, 1, 2
_NO_POWER_LIMIT = 1e12  # W
_MOST_BAR = INPUTS["Link"]["pressure_max"].limits[1]

_TYPES = {"bus": object, "is_entry": bool, "active": bool} | dict.fromkeys(
    ("marginal_cost", "low", "high"), float
)


@dataclass(frozen=True)
class Links:
    """Adds rows to their draft. An element at one of the `idle` junctions is inactive too."""

    scales: Scales
    work: Work
    idle: Collection[str]
    assumptions: Assumptions

    def add(self, row: Row) -> None:
        ends = {"bus0": row.label("fr_junction"), "bus1": row.label("to_junction")}
        active = row.choice("status") == 1 and not any(bus in self.idle for bus in ends.values())
        columns = ends | {"active": active} | self._flow_limits(row)
        if row.kind.startswith("ne_"):
            columns["cost"] = row.number("construction_cost")
        columns |= KINDS[row.kind](self, row, columns)
        row.draft.add_link(row.origin, row.name, **columns)

    def _flow_limits(self, row: Row) -> Columns:
        low = row.number("flow_min", -math.inf, finite=False) * self.scales.mw
        high = row.number("flow_max", math.inf, finite=False) * self.scales.mw
        if low > 1e30 or high < -1e30:
            row.draft.refuse(row.origin, "", None, "flow limits that allow a finite flow")
        direction = row.choice("flow_direction", (-1, 0, 1))
        forward = direction == 1 or not row.choice("is_bidirectional", default=1)
        return {
            "flow_min": max(low, 0.0) if forward else -math.inf if low < -1e30 else low,
            "flow_max": min(high, 0.0) if direction == -1 else math.inf if high > 1e30 else high,
        }

    def _hold(self, row: Row, link: Columns, limits: dict[str, str], rated: bool = False) -> None:
        """Apply the limits whose names start as `limits` says to the Link's ends, if it surely exists.

        A candidate that is `rated` keeps its upper limit by itself.
        """
        tighter = False
        for end, prefix in limits.items():
            low = row.number(f"{prefix}_min") * self.scales.bar
            high = row.number(f"{prefix}_max", finite=False) * self.scales.bar
            if link["active"] and "cost" not in link:
                row.draft.narrow(row.origin, [link[end]], low, high, self.assumptions)
            elif link["active"] and (bus := row.draft.buses.get(link[end])):
                tighter |= low > bus["pressure_min"] or (high < bus["pressure_max"] and not rated)
        self.assumptions.about(
            [row.name] * tighter,
            "Candidates whose pressure limits are narrower than their junctions', and not enforced "
            "({count}): {names}.",
        )

    def pipe(self, row: Row, link: Columns) -> Columns:
        rating = self._rating(row, link)
        self._hold(row, link, {"bus0": "p", "bus1": "p"}, rated=bool(rating))
        sizes = {
            "length": row.number("length") * self.scales.km,
            "diameter": row.number("diameter") * self.scales.mm,
            "friction": row.number("friction_factor"),
        }
        if sizes["length"] * sizes["friction"] == 0 and "cost" not in link:
            sentence = "Pipes without length or friction, which become short pipes ({count}): {names}."
            self.assumptions.about([row.name], sentence)
            return self.short_pipe(row, link)
        return {"gas_role": "pipe", **sizes, **rating}

    def _rating(self, row: Row, link: Columns) -> Columns:
        """A limit beyond any pressure that a bus may have is no limit."""
        high = round(row.number("p_max", finite=False) * self.scales.bar, 10)
        if not 0 < high <= _MOST_BAR:
            return {}
        ends = (row.draft.buses.get(link[end], {}) for end in ("bus0", "bus1"))
        binds = any(high < bus.get("pressure_max", 0.0) - 1e-9 for bus in ends)
        self.assumptions.about(
            [row.name] * (binds and link["active"] and "cost" in link),
            "Candidate pipes whose p_max limits their junctions once they are built, which it does not in "
            "GasModels ({count}): {names}.",
        )
        return {"pressure_max": high}

    def compressor(self, row: Row, link: Columns) -> Columns:
        self._hold(row, link, {"bus0": "inlet_p", "bus1": "outlet_p"})
        kind = row.choice("directionality", (BOTH_WAYS, ONE_WAY, BACK_UNCOMPRESSED))
        least = max(link["flow_min"], 0.0) if kind == ONE_WAY else link["flow_min"]
        ratios = {"ratio_min": row.number("c_ratio_min"), "ratio_max": row.number("c_ratio_max")}
        bypass = kind == BACK_UNCOMPRESSED and least < 0
        self._about_bypass(row, bypass, ratios)
        return ratios | {
            "gas_role": "compressor",
            "flow_min": least,
            "two_way": kind == BOTH_WAYS and least < 0,
            "bypass": bypass,
            **self._power_limit(
                row, max(link["flow_max"], -least * (kind == BOTH_WAYS)), ratios["ratio_max"]
            ),
        }

    def _power_limit(self, row: Row, flow: float, ratio: float) -> Columns:
        """Leave out a limit that the greatest `flow` in MW does not reach at the greatest `ratio`."""
        watts = row.number("power_max", finite=False) * self.scales.watts
        if not watts < _NO_POWER_LIMIT:
            return {}
        if watts >= self.work.watts(flow / MW_PER_KG_S, ratio):
            self.assumptions.about(
                [row.name],
                "Compressors whose flow and ratio limits keep them below their power_max, which is left out "
                "({count}): {names}.",
            )
            return {}
        self.assumptions.add(
            "Compressors with a power_max ({count}) have an isentropic_efficiency of 1, as in GasModels. "
            f"That takes an ideal gas for their work, so the limit is multiplied by {self.work.scale:.4f} "
            "to allow the same flows and ratios."
        )
        return {"power_max": watts * self.work.scale / 1e6, "isentropic_efficiency": 1.0}

    def regulator(self, row: Row, link: Columns) -> Columns:
        """It may close, and gas that flows back passes without a drop."""
        ratios = {
            "ratio_min": row.number("reduction_factor_min"),
            "ratio_max": row.number("reduction_factor_max"),
        }
        self._about_bypass(row, link["flow_min"] < 0, ratios)
        return ratios | {"gas_role": "regulator", "closable": True, "bypass": link["flow_min"] < 0}

    def _about_bypass(self, row: Row, bypass: bool, ratios: Columns) -> None:
        self.assumptions.about(
            [row.name] * (bypass and (ratios["ratio_min"] > 1 or ratios["ratio_max"] < 1)),
            "Stations whose bypass for reverse flow also lets gas pass forwards at a ratio of 1 "
            "({count}): {names}.",
        )

    def resistor(self, row: Row, link: Columns) -> Columns:
        drag, diameter = row.number("drag"), row.number("diameter") * self.scales.mm
        if drag == 0:
            return self.short_pipe(row, link)
        self.assumptions.add(
            "Resistors ({count}) take the density at their own pressure. GasModels takes the standard "
            "density, and so finds a greater drop."
        )
        return {"gas_role": "resistor", "drag_factor": drag, "diameter": diameter}

    def loss_resistor(self, row: Row, link: Columns) -> Columns:
        loss = row.number("p_loss") * self.scales.bar
        return {"gas_role": "resistor", "pressure_loss": loss} if loss else self.short_pipe(row, link)

    def short_pipe(self, row: Row, link: Columns) -> Columns:
        return {"gas_role": "short_pipe"}

    def valve(self, row: Row, link: Columns) -> Columns:
        return {"gas_role": "valve"}


KINDS: dict[str, Callable[[Links, Row, Columns], Columns]] = {
    "pipe": Links.pipe,
    "compressor": Links.compressor,
    "short_pipe": Links.short_pipe,
    "resistor": Links.resistor,
    "loss_resistor": Links.loss_resistor,
    "regulator": Links.regulator,
    "valve": Links.valve,
    "ne_pipe": Links.pipe,
    "ne_compressor": Links.compressor,
}


@dataclass(frozen=True)
class Terminals:
    """Those at the `idle` junctions are inactive. Unless they are `priced`, they cost nothing."""

    scales: Scales
    idle: Collection[str]
    priced: bool
    assumptions: Assumptions

    def read(self, tables: Mapping[str, list[Row]]) -> Points:
        found: dict[str, dict[str, Any]] = {}
        for row in (*tables["receipt"], *tables["delivery"], *tables["transfer"]):
            if row.name in found:
                row.draft.refuse(row.origin, "id", row.label("id"), "an id that no earlier element has")
            found |= self._sides(row, self._point(row))
        table = pd.DataFrame(list(found.values()), index=list(found), columns=list(_TYPES)).astype(_TYPES)
        low, high = (table.pop(side).to_frame("now").T for side in ("low", "high"))
        return Points(table, low, high)

    def _point(self, row: Row) -> dict[str, Any]:
        """One that is not dispatchable sits at its nominal value, and its price is not in the objective."""
        entry, bus = row.kind == "receipt", row.label("junction_id")
        row.draft.is_known(row.origin, "junction_id", bus, row.draft.buses, "junction")
        word, free = "injection" if entry else "withdrawal", row.choice("is_dispatchable")
        low, high, nominal = (
            row.number(f"{word}_{end}", finite=bool(free) != (end == "nominal"))
            for end in ("min", "max", "nominal")
        )
        if free and low > high:
            row.draft.refuse(row.origin, f"{word}_min", low, f"at most its {word}_max, {high:g}")
        low, high = (low, high) if free else (nominal, nominal)
        low, high = (low, high) if entry else (-high, -low)
        return {
            "bus": bus,
            "is_entry": entry,
            "active": row.choice("status") == 1 and bus not in self.idle,
            "marginal_cost": self._price(row, low, high) / self.scales.mw if self.priced and free else 0.0,
            "low": low * self.scales.mw,
            "high": high * self.scales.mw,
        }

    def _sides(self, row: Row, point: dict[str, Any]) -> dict[str, dict[str, Any]]:
        """A transfer that goes both ways at two prices becomes two points, one for each way."""
        if not (row.kind == "transfer" and self.priced and point["low"] < 0 < point["high"]):
            return {row.name: point}
        bid, offer = (self._price(row, 0, side) for side in (0, 1))
        if bid == offer:
            return {row.name: point}
        if bid > offer and point["active"]:
            expected = f"at least its bid_price, {bid:g}, or it would earn by selling to itself"
            row.draft.refuse(row.origin, "offer_price", offer, expected)
        sentence = "Transfers that go both ways, with a second Generator for their offer ({count}): {names}."
        self.assumptions.about([row.name], sentence)
        selling = {"is_entry": True, "low": 0.0, "marginal_cost": offer / self.scales.mw}
        return {row.name: point | {"high": 0.0}, f"{row.name} offer": point | selling}

    def _price(self, row: Row, low: float, high: float) -> float:
        """Gas enters at its offer and leaves at its bid. `low` and `high` are injections."""
        sells = row.kind == "receipt" or (row.kind == "transfer" and low >= 0 and high > 0)
        price = row.number("offer_price" if sells else "bid_price")
        if math.isnan(price):
            sentence = "Dispatchable points without a price, chosen at no cost or gain ({count}): {names}."
            self.assumptions.about([row.name], sentence)
        return 0.0 if math.isnan(price) else price
