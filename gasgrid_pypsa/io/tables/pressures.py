"""Gauge pressures that a table gives for absolute ones."""

from __future__ import annotations

import pandas as pd

from gasgrid_pypsa.io.tables.reader import Table
from gasgrid_pypsa.io.tables.units import states_its_zero


def refuse_vacuum(table: Table, values: pd.DataFrame) -> None:
    """A greatest pressure of at most 1 bar is a gauge pressure, unless its unit says otherwise."""
    unit = table.units.get("pressure_max")
    if unit is None or states_its_zero(unit) or "pressure_max" not in values:
        return
    highest, unit = values["pressure_max"], unit or "bar"
    for line, bar in highest[highest.between(0, 1, "right")].head(1).items():
        expected = (
            f"an absolute pressure, but {bar:g} bar is below the atmosphere; "
            f"state gauge pressures as [{unit}g] in the headers, or absolute ones as [{unit} abs]"
        )
        table.refuse(line, expected, "header", table.headers["pressure_max"])
