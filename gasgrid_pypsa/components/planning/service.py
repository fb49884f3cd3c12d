"""Links whose existence the plan decides: candidates, and the Links that candidates replace."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.planning.candidates import (
    Candidates,
    candidate_names,
    period_numbers,
    replaced_links,
)


def planned_links(n: pypsa.Network) -> pd.Index:
    """Name the candidates, and then the Links that they would replace."""
    names, replaced = candidate_names(n, "Link"), pd.Index(replaced_links(n).unique(), dtype=object)
    return names.append(replaced.difference(names, sort=False))


def in_service(n: pypsa.Network, names: pd.Index) -> xr.DataArray:
    """Say where a result's plan lets Links exist. In a network that is not solved, nothing is built."""
    candidates = Candidates.read(n, "Link")
    built = (candidates.built(n) > 0).astype(float)
    table = pd.DataFrame(np.einsum("vk,vtk->tk", built, candidates.shares) > 0, columns=candidates.names)
    replaced = replaced_links(n)
    begun = pd.DataFrame(built.cumsum(axis=0) > 0, columns=candidates.names)[replaced.index]
    kept = ~begun.T.groupby(replaced).any().T
    by_period = pd.concat([table, kept], axis=1).reindex(columns=names, fill_value=True).to_numpy(bool)
    if not n.has_periods:
        return columns.per_name(by_period[0], names)
    coords = columns.snapshot_coords(n.snapshots).assign(name=columns.per_name(names, names).indexes["name"])
    return xr.DataArray(by_period[period_numbers(n)], coords, ("snapshot", "name"))
