"""Add-on grids, border limits and costs on flows (TIMES grid features, section 3.3)."""

from __future__ import annotations

from gasgrid_pypsa.components.regions.zones import regional_columns
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.regions.allocation import define_allocation
from gasgrid_pypsa.model.regions.border import define_border_limits
from gasgrid_pypsa.model.regions.flow_costs import define_flow_costs


def define_regions(c: Context) -> None:
    if not regional_columns(c.n):
        return
    define_allocation(c)
    define_border_limits(c)
    define_flow_costs(c)
