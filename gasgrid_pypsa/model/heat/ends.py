"""Keeping the optimiser from heat that no one paid for, and saying where it may still find some."""

from __future__ import annotations

import logging

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.columns import DIMS
from gasgrid_pypsa.components.heat.companions import Account, attached
from gasgrid_pypsa.components.heat.grid import WaterGrid
from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.physics.graph import Graph
from gasgrid_pypsa.physics.heat import FREEZING, HOTTEST

logger = logging.getLogger(__name__)


def define_heat_closure(c: Context, water: WaterGrid, stores: Account, start: np.ndarray, warn: bool) -> None:
    """Σ e(last) = Σ e(first) in each cycle, over the junctions of one grid that start from steady state.

    The optimiser chooses that state, and would choose a hot one. A grid with a supply of fixed
    temperature, or with no plant, has to follow its input instead.
    """
    firsts = np.flatnonzero(c.horizon.starts)
    lasts, parts = c.horizon.previous[firsts], _parts(water, firsts)
    steered = np.isin(parts, parts[..., _plant_buses(water) & ~water.is_supply])
    holds = water.capacity[:, firsts] > 0
    free = steered & ~np.isin(parts, parts[..., water.is_supply])
    closed = holds & free & np.isnan(start[:, firsts])
    if warn and len(names := water.buses[(holds & ~closed)[:, ~c.horizon.steady[firsts]].any(axis=(0, 1))]):
        logger.warning(
            "The water at buses %s need not end with the heat that it starts with, and the difference is "
            "free. `gg.check` states it; a temperature_min in the last snapshot limits it.",
            name_some(names),
        )
    chosen = (closed & (lasts > firsts)[:, None])[..., stores.owners]
    if chosen.any():
        energy = c.model.variables["Store-e"].labels.sel(name=stores.names)
        labels = (
            energy.transpose(*DIMS, missing_dims="ignore")
            .to_numpy()
            .reshape(len(chosen), -1, len(stores.names))
        )
        _add_equal_sums(
            c, parts[..., stores.owners][chosen], labels[:, lasts][chosen], labels[:, firsts][chosen]
        )


def warn_of_open_limits(water: WaterGrid) -> None:
    limited = ~np.isnan(water.of_buses("temperature_min") + water.of_buses("temperature_max"))
    unlimited = (water.bus_exists & ~limited & np.isnan(water.fixed)).any(axis=(0, 1))
    if len(names := water.buses[unlimited & _plant_buses(water)]):
        message = "Buses %s have a plant but lack a temperature limit, so the water may take %g to %g K."
        logger.warning(message, name_some(names), FREEZING, HOTTEST)


def _plant_buses(water: WaterGrid) -> np.ndarray:
    """Say which junctions have anything but Loads and pipes."""
    return water.buses.isin([bus for kind, _, ends in attached(water) if kind != "Load" for bus in ends])


def _parts(water: WaterGrid, firsts: np.ndarray) -> np.ndarray:
    """Number the connected grids, with other numbers in each scenario and cycle."""
    exists, circuit, size = water.pipe_exists[:, firsts], water.circuit, len(water.buses)
    copy, pipe = np.nonzero(exists.reshape(-1, exists.shape[-1]))
    graph = Graph(
        copy * size + circuit.start[pipe], copy * size + circuit.end[pipe], exists[..., 0].size * size
    )
    return graph.parts.reshape(*exists.shape[:2], size)


def _add_equal_sums(c: Context, groups: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """Add Σ left = Σ right for each group, given the variables' labels."""
    rows = np.unique(groups, return_inverse=True)[1]
    terms = pd.Series(rows).groupby(rows).cumcount().to_numpy()
    labels = np.full((rows.max() + 1, terms.max() + 1, 2), -1)
    labels[rows, terms] = np.column_stack([left, right])
    signs = np.where(labels == -1, 0.0, [1.0, -1.0])
    data = {
        key: (("cycle", compat.TERM), x.reshape(len(x), -1))
        for key, x in (("vars", labels), ("coeffs", signs))
    }
    sums = linopy.LinearExpression(xr.Dataset(data, coords={"cycle": np.arange(len(labels))}), c.model)
    c.model.add_constraints(sums, "=", 0, name="heat_closure")
