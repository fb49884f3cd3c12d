"""The pipe errors of several methods as box plots."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.physics.pipes import TOLERANCE

QUANTILES = {
    "min_pressure_error": 0.0,
    "q1_pressure_error": 0.25,
    "median_pressure_error": 0.5,
    "q3_pressure_error": 0.75,
    "max_pressure_error": 1.0,
}
FLOOR = 1e-12
"""Smaller errors, zero among them, are drawn here: a log scale has no zero."""


def plot_errors(table: pd.DataFrame) -> Figure:
    """Draw a table of `compare`: the quartiles and range of each method's errors, on a log scale."""
    if missing := [column for column in QUANTILES if column not in table]:
        raise InputError(f"The table lacks the column '{missing[0]}'; expected a table of `compare`")
    errors = table[list(QUANTILES)].astype(float).clip(lower=FLOOR).reset_index(drop=True)
    drawn = errors.dropna().set_axis(["whislo", "q1", "med", "q3", "whishi"], axis=1)
    figure = Figure(figsize=(max(6.0, 1.5 + 0.9 * len(table)), 4.2), layout="constrained")
    axes = figure.subplots()
    style: dict[str, Any] = {
        "boxprops": {"facecolor": "#56b4e9"},
        "medianprops": {"color": "black", "linewidth": 1.5},
    }
    if len(drawn):
        axes.bxp(
            drawn.to_dict("records"),
            list(drawn.index),
            widths=0.5,
            showfliers=False,
            patch_artist=True,
            **style,
        )
    for position in errors.index.difference(drawn.index):
        text = "no pressures" if table["status"].iloc[position] == "ok" else "no solution"
        axes.text(
            position, 0.5, text, transform=axes.get_xaxis_transform(), rotation=90, ha="center", va="center"
        )
    axes.axhline(
        TOLERANCE, color="#d55e00", linestyle="--", label=f"{TOLERANCE} bar, the limit for exact methods"
    )
    axes.set_xticks(errors.index, [str(label).replace(":", "\n") for label in table.index], parse_math=False)
    axes.set(yscale="log", xlim=(-0.6, len(table) - 0.4), ylabel="Error of the pipe law (bar)")
    axes.set_title("Quartiles and range over pipes and snapshots", loc="left", fontsize="medium")
    figure.legend(loc="outside lower center", frameon=False)
    return figure
