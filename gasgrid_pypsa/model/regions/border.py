"""Simplified N-1 security: a region may use only a share of its border capacity."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gasgrid_pypsa.components.regions.faults import UNBOUNDED_BORDER
from gasgrid_pypsa.components.regions.ports import alike, availability, nominal_column, zone_ports
from gasgrid_pypsa.components.regions.zones import Zones
from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.regions.capacity import branch_capacity
from gasgrid_pypsa.model.regions.terms import Terms, add_rows, dense, inflows


def define_border_limits(c: Context) -> None:
    """±Σ_l inflow(l) ≤ border_share · Σ_l availability±(l) · capacity(l), over the branches l of a border.

    TIMES grid features, 3.3.2, where the share is GR_XBND.
    """
    zones = Zones.read(c.n, "region").having(c.n, "border_share")
    if zones.names.empty:
        return
    ports, given = zone_ports(c.n, zones), dense(c, zones.value(c.n, "border_share"))
    ports, share = ports[ports.crossing], np.nan_to_num(given.to_numpy())
    net_imports = inflows(c, ports).into(ports.row)
    for name, direction in (("imports", 1), ("exports", -1)):
        parts, fixed = [net_imports.times(direction)], np.zeros(share.shape)
        for rows, built, size in _available(c, ports, direction):
            parts.append(built.into(rows).times(-share))
            np.add.at(fixed.T, rows, size.T)
        add_rows(c, f"Region-border-{name}", parts, "<=", share * fixed, given.notnull())


def _available(
    c: Context, ports: pd.DataFrame, direction: int
) -> Iterator[tuple[np.ndarray, Terms, np.ndarray]]:
    """Yield the zones of some branches, and the variable and the fixed part of what each can carry."""
    for component, port, names, positions in alike(ports):
        capacity = branch_capacity(c, component, names)
        labels, coefficients, size = (
            part.transpose("scenario", "snapshot", "name", ..., missing_dims="ignore").to_numpy()
            for part in (capacity.vars, capacity.coeffs, capacity.const)
        )
        if len(unbounded := names[np.isinf(size).reshape(-1, len(names)).any(axis=0)]):
            column = nominal_column(component)
            raise InputError(Fault(component, name, column, np.inf, UNBOUNDED_BORDER) for name in unbounded)
        rows, flat = np.repeat(np.arange(len(names)), labels.shape[-1]), (*labels.shape[:-2], -1)
        per_unit = dense(c, availability(c.n, component, port, names, direction)).to_numpy()
        built = Terms(rows, labels.reshape(flat), coefficients.reshape(flat)).times(per_unit)
        yield ports.row.to_numpy()[positions], built, np.nan_to_num(size) * per_unit
