"""The helper that adds water pipes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.gas.add import Names, add_links, only_given
from gasgrid_pypsa.components.record import unchanged_on_error


@unchanged_on_error
def add_water_pipes(
    n: pypsa.Network,
    names: Names,
    bus0: Any,
    bus1: Any,
    water_flow: Any,
    *,
    length: Any = None,
    diameter: Any = None,
    heat_transfer: Any = None,
    **attributes: Any,
) -> pd.Index:
    """Add district heating pipes as Links.

    Without `length` and `diameter` a pipe only passes water on, as a heat exchanger does. As in `n.add`,
    each argument is one value, one for each name, or a time series.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place.
    names : str or list of str
        Names that no other Link has.
    bus0, bus1 : str or list of str
        The buses at the two ends.
    water_flow : float
        The mass flow from `bus0` to `bus1`, in kg/s.
    length : float, optional
        In km.
    diameter : float, optional
        The inner diameter in mm.
    heat_transfer : float, optional
        The heat that a metre of pipe loses for each K above its surroundings, in W/(m K). By default 0.
    **attributes
        Any other Link column.

    Returns
    -------
    pandas.Index
        The names of the new Links.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> _ = n.add("Bus", ["plant", "town"], carrier="heat")
    >>> _ = gg.add_water_pipes(n, "supply", "plant", "town", 50.0, length=2.0, diameter=200.0)
    >>> n.links.water_flow.to_dict()
    {'supply': 50.0}
    """
    attributes |= only_given(length=length, diameter=diameter, heat_transfer=heat_transfer)
    defaults = {"carrier": "water pipe", "p_nom": np.inf, "p_min_pu": -1.0}
    ends = {"bus0": bus0, "bus1": bus1, "water_flow": water_flow}
    return add_links(n, names, "", defaults | ends | attributes)
