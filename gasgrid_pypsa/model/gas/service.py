"""Whether a gas Link is in service: by the plan, or by PyPSA's commitment and maintenance."""

from __future__ import annotations

import linopy
import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import per_name
from gasgrid_pypsa.components.gas.outages import switches
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.investment import SERVICE

OPEN = "Link-open"


def define_switches(c: Context) -> None:
    """o = status · (1 − maintenance), with 1 and 0 for a Link that lacks either."""
    parts = [
        each.exists & each.switched for each in (c.grid.pipes, c.grid.compressors) if each.switched.any()
    ]
    if not parts:
        return
    where = xr.concat([c.dense(part) for part in parts], "name")
    committable, maintainable = switches(c.n, names := where.indexes["name"]).values()
    if committable.any() and c.model.variables["Link-status"].type.startswith("Continuous"):
        raise InputError(
            f"Gas Links {name_some(names[committable])} are committable, and cannot be partly shut; "
            "leave out linearized_unit_commitment"
        )
    on, always = (1, c.add_variables(OPEN, where, 0, 1)), per_name(1.0 * ~committable, names)
    status = [(-1, _of(c, "Link-status", names, committable))] if committable.any() else []
    out = [(1, _of(c, "Link-maintenance", names, maintainable))] if maintainable.any() else []
    c.add_constraints(f"{OPEN}-status", [on, *status], "<=", always, where)
    c.add_constraints(f"{OPEN}-maintenance", [on, *out], "<=", 1, where)
    c.add_constraints(f"{OPEN}-least", [on, *status, *out], ">=", always, where)


def service_of(c: Context, links: xr.Dataset) -> linopy.Variable:
    """Return s, which is 1 in service and else 0. It is absent for Links that are sure to be in service."""
    names = links.indexes["name"]
    first, *others = (
        _of(c, key, names, names.isin(c.model.variables[key].indexes["name"]) & links[flag].to_numpy())
        for key, flag in ((SERVICE, "planned"), (OPEN, "switched"))
        if key in c.model.variables
    )
    return first.where(c.dense(links.planned), others[0]) if others else first


def _of(c: Context, variable: str, names: pd.Index, chosen: np.ndarray) -> linopy.Variable:
    return columns.pick(c.model.variables[variable], names, names).where(c.dense(per_name(chosen, names)))
