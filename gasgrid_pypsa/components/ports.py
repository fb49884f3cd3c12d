"""Where components meet buses. A port is what follows "bus" in a column's name: "", "0", "1" and so on."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd
import pypsa

from gasgrid_pypsa.components.columns import static_table

_BUS_COLUMN = re.compile(r"bus\d*")


def port_numbers(table: Any) -> list[str]:
    """List the ports of a table, or of anything else that has `columns`, in their order."""
    found = (column[3:] for column in map(str, table.columns) if _BUS_COLUMN.fullmatch(column))
    return sorted(found, key=lambda port: int(port or 0))


def bus_columns(table: pd.DataFrame) -> pd.DataFrame:
    return table[[f"bus{port}" for port in port_numbers(table)]]


def every_port(n: pypsa.Network) -> Iterator[tuple[str, str, pd.Series]]:
    """Yield each component and port, with the bus of each name that uses it. A shunt moves no energy."""
    for component in sorted((n.one_port_components | n.branch_components) - {"ShuntImpedance"}):
        table, is_branch = static_table(n, component), component in n.branch_components
        for port in port_numbers(table) if len(table) else ():
            buses = table[f"bus{port}"]
            if bool(port) == is_branch and len(buses := buses[buses.fillna("") != ""]):
                yield component, port, buses


def rate_column(component: str, port: str) -> str:
    """Name the column that turns dispatch into what enters the port's bus. Where none does, it is ±1."""
    if not port:
        return "sign"
    if component == "Process":
        return f"rate{port}"
    return f"efficiency{'' if port == '1' else port}" if component == "Link" and port != "0" else ""
