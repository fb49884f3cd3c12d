"""Where a physical state of the gas grid differs from the solved one."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.studies.audit.delivery import SLACKS, slack
from gasgrid_pypsa.studies.audit.frozen import series

TOLERANCE = 1e-4
"""A bus is served if it misses less than this share of the greatest withdrawal of its gas."""
REROUTED = 0.01
"""A Link carries another flow if that differs by this share of its own greatest."""
AT_LIMIT = 1e-3  # bar


def noise(n: pypsa.Network, drawn: pd.DataFrame) -> pd.Series:
    """Return for each bus the flow that counts as none."""
    greatest = drawn.abs().max().groupby(n.buses.carrier).transform("max")
    return (TOLERANCE * greatest).clip(lower=1e-4)


def unserved_buses(n: pypsa.Network, drawn: pd.DataFrame) -> pd.DataFrame:
    missing = {kind: slack(n, drawn.columns, kind) for kind in SLACKS}
    either, hours = missing["shortfall"] + missing["surplus"], n.snapshot_weightings["generators"]
    table = pd.DataFrame({kind: hours @ flows for kind, flows in missing.items()})
    table = table.assign(worst=either.max(), snapshot=either.idxmax()).rename_axis("bus")
    return table[table.worst > noise(n, drawn)].sort_values(["shortfall", "surplus"], ascending=False)


def rerouted_links(n: pypsa.Network, flows: pd.DataFrame, drawn: pd.DataFrame) -> pd.DataFrame:
    physical = series(n, "Link", "p0", flows.columns)
    moved = (physical - flows).abs()
    worst = moved.to_numpy().argmax(axis=0), range(flows.shape[1])
    values = {"solved": flows.to_numpy()[worst], "physical": physical.to_numpy()[worst]}
    table = pd.DataFrame(values | {"snapshot": moved.idxmax()}, flows.columns).rename_axis("link")
    least = REROUTED * flows.abs().max() + 10 * n.links.bus0[flows.columns].map(noise(n, drawn))
    return table.loc[moved.max()[moved.max() > least].sort_values(ascending=False).index]


def limits_met(n: pypsa.Network, buses: pd.DataFrame) -> Iterator[str]:
    """Name the pressure limits that the unserved buses stand at, each in its worst snapshot."""
    at = n.snapshots.get_indexer(buses.snapshot), range(len(buses))
    pressure = columns.result(n, "Bus", "pressure", buses.index)
    for column in ("pressure_min", "pressure_max"):
        gap = abs(pressure - columns.given(n, "Bus", column, buses.index)).to_numpy()[at]
        if len(names := buses.index[gap < AT_LIMIT]):
            yield f"{column} is reached at {name_some(names)}."
