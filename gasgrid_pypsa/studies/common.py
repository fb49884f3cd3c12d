"""Studies solve copies, and leave the user's network as it is."""

from __future__ import annotations

import copy

import pandas as pd
import pypsa


def without_model(n: pypsa.Network) -> pypsa.Network:
    """Copy all but the model of an earlier solve, which may hold a solver that cannot be copied."""
    return copy.deepcopy(n, {id(n._model): None})


MOST_ROWS = 10


def shown(table: pd.DataFrame) -> str:
    return table.to_string(float_format="{:,.1f}".format, index_names=False, na_rep="-")
