"""The port by which a Link's drive draws from its `drive_bus`.

It is a further port of the Link with an efficiency of 0. So plain PyPSA draws nothing there, and finds what
was drawn as that port's result, such as `p2`, in all its balances and statistics.
"""

from __future__ import annotations

from itertools import count

import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import anywhere, given, per_name, put
from gasgrid_pypsa.components.gas.grid import Grid

DRIVE_PORT = "drive_port"
"""The column that holds the number of the port that was added for a Link's drive."""


def drive_buses(n: pypsa.Network, grid: Grid | None = None) -> pd.Series:
    """Return the `drive_bus` of the Links that have one. In a grid, a row takes that of any of its Links."""
    buses = columns.text(n, "Link", "drive_bus")
    buses = buses[buses != ""]
    if grid is None or buses.empty or not grid.shared.sizes["name"]:
        return buses
    rows = grid.shared.row.to_pandas().reindex(buses.index).fillna(buses.index.to_series())
    return buses.groupby(rows.to_numpy(), sort=False).first()


def drive_ports(n: pypsa.Network) -> pd.Series:
    """Return the number of each Link's drive port, as text."""
    ports = columns.text(n, "Link", DRIVE_PORT)
    return ports[ports != ""].str.removesuffix(".0")


def sync_drive_ports(n: pypsa.Network, wanted: pd.Series) -> None:
    """Give the Links of `wanted` a port at their bus, all with one number. Any other loses its own."""
    ports = drive_ports(n)
    if wanted.empty and ports.empty:
        return
    for port, names in ports.groupby(ports).groups.items():
        ours = names[~anywhere(given(n, "Link", f"efficiency{port}", names) != 0)]
        _set(n, ours, {f"bus{port}": "", f"efficiency{port}": 1.0})
    table = n.c["Link"].static
    table[DRIVE_PORT] = ""
    if wanted.empty:
        del table[DRIVE_PORT]
        return
    port = next(k for k in count(2) if (columns.text(n, "Link", f"bus{k}")[wanted.index] == "").all())
    if f"bus{port}" not in table or f"efficiency{port}" not in table:  # PyPSA learns of a port only in `add`
        bus = wanted.iloc[0]
        n.remove(
            "Link",
            n.add(
                "Link",
                DRIVE_PORT + " (new)",
                bus0=bus,
                bus1=bus,
                return_names=True,
                **{f"bus{port}": bus, f"efficiency{port}": 0.0},
            ),
        )
    links = n.c["Link"]
    own = links.defaults.default[links.defaults.index.str.endswith(str(port))]
    for column in links.static.columns.intersection(own.index):
        links.static[column] = links.static[column].fillna(own[column])
    _set(
        n,
        wanted.index,
        {f"bus{port}": wanted.to_numpy(object), f"efficiency{port}": 0.0, DRIVE_PORT: str(port)},
    )


def _set(n: pypsa.Network, names: pd.Index, values: dict[str, object]) -> None:
    for column, value in values.items() if len(names) else ():
        put(n, "Link", column, per_name(pd.Series(value, names).to_numpy(), names))
