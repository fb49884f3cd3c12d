"""Studies solve copies, and leave the user's network as it is."""

from __future__ import annotations

import pandas as pd

MOST_ROWS = 10


def shown(table: pd.DataFrame) -> str:
    return table.to_string(float_format="{:,.1f}".format, index_names=False, na_rep="-")
