"""Networks for the simulation's tests and benchmark."""

from functools import cache

import numpy as np
import pandas as pd

from tests.networks import empty_network

METHANE = {"molar_mass": 16.043, "heating_value": 13.9, "compressibility": 1.0}
MW_PER_KG_S = 3.6 * 13.9


@cache
def _blank():
    return empty_network()


def blank():
    """A copy is several times quicker than a new network."""
    return _blank().copy()


def read_grid(folder):
    return (pd.read_csv(folder / f"{table}.csv", index_col="name") for table in ("nodes", "pipes"))


def from_tables(nodes, pipes):
    """Ideal methane in a grid whose tables have the columns of the reference grids."""
    n = empty_network()
    n.add("Carrier", "methane", **METHANE)
    fixed, drawn = nodes.fixed_pressure_bar.to_numpy(), nodes.withdrawal_kg_s[nodes.withdrawal_kg_s != 0]
    n.add("Bus", nodes.index.astype(str), carrier="methane", pressure_min=fixed, pressure_max=fixed)
    n.add("Load", drawn.index.astype(str), bus=drawn.index.astype(str), p_set=drawn.to_numpy() * MW_PER_KG_S)
    ends = {end: pipes[end].astype(str).to_numpy() for end in ("bus0", "bus1")}
    units = {"length": "km", "diameter": "mm", "roughness": "mm"}
    geometry = {column: pipes[f"{column}_{unit}"].to_numpy() for column, unit in units.items()}
    n.add("Link", pipes.index.astype(str), gas_role="pipe", p_nom=np.inf, p_min_pu=-1.0, **ends, **geometry)
    return n


def grid(fixed, links, loads=None, snapshots=None, carriers=None, **limits):
    """`links` maps a name to (bus0, bus1, columns), and a pipe is two-way. The gas is ideal methane."""
    n = blank()
    if snapshots is not None:
        n.set_snapshots(snapshots)
    n.add("Carrier", "methane", **METHANE)
    buses = list(dict.fromkeys([*fixed, *(bus for link in links.values() for bus in link[:2])]))
    bounds = {
        key: [fixed.get(bus, limits.get(key, np.nan)) for bus in buses]
        for key in ("pressure_min", "pressure_max")
    }
    n.add("Bus", buses, carrier=[(carriers or {}).get(bus, "methane") for bus in buses], **bounds)
    rows = []
    for bus0, bus1, columns in links.values():
        role = columns.get("gas_role", "pipe")
        least = 0.0 if role in ("compressor", "regulator") else -1.0
        usual = {"gas_role": role, "p_nom": 1e6, "p_min_pu": least, "efficiency": 1.0, "length": 0.0}
        rows.append({"bus0": bus0, "bus1": bus1} | usual | columns)
    n.add("Link", list(links), **{key: values.to_numpy() for key, values in pd.DataFrame(rows).items()})
    for bus, power in (loads or {}).items():
        n.add("Load", bus, bus=bus, p_set=power)
    return n
