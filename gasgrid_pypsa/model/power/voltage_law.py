"""Kirchhoff's voltage law on real plus virtual flows, on cycles or on the PTDF."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
import xarray as xr

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.power.branches import Branches
from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.model.context import Context, remove_rows
from gasgrid_pypsa.model.expressions import Terms, variable_labels
from gasgrid_pypsa.physics import power_flow
from gasgrid_pypsa.physics.graph import Forest

logger = logging.getLogger(__name__)

VIRTUAL = "Virtual{}-flow"
NAME = "Virtual-Kirchhoff-Voltage-Law"
ROUNDING = 1e-12
"""A computed distribution factor below this is zero but for rounding."""
PTDF_TOLERANCE = 1e-6


@dataclass(frozen=True)
class FullGrid:
    """The grid with every branch in it, whether it is built, not yet built or retired."""

    branches: Branches

    @cached_property
    def forest(self) -> Forest:
        return self.branches.graph.forest(avoided=self.branches.candidate)

    @cached_property
    def cycle_reactance(self) -> np.ndarray:
        """The greatest reactance on each cycle."""
        greatest = _row_maxima(self.forest.cycles * self.branches.reactance)
        return np.where(greatest > 0, greatest, abs(self.branches.reactance).max())

    @cached_property
    def virtual_reactance(self) -> np.ndarray:
        """x̂, the greatest reactance on any cycle of a branch, and 0 for a branch on none.

        The model's variable is the virtual flow times x/x̂. It is then of the size of real flows,
        however short the candidate is.
        """
        return _row_maxima(self.forest.cycles.T * self.cycle_reactance)

    @property
    def index(self) -> pd.Index:
        """Name each cycle after the branch that closes it."""
        closing = self.branches.table.index[self.forest.chords]
        return pd.Index(closing.map(" ".join), dtype=object, name="cycle")


def define_cycle_law(c: Context, grid: FullGrid) -> None:
    """Around each cycle of the full grid, Σ ±(x·(flow + virtual flow) + shift) = 0."""
    cycles = sp.diags_array(1 / grid.cycle_reactance) @ grid.forest.cycles
    flows = (cycles * grid.branches.reactance, branch_labels(c, grid.branches, "{}-s"))
    _add_law(c, grid, [flows], cycles)


def define_ptdf_law(c: Context, grid: FullGrid, given: np.ndarray | None) -> bool:
    """flow + virtual flow = PTDF · (injection + K · virtual flow), which is TIMES eq. 9 put into eq. 10.

    It is stated for the branches outside a spanning forest. The bus balances settle the others, and a
    second equation for them would contradict those at the slightest rounding of the PTDF.
    Returns whether the PTDF is that of the reactances.
    """
    branches, chords = grid.branches, grid.forest.chords
    _require_reactances(branches)
    own = sp.eye_array(len(branches.table), format="csr")[chords]
    circling = power_flow.circulation(grid.forest, branches.reactance)[chords]
    if given is None:
        factors, matches = power_flow.ptdf(grid.forest, branches.reactance)[chords], True
    else:
        factors = given[chords]
        implied = own.toarray() - factors @ branches.graph.incidence
        circling, matches = implied, _compare(grid, abs(implied - circling))
    flows = branch_labels(c, branches, "{}-s")
    terms = [(own, flows), (-_without_noise(factors), _define_injections(c, branches, flows))]
    per_angle = _without_noise(circling / branches.reactance * grid.cycle_reactance[:, None])
    _add_law(c, grid, terms, sp.csr_array(per_angle / grid.cycle_reactance[:, None]))
    return matches


def _add_law(c: Context, grid: FullGrid, terms: list, per_angle: sp.sparray) -> None:
    """Complete the rows by what adds to the angle across a branch: its virtual flow and its phase shift."""
    branches = grid.branches
    optimised = branch_labels(c, branches, "{}-phase_shift")
    virtual = (per_angle * grid.virtual_reactance, branch_labels(c, branches, VIRTUAL))
    fixed = np.where(optimised == -1, branches.shift_range()[0], 0.0)
    rhs = -(per_angle @ fixed.reshape(-1, fixed.shape[-1]).T).T.reshape(*fixed.shape[:-1], -1)
    _add_equations(c, NAME, grid.index, [*terms, virtual, (per_angle * np.radians(1), optimised)], rhs)


def _define_injections(c: Context, branches: Branches, flows: np.ndarray) -> np.ndarray:
    """Add each bus's net injection, a = K·flow (TIMES eq. 2), and return its labels."""
    buses = pd.Index(branches.buses, dtype=object, name="name")
    everywhere = over_time(c, np.ones((*flows.shape[:-1], len(buses)), bool), buses)
    labels = c.add_variables("GridBus-injection", everywhere).labels.data.reshape(*flows.shape[:-1], -1)
    terms = [(sp.eye_array(len(buses)), labels), (-branches.graph.incidence, flows)]
    _add_equations(c, "GridBus-injection", buses, terms, 0.0)
    return np.asarray(labels)


