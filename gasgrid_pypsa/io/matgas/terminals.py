"""The receipts, deliveries and transfers of a matgas file."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.draft.points import Points
from gasgrid_pypsa.io.matgas.constants import Scales
from gasgrid_pypsa.io.matgas.tables import Row

_TYPES = {"bus": object, "is_entry": bool, "active": bool} | dict.fromkeys(
    ("marginal_cost", "low", "high"), float
)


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
            found[row.name] = self._point(row)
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

    def _price(self, row: Row, low: float, high: float) -> float:
        """Gas enters at its offer and leaves at its bid. `low` and `high` are injections."""
        sells = row.kind == "receipt" or (row.kind == "transfer" and low >= 0 and high > 0)
        price = row.number("offer_price" if sells else "bid_price")
        if row.kind == "transfer" and low < 0 < high and abs(row.number("offer_price") - price) > 0:
            sentence = "Transfers that go both ways, at their bid_price in both ({count}): {names}."
            self.assumptions.about([row.name], sentence)
        if math.isnan(price):
            sentence = "Dispatchable points without a price, chosen at no cost or gain ({count}): {names}."
            self.assumptions.about([row.name], sentence)
        return 0.0 if math.isnan(price) else price
