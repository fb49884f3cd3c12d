"""Muñoz et al.'s active pipe (eqs. 6 and 16): 0 ≤ q and q² ≤ W²·(p1² − p0²).

That is the ordinary law from `bus1` to `bus0`, on a helper flow v ≥ q. So the grid holds such a pipe
with its ends swapped, and every method's pipe law serves it unchanged.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns

_PAIRS = (("bus0", "bus1"), ("head0", "head1"), ("inlet_min", "outlet_min"), ("inlet_max", "outlet_max"))


def is_active_pipe(n: pypsa.Network, names: pd.Index) -> np.ndarray:
    return np.asarray(columns.text(n, "Link", "pipe_law")[names] == "active")


def turned(links: pd.DataFrame, active: np.ndarray) -> pd.DataFrame:
    return links.assign(bus0=links.bus0.mask(active, links.bus1), bus1=links.bus1.mask(active, links.bus0))


def as_given(pipes: xr.Dataset) -> xr.Dataset:
    """Swap the ends back, for users."""
    if not pipes.is_active_pipe.any():
        return pipes
    swaps = [pair for one, other in _PAIRS for pair in ((one, other), (other, one))]
    return pipes.assign(
        {key: xr.where(pipes.is_active_pipe, pipes[other], pipes[key]) for key, other in swaps}
    )
