"""Compare all pipe models on the reference cases: `python tests/benchmarks/pipe_models.py FOLDER`."""

import argparse
import os
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pandas as pd
from tabulate import tabulate

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli import quieten
from gasgrid_pypsa.settings import METHODS

RUNS = [method for method in METHODS if method != "corridor"]  # these grids have no corridors
RUNS += ["soc:binary", "taylor:binary", "stepwise:binary"]
# Blanco-Martínez et al., Eng. Proc. 2023, 39, 91, table 1.
PUBLISHED = {
    "gas-8": {"taylor": 194_133, "soc": 194_133, "polynomial": 229_169, "mpcc": 194_168},
    "gas-48": {"taylor": 11_095_000, "soc": 11_095_000, "polynomial": 11_099_349, "mpcc": 13_121_240},
    "coupled-24h-congested": {},
}
COLUMNS = {
    "cost": ("Cost", "{:,.0f}"),
    "published": ("Paper's cost", "{:,.0f}"),
    "time": ("Time (s)", "{:.1f}"),
    "max_pressure_error": ("Worst (bar)", "{:.2g}"),
    "median_pressure_error": ("Median (bar)", "{:.2g}"),
    "uphill_share": ("Uphill", "{:.0%}"),
    "gas_rationed": ("Rationed (MWh)", "{:,.0f}"),
}


def markdown(table):
    stopped = table.condition.where(table.condition != "optimal")
    outcome = pd.concat([table.result_kind, stopped], axis=1).apply(
        lambda row: ", ".join(row.dropna()), axis=1
    )
    shown = {"Method": table.index.map("`{}`".format), "Result": outcome} | {
        title: table[column].astype(float).map(form.format, na_action="ignore").fillna("")
        for column, (title, form) in COLUMNS.items()
        if table[column].notna().any()
    }
    return tabulate(shown, "keys", "github", disable_numparse=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--time-limit", type=float, default=60)
    arguments = parser.parse_args()
    quieten()
    for case, published in PUBLISHED.items():
        table = gg.compare(
            gg.read(arguments.folder / "cases" / f"{case}.nc"), RUNS, time_limit=arguments.time_limit
        )
        print(
            f"### `{case}`\n\n{markdown(table.assign(published=table.index.map(published.get)))}\n",
            flush=True,
        )
