"""A user's own columns, such as `owner`: those that neither PyPSA nor this package declares."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import CARRIER_SHARE, INPUTS, OUTPUTS, is_numbered_result
from gasgrid_pypsa.components.gas.add import DERIVED_CAPACITY
from gasgrid_pypsa.components.gas.auxiliary import MARK_COLUMN, auxiliary_names, rationing_names
from gasgrid_pypsa.components.gas.drives import DRIVE_PORT
from gasgrid_pypsa.components.planning.candidates import HELD_LIFETIME

_INTERNAL = {MARK_COLUMN, DERIVED_CAPACITY, DRIVE_PORT, HELD_LIFETIME, "geometry", *compat.NEWER}
_INTERNAL |= {"v_nom"}  # PyPSA copies it to the Lines, and does not declare it there


def declared_columns(n: pypsa.Network, component: str) -> set[str]:
    """Return the inputs, results and bookkeeping columns of PyPSA and of this package."""
    ours = {*INPUTS.get(component, ()), *OUTPUTS.get(component, ())}
    return ours | {*n.c[component].defaults.index} | _INTERNAL


def own_names(n: pypsa.Network, component: str, names: Iterable[object] | None = None) -> list[str]:
    """Return those of the component's columns, or of these names, that are the user's own."""
    declared = declared_columns(n, component)
    ported = {name.rstrip("01") for name in declared} if component in ("Link", "Process") else set()
    return [
        name
        for name in (n.c[component].static.columns if names is None else names)
        if isinstance(name, str)
        and name not in declared
        and not (name[-1:].isdigit() and name.rstrip("0123456789") in ported)
        and not (name.startswith(("_", "gasgrid_", CARRIER_SHARE)) or is_numbered_result(name))
    ]


def own_columns(n: pypsa.Network, component: str) -> pd.DataFrame:
    """Return them by name: numbers with NaN where none is given, and all else as text with "".

    The Generator that rations a Load has the columns of that Load.
    """
    table = columns.static_table(n, component)[own_names(n, component)]
    if component == "Generator" and (headers := own_names(n, "Load")):
        loads = columns.static_table(n, "Load")[headers]
        loads = loads.set_axis(rationing_names(loads.index))
        if len(added := loads.index.intersection(auxiliary_names(n, component))):
            table = pd.concat([table.drop(added), loads.loc[added]]).loc[table.index]
    return pd.DataFrame({name: _typed(cells) for name, cells in table.items()}, table.index)


def fill_own_text(n: pypsa.Network) -> None:
    """A component that is added later has NaN in a column of text, and NetCDF cannot hold that mix."""
    for c in n.components:
        for name in own_names(n, c.name) if len(c.static) else ():
            cells = c.static[name]
            if cells.hasnans and pd.api.types.infer_dtype(cells, skipna=True) == "string":
                c.static[name] = cells.fillna("")


def _typed(cells: pd.Series) -> pd.Series:
    kind = pd.api.types.infer_dtype(cells, skipna=True)
    if kind in ("integer", "floating", "mixed-integer-float"):
        return pd.to_numeric(cells).astype(int if kind == "integer" and not cells.hasnans else float)
    return columns.as_text(cells)
