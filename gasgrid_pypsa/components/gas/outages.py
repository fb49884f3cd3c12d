"""Gas Links that are out: by flow limits of 0, or by PyPSA's commitment and maintenance.

Such a Link is shut. It ties no pressures, and a pipe keeps the gas that it holds.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import anywhere, given, per_name
from gasgrid_pypsa.components.planning.candidates import planned_links
from gasgrid_pypsa.errors import Fault


def switches(n: pypsa.Network, names: pd.Index) -> dict[str, np.ndarray]:
    """Say which Links the optimiser may take out, by each of PyPSA's two switches."""
    committable, maintainable = (
        anywhere(given(n, "Link", column, names) > 0) for column in ("committable", "maintainable")
    )
    if maintainable.any():
        maintainable = maintainable & anywhere(given(n, "Link", "maintenance_pu", names) >= 1)
    return {"committable": committable, "maintainable": maintainable}


def is_switched(n: pypsa.Network, names: pd.Index) -> xr.DataArray:
    return per_name(np.logical_or(*switches(n, names).values()), names)


def is_optional(links: xr.Dataset) -> xr.DataArray:
    """Say which of a grid's Links are in service only if the optimiser says so."""
    return links.planned | links.switched


def switched_off(n: pypsa.Network, names: pd.Index) -> xr.DataArray:
    """Say where a result has taken Links out."""
    committable, maintainable = (per_name(each, names) for each in switches(n, names).values())
    status = columns.result(n, "Link", "status", names, fill=1.0)
    return ((status < 0.5) & committable) | (
        (columns.result(n, "Link", "maintenance", names) > 0.5) & maintainable
    )


def switch_faults(n: pypsa.Network, links: pd.DataFrame) -> Iterator[Fault]:
    """A switch shuts one whole pipe or station of a known size."""
    for column, chosen in switches(n, links.index).items():
        if not chosen.any():
            continue
        label = columns.text(n, "Link", "pipe")[links.index]
        reasons = {
            "extendable": links.p_nom_extendable,
            "made of modules": links.p_nom_mod > 0,
            "a candidate, or replaced by one": links.index.isin(planned_links(n)),
            "one of several in its pipe": (label != "") & label.duplicated(keep=False),
        }
        for reason, wrong in reasons.items():
            for name in links.index[chosen & np.asarray(wrong, bool)]:
                expected = f"false on a gas Link that is {reason}; put a valve in series, and switch that"
                yield Fault("Link", name, column, True, expected)
