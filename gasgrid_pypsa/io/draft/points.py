"""Where gas enters and leaves, and the balance between the two."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from gasgrid_pypsa.io.assumptions import Assumptions

MOST_IMBALANCE = 1e-3
"""The share of the throughput up to which an imbalance is put down to rounding."""
_NOISE = 1e-9


@dataclass(frozen=True)
class Points:
    """`table` has `is_entry` and Generator columns by name; the others are by snapshot too."""

    table: pd.DataFrame
    low: pd.DataFrame
    """The least injection in MW, so negative at an exit."""
    high: pd.DataFrame

    @property
    def throughput(self) -> float:
        """The most gas that can enter and leave in any snapshot."""
        active = self.table.active.to_numpy(bool)
        supply, demand = self.high.loc[:, active].clip(lower=0), self.low.loc[:, active].clip(upper=0)
        return float(np.minimum(supply.sum(axis=1), -demand.sum(axis=1)).max())


def balanced(points: Points, part_of_bus: pd.Series, assumptions: Assumptions) -> Points:
    """Scale the entries of each connected part, where rounding alone keeps them from meeting its exits."""
    table, low, high = points.table, points.low.to_numpy(), points.high.to_numpy()
    parts = part_of_bus[table.bus].to_numpy(int)
    shape = (len(table), part_of_bus.max() + 1)
    members = sparse.csr_array((table.active.to_numpy(float), (np.arange(len(table)), parts)), shape=shape)
    excess, lack = np.maximum(low @ members, 0), np.maximum(-high @ members, 0)
    entry = (table.is_entry & table.active).to_numpy(bool)
    feed = np.maximum(np.where(excess[:, parts] > 0, low, high), 0) * entry
    with np.errstate(all="ignore"):
        share = np.nan_to_num((lack - excess) / (feed @ members), posinf=np.inf, neginf=-np.inf)
    small = abs(share) <= MOST_IMBALANCE
    _tell(points.low.index, abs(share), small, assumptions)
    factor = 1 + np.where(small, share, 0.0)[:, parts] * (feed > 0)
    return replace(points, low=points.low * factor, high=points.high * factor)


def _tell(snapshots: pd.Index, share: np.ndarray, small: np.ndarray, assumptions: Assumptions) -> None:
    scaled = np.where(small, share, 0.0).max(axis=1)
    assumptions.about(
        snapshots[scaled > _NOISE],
        f"Nominations whose entries are scaled, by at most {100 * scaled.max():.2g} %, to meet their exits "
        "({count}): {names}.",
    )
    assumptions.about(
        snapshots[~small.all(axis=1)],
        f"Nominations whose entries and exits differ by more than {100 * MOST_IMBALANCE:g} % in a connected "
        "part, and which have no solution as they stand ({count}): {names}.",
    )
