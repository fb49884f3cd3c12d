"""The headline figures of several scenarios, as a CSV table and for the terminal."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping
from typing import Any

from tabulate import tabulate

from gasgrid_pypsa.io.spreadsheets import inert

Figures = Mapping[str, Mapping[str, Any]]
"""What `summary` returns, by scenario."""

_SHOWN = {
    "objective": ("cost", ",.0f"),
    "lower_bound": ("lower bound", ",.0f"),
    "gap": ("gap", ".2%"),
    "max_pressure_error": ("worst pipe error [bar]", ".4f"),
    "gas_supply": ("gas supply [MWh]", ",.0f"),
    "gas_rationed": ("gas rationed [MWh]", ",.0f"),
    "gas_to_power": ("gas to power [MWh]", ",.0f"),
    "linepack_swing": ("linepack swing [MWh]", ",.0f"),
    "power": ("greatest power [MW]", ",.1f"),
    "power_bound": ("upper bound [MW]", ",.1f"),
    "unserved_gas": ("firm gas unserved [MW]", ",.1f"),
    "surplus_gas": ("surplus gas [MW]", ",.1f"),
    "worst_unserved_gas": ("its firm gas unserved [MW]", ",.1f"),
    "worst_lost_power": ("its lost power [MW]", ",.1f"),
    "cost_without_hydraulics": ("cost by capacity alone", ",.0f"),
    "gap_without_hydraulics": ("its gap", ".2%"),
    "biomethane_share": ("last year's biomethane", ".1%"),
}


def as_csv(figures: Figures, files: Mapping[str, str]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, ["scenario", "file", *_keys(figures)], lineterminator="\n")
    writer.writeheader()
    for name, row in figures.items():
        cells = {"scenario": name, "file": files[name], **row}
        writer.writerow({key: inert(cell) if isinstance(cell, str) else cell for key, cell in cells.items()})
    return text.getvalue()


def side_by_side(figures: Figures) -> str:
    rows = []
    for key in _keys(figures):
        plain = (
            (f"{key} [MW]", ",.1f")
            if key.startswith("power of ")
            else (key if " " in key else key.replace("_", " "), ",.6g")
        )
        label, style = _SHOWN.get(key, plain)
        rows.append([label, *(_cell(row.get(key), style) for row in figures.values())])
    alignment = ["left"] + ["right"] * len(figures)
    return tabulate(rows, ["", *figures], colalign=alignment, disable_numparse=True) + "\n"


def _keys(figures: Figures) -> list[str]:
    return list(dict.fromkeys(key for row in figures.values() for key in row))


def _cell(value: Any, style: str) -> str:
    if value is None:
        return "-"
    return value if isinstance(value, str) else format(value, "z" + style)
