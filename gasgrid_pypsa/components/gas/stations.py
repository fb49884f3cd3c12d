"""Stations: the gas Links without an equation, and what each of their modes asks of flow and pressures.

They are compressors, regulators, valves, short pipes and resistors of fixed loss. The model and
`check` both take their rules from here.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import MODES, STATION_ROLES
from gasgrid_pypsa.components.columns import filled, given, per_name

LIMITS = ("inlet_pressure_min", "outlet_pressure_max", "pressure_drop_min", "pressure_drop_max")


class Rule(NamedTuple):
    """at0·p0 + at1·p1 ≤ limit, while a station is in `mode`. Where `limit` is NaN there is no rule."""

    mode: str
    name: str
    at0: Any
    at1: Any
    limit: xr.DataArray

    def excess(self, p0: xr.DataArray, p1: xr.DataArray) -> xr.DataArray:
        return self.at0 * p0 + self.at1 * p1 - self.limit


def is_station(n: pypsa.Network, links: pd.DataFrame) -> np.ndarray:
    """A resistor is a station if its loss is fixed. With a drag it obeys the Weymouth equation."""
    loss = given(n, "Link", "pressure_loss", links.index).notnull()
    fixed = loss.to_numpy().any(axis=tuple(range(loss.ndim - 1)))
    return np.asarray(links.gas_role.isin(STATION_ROLES) | ((links.gas_role == "resistor") & fixed))


def read_stations(n: pypsa.Network, links: pd.DataFrame, shut: xr.DataArray) -> dict[str, xr.DataArray]:
    """Read the limits, and `may_<mode>` for each of `MODES`.

    Where `along_flow` is false, the limits of the mode `open` hold whichever way the gas flows.
    """
    names, role = links.index, links.gas_role.to_numpy(object)
    valve, resistor = role == "valve", role == "resistor"
    data = {column: given(n, "Link", column, names) for column in LIMITS}
    data["closed_drop_max"] = data["pressure_drop_max"].where(per_name(valve, names))
    if resistor.any():
        loss = given(n, "Link", "pressure_loss", names)
        data |= {key: loss.fillna(data[key]) for key in data if "drop" in key}
    least = per_name(np.where(resistor | (role == "regulator"), 0.0, 1.0), names)
    data["ratio_min"] = given(n, "Link", "ratio_min", names).fillna(least)
    data["ratio_max"] = filled(given(n, "Link", "ratio_max", names), 1.0)
    two_way, bypass, closable = (
        columns.flag(n, "Link", key)[names].to_numpy() for key in ("two_way", "bypass", "closable")
    )
    able = {"closed": closable | valve | resistor, "bypass": bypass, "reverse": two_way | resistor}
    chosen = given(n, "Link", "mode_set", names)
    if shut.any():
        chosen = xr.where(shut, MODES["closed"], chosen).transpose(*columns.DIMS, missing_dims="ignore")
    data |= _allowed_modes(chosen, able | {"open": np.ones(len(names), bool)})
    return data | {"role": per_name(role, names), "along_flow": per_name(able["reverse"] | bypass, names)}


def _allowed_modes(chosen: xr.DataArray, able: dict[str, np.ndarray]) -> dict[str, xr.DataArray]:
    """`mode_set` leaves one mode. It can shut any station, `closable` or not."""
    free = np.isnan(chosen.data)
    return {
        f"may_{mode}": chosen.copy(data=np.where(free, able[mode], chosen.data == code))
        for mode, code in MODES.items()
    }


def allowed(stations: xr.Dataset, mode: str) -> xr.DataArray:
    return stations.exists & stations[f"may_{mode}"]


def has_modes(stations: xr.Dataset) -> xr.DataArray:
    """Say where a station can do anything but work forwards."""
    return stations.may_closed | stations.may_bypass | stations.may_reverse


def directions(stations: xr.Dataset, mode: str) -> tuple[Any, Any]:
    """Say whether gas may flow from `bus0` in a mode, and whether to it."""
    return mode in ("open", "bypass"), ~stations.along_flow if mode == "open" else mode != "closed"


def rules(stations: xr.Dataset) -> Iterator[Rule]:
    """Yield the pressure rules of the modes that some station may take."""
    zero = xr.zeros_like(stations.along_flow, float)
    working = [
        ("ratio_min", stations.ratio_min, -1.0, zero),
        ("ratio_max", -stations.ratio_max, 1.0, zero),
        ("inlet_pressure_min", -1.0, 0.0, -stations.inlet_pressure_min),
        ("outlet_pressure_max", 0.0, 1.0, stations.outlet_pressure_max),
        ("pressure_drop_min", -1.0, 1.0, -stations.pressure_drop_min),
        ("pressure_drop_max", 1.0, -1.0, stations.pressure_drop_max),
    ]
    found = [Rule("open", name, inlet, outlet, limit) for name, inlet, outlet, limit in working]
    found += [Rule("reverse", name, outlet, inlet, limit) for name, inlet, outlet, limit in working]
    for mode, limit in (("bypass", zero), ("closed", stations.closed_drop_max)):
        found += [Rule(mode, "fall", 1.0, -1.0, limit), Rule(mode, "rise", -1.0, 1.0, limit)]
    for rule in found:
        if stations[f"may_{rule.mode}"].data.any() and not np.isnan(rule.limit.data).all():
            yield rule
