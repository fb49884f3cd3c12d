"""A PTDF that the user gives: matching it to the grid, and keeping it between `prepare` and the hook."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.power.branches import Branches
from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.settings import PTDF_GIVEN, Settings

ATTRIBUTE = "_gasgrid_ptdf"
BALANCE_TOLERANCE = 0.02
"""MW that may go missing at a bus for each MW sent, which allows for a PTDF with three decimals."""


def keep_ptdf(n: pypsa.Network, settings: Settings) -> None:
    """Validate the PTDF and keep it on the network object. It is too large for `n.meta`."""
    matrix = None
    if settings.ptdf is not None:
        aligned_ptdf(Branches.read(n, np.arange(0)), settings.ptdf)
        matrix = settings.ptdf.copy()
    if matrix is not None or hasattr(n, ATTRIBUTE):
        setattr(n, ATTRIBUTE, matrix)


def kept_ptdf(n: pypsa.Network, settings: Settings) -> pd.DataFrame | None:
    matrix = getattr(n, ATTRIBUTE, None)
    if settings.ptdf is not None and matrix is None:
        raise InputError(
            f"The network was prepared with a ptdf ('{PTDF_GIVEN}' in its settings), which copies and files "
            "do not keep. Call `gg.prepare(n, ptdf=...)` again."
        )
    return None if settings.ptdf is None else matrix


def aligned_ptdf(everything: Branches, matrix: pd.DataFrame) -> np.ndarray:
    """Return the factors for the branches and buses of the sub-networks with candidates, in their order."""
    if not isinstance(matrix, pd.DataFrame):
        raise InputError(f"ptdf is a {type(matrix).__name__}; expected a DataFrame of branches by buses")
    branches, matrix = everything.planned(), matrix.rename(index=str, columns=str)
    known, needed = everything.table.index, branches.table.index
    if matrix.index.nlevels == 1:
        known, needed = known.get_level_values("name"), needed.get_level_values("name")
        if needed.has_duplicates:
            shared = needed[needed.duplicated()][0]
            raise InputError(f"ptdf: '{shared}' is a Line and a Transformer; label rows (component, name)")
    buses = columns.static_table(branches.n, "Bus").index
    faults = [
        *_label_faults("row", matrix.index, needed, known, "an active Line or Transformer"),
        *_label_faults("column", matrix.columns, branches.buses, buses, "a bus"),
    ]
    if faults:
        raise InputError(faults)
    factors = matrix.loc[needed, branches.buses].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if faults := list(_value_faults(branches, factors)):
        raise InputError(faults)
    return np.asarray(factors)


def _label_faults(
    axis: str, labels: pd.Index, needed: pd.Index, known: pd.Index, kind: str
) -> Iterator[Fault]:
    labels, needed, known = (index.to_flat_index() for index in (labels, needed, known))
    for wrong, expected in (
        (labels[~labels.isin(known)], f"the name of {kind}"),
        (labels[labels.duplicated()], f"one {axis} of this name only"),
        (
            needed[~needed.isin(labels)],
            f"this {axis}, since it is part of the grid with all candidates built",
        ),
    ):
        yield from (Fault(f"ptdf {axis}", str(label), "", None, expected) for label in wrong)


def _value_faults(branches: Branches, factors: np.ndarray) -> Iterator[Fault]:
    """Whatever the slack, power that is sent from one bus to another must arrive: K·PTDF·K = K."""
    for row, column in np.argwhere(~np.isfinite(factors)):
        name, bus = branches.table.index[row][1], branches.buses[column]
        yield Fault("ptdf row", name, f"column '{bus}'", factors[row, column], "a finite number")
    incidence = branches.graph.incidence
    lost = abs(incidence @ np.nan_to_num(factors) @ incidence - incidence.toarray()).max(axis=1)
    for bus in branches.buses[lost > BALANCE_TOLERANCE] if np.isfinite(factors).all() else ():
        yield Fault("ptdf at bus", bus, "", None, "flows that balance, counted from bus0 to bus1")
