"""District heating: temperatures, and the heat that they move, store and lose."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gasgrid_pypsa.components.heat import companions
from gasgrid_pypsa.components.heat.grid import WaterGrid
from gasgrid_pypsa.components.record import recorded_horizon
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.heat import balance
from gasgrid_pypsa.model.heat.ends import define_heat_closure, warn_of_open_limits


def define_heat(c: Context) -> bool:
    """Add the water grid, if there is one. Say whether it goes on from an earlier window's temperatures."""
    if (whole := WaterGrid.read(c.n)) is None:
        return False
    accounts = companions.accounts(whole)
    if missing := companions.missing_companions(c.n, accounts):
        raise InputError(
            f"The model has no {name_some(missing)}. Call `gg.prepare(n)` after the last change to the "
            "network, and before `n.optimize`."
        )
    water = replace(whole, horizon=c.horizon)
    carried = companions.carried_temperature(water)
    balance.define_temperature(c, water)
    balance.define_heat_transport(c, water)
    if companions.LOSS in accounts:
        balance.define_heat_loss(c, water, accounts[companions.LOSS])
    if companions.FEED in accounts:
        balance.define_water_feed(c, water, accounts[companions.FEED])
    if companions.STORED in accounts:
        start = water.starting(carried)
        balance.define_stored_heat(c, water, accounts[companions.STORED], start)
        given = not np.isnan(water.initial).all()
        warned = carried is not None and (given or recorded_horizon(c.n)[1])  # by a window before
        define_heat_closure(c, water, accounts[companions.STORED], start, warn=not warned)
    if carried is None:
        warn_of_open_limits(water)
    return carried is not None