def _require_reactances(branches: Branches) -> None:
    expected = "a reactance other than 0, without which there is no PTDF; or use line_formulation 'cycles'"
    if len(missing := branches.table.index[branches.reactance == 0]):
        raise InputError(Fault(component, name, "x", 0.0, expected) for component, name in missing)


def _compare(grid: FullGrid, difference: np.ndarray) -> bool:
    if difference.max() <= PTDF_TOLERANCE:
        return True
    logger.warning(
        "The given ptdf is up to %.3g from that of the reactances, at %s. It is used as it is, but big-M "
        "and `check` follow the reactances, so the result has no lower bound.",
        difference.max(),
        grid.index[difference.max(axis=1).argmax()],
    )
    return False


def _without_noise(values: np.ndarray) -> np.ndarray:
    return np.where(abs(values) < ROUNDING, 0.0, values)


def _row_maxima(matrix: sp.sparray) -> np.ndarray:
    entries, greatest = sp.coo_array(matrix), np.zeros(matrix.shape[0])
    np.maximum.at(greatest, entries.row, abs(entries.data))
    return greatest


def branch_labels(c: Context, branches: Branches, pattern: str) -> np.ndarray:
    """Return the labels of a variable such as "{}-s" for all branches, with -1 where there is none."""
    labels = np.full(branches.shape, -1)
    for component, names, places in branches.by_component():
        labels[..., places] = variable_labels(c, pattern.format(component), names)
    return labels


def over_time(c: Context, values: np.ndarray, index: pd.Index) -> xr.DataArray:
    """Label an array whose axes are scenario, snapshot and `index`."""
    like = c.dense(xr.DataArray(np.zeros(len(index)), [index]))
    return like.copy(data=values.reshape(like.shape))


def _add_equations(
    c: Context, name: str, index: pd.Index, terms: list[tuple[Any, np.ndarray]], rhs: Any
) -> None:
    """Add Σ matrix · variables = rhs, a row for each of `index`. Terms are matrices and variable labels."""
    right = over_time(c, np.broadcast_to(rhs, (*terms[0][1].shape[:-1], len(index))).astype(float), index)
    parts = (Terms.product(matrix, labels.reshape(*right.shape[:-1], -1)) for matrix, labels in terms)
    c.model.add_constraints(Terms.join(c, parts).expression(right, c.model), "=", right, name=name)


def drop_rows_with(c: Context, name: str, labels: np.ndarray) -> None:
    """Take the rows that hold any of these variables out of one of PyPSA's constraints."""
    if name in c.model.constraints:
        own, factors = compat.terms_of(rows := c.model.constraints[name])
        remove_rows(rows, (np.isin(own, labels[labels != -1]) & (factors != 0)).any(axis=-1))
