"""The helper that adds water pipes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.gas.add import Names, add_links


def add_water_pipes(
    n: pypsa.Network, names: Names, bus0: Any, bus1: Any, water_flow: Any, **attributes: Any
) -> pd.Index:
    """Add district heating pipes that carry `water_flow` kg/s from `bus0` to `bus1`, and return their names.

    Give `length` (km) and `diameter` (mm), and `heat_transfer` in W/(m K) for a wall that loses heat.
    Without them a pipe only passes water on, as a heat exchanger does. Broadcasts like `n.add`.
    """
    defaults = {"carrier": "water pipe", "p_nom": np.inf, "p_min_pu": -1.0}
    ends = {"bus0": bus0, "bus1": bus1, "water_flow": water_flow}
    return add_links(n, names, "", defaults | ends | attributes)
