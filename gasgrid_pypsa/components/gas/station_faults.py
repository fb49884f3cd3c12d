"""What is wrong with compressors, regulators, valves and resistors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes.stations import BYPASS, MODES, REVERSE
from gasgrid_pypsa.components.columns import given, per_name
from gasgrid_pypsa.components.faults import faults_where
from gasgrid_pypsa.components.gas.grid import anywhere
from gasgrid_pypsa.errors import Fault


def station_faults(n: pypsa.Network, stations: xr.Dataset, links: pd.DataFrame) -> Iterator[Fault]:
    """`links` are the gas Links that exist."""
    if stations.sizes["name"]:
        yield from _limit_faults(stations)
        yield from _mode_faults(n, stations)
        yield from _use_faults(n, stations)
    if len(resistors := links.index[links.gas_role == "resistor"]):
        yield from _resistor_faults(n, resistors)


def _limit_faults(stations: xr.Dataset) -> Iterator[Fault]:
    for column in ("ratio", "pressure_drop"):
        low, high = stations[f"{column}_min"], stations[f"{column}_max"]
        yield from faults_where(
            low > high, "Link", f"{column}_min", low, f"at most {column}_max, {{:g}}", high
        )


def _mode_faults(n: pypsa.Network, stations: xr.Dataset) -> Iterator[Fault]:
    names = stations.indexes["name"]
    chosen, least = given(n, "Link", "mode_set", names), given(n, "Link", "p_min_pu", names)
    one_way = (stations.role == "regulator") & ~stations.along_flow
    expected = "at least 0, since a regulator passes gas one way unless it is `two_way` or has a `bypass`"
    yield from faults_where(one_way & (least < 0), "Link", "p_min_pu", least, expected)
    for name in names[columns.flag(n, "Link", "two_way")[names].to_numpy() & ~anywhere(least < 0)]:
        yield Fault("Link", name, "two_way", True, "false, unless p_min_pu is below 0 to allow reverse flow")
    if np.isnan(chosen.data).all():
        return
    unknown = chosen.notnull() & ~chosen.isin(list(MODES.values()))
    yield from faults_where(unknown, "Link", "mode_set", chosen, "-1, 0, 1 or 2")
    for code, column in ((BYPASS, "bypass"), (REVERSE, "two_way")):
        unable = (chosen == code) & ~per_name(columns.flag(n, "Link", column)[names], names)
        yield from faults_where(
            unable, "Link", "mode_set", chosen, f"another mode, unless `{column}` is true"
        )


def _use_faults(n: pypsa.Network, stations: xr.Dataset) -> Iterator[Fault]:
    """PyPSA charges fuel and power on all of a Link's flow, and so on gas that passes by."""
    if not len(names := stations.indexes["name"][anywhere(stations.may_bypass)]):
        return
    uses = anywhere(given(n, "Link", "efficiency", names) != 1)
    for port in n.c["Link"].additional_ports:
        wired = (columns.text(n, "Link", f"bus{port}")[names] != "").to_numpy()
        uses |= wired & anywhere(given(n, "Link", f"efficiency{port}", names) != 0)
    for name in names[uses]:
        advice = "make it `closable`, and put a valve beside it"
        yield Fault(
            "Link", name, "bypass", True, f"false, since bypassed gas would use fuel or power; {advice}"
        )


def _resistor_faults(n: pypsa.Network, names: pd.Index) -> Iterator[Fault]:
    drag, loss, weymouth, diameter = (
        given(n, "Link", key, names) for key in ("drag_factor", "pressure_loss", "weymouth", "diameter")
    )
    fixed = per_name(anywhere(loss.notnull()), names)
    expected = "a drag_factor with a diameter, a weymouth, or a pressure_loss"
    yield from faults_where(
        ~fixed & weymouth.isnull() & (drag * diameter).isnull(), "Link", "drag_factor", drag, expected
    )
    both = fixed & (drag.notnull() | weymouth.notnull())
    yield from faults_where(both, "Link", "pressure_loss", loss, "none beside a drag_factor or weymouth")
    yield from faults_where(fixed & loss.isnull(), "Link", "pressure_loss", loss, "a loss in every snapshot")
