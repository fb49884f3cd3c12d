"""The M of TIMES eq. 12 for each candidate and period: the derived one, or the user's."""

from __future__ import annotations

import logging

import numpy as np

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.planning.candidates import period_numbers
from gasgrid_pypsa.components.power.branches import Branches, flow_limit
from gasgrid_pypsa.components.power.throughput import throughput
from gasgrid_pypsa.errors import Fault, InputError, name_some
from gasgrid_pypsa.physics.big_m import angle_bounds

logger = logging.getLogger(__name__)


def valid_big_m(branches: Branches, present: np.ndarray) -> np.ndarray:
    """Return (angle bound + phase shift) / (x · s_nom_max) by snapshot and branch, and 0 for no candidate.

    `present` says where a branch exists or, as a candidate, may exist.
    """
    shifts = abs(np.array(branches.shift_range())).max(axis=0)
    spans, candidate = _spans(branches, shifts), branches.candidate
    periods, bounds = period_numbers(branches.n)[branches.positions], np.zeros(branches.shape[1:])
    for period in np.unique(periods):
        now = periods == period
        sure, possible = present[:, now].all(axis=(0, 1)), present[:, now].any(axis=(0, 1))
        widest, shift = (values[:, now].max(axis=(0, 1)) for values in (spans, shifts))
        unsure = possible & (candidate | ~sure)
        angles = angle_bounds(branches.graph, widest, sure & ~candidate, unsure) + shift
        bounds[now] = np.where(possible & candidate, angles, 0.0)
    bounds[:, candidate] /= abs(branches.reactance[candidate]) * branches.given("s_nom_max")[0, 0, candidate]
    return bounds


def chosen_big_m(branches: Branches, valid: np.ndarray) -> tuple[np.ndarray, bool]:
    """Let the column `big_m` win over the valid M. Also say whether every M is still valid."""
    own, needed, labels = branches.given("big_m", np.nan)[0, 0], valid.max(axis=0), branches.table.index
    expected = (
        "a number, since none can be derived: lines between its ends have no limit, nor has the power "
        "that can reach them. Give those lines a finite s_nom_max"
    )
    if (unbounded := np.isinf(needed) & np.isnan(own)).any():
        raise InputError(
            Fault(component, name, "big_m", None, expected) for component, name in labels[unbounded]
        )
    if (low := own < needed * (1 - 1e-9)).any():
        logger.warning(
            "big_m of candidates %s is below the valid one (%s). Left unbuilt they may still limit the "
            "flows, so the result may be too dear and has no lower bound.",
            name_some(labels[low].get_level_values("name")),
            ", ".join(f"{value:.6g}" for value in needed[low][:5]),
        )
    return np.where(np.isnan(own), valid, own), not low.any()


def _spans(branches: Branches, shifts: np.ndarray) -> np.ndarray:
    """Return the greatest angle across each branch: x·capacity + shift, or `v_ang_max` where that holds."""
    capacity = flow_limit(branches.given("s_max_pu", 1.0), branches.nominal("s_nom_max"))
    if np.isinf(capacity).any():
        capacity = np.where(np.isinf(capacity), _greatest_flow(branches, shifts), capacity)
    spans = flow_limit(abs(branches.reactance), capacity) + shifts
    carriers = columns.static_table(branches.n, "Line").carrier
    is_ac = branches.table.index.isin([("Line", name) for name in carriers.index[carriers == "AC"]])
    limited = is_ac | (branches.table.index.get_level_values("component") == "Transformer")
    limited &= branches.reactance == branches.table.x_pu_eff.to_numpy()
    return np.where(limited, np.minimum(spans, np.radians(branches.given("v_ang_max", np.inf))), spans)


def _greatest_flow(branches: Branches, shifts: np.ndarray) -> np.ndarray:
    """No line carries more than all that is injected, with each phase shifter as an injection of shift/x.

    That holds because flow runs from high angles to low, so not with a negative reactance.
    """
    reactance, shift = branches.reactance, shifts.max(axis=(0, 1))
    driven = np.divide(shift, reactance, out=np.full(len(shift), np.inf), where=reactance > 0)
    part = branches.graph.parts[branches.graph.start]
    totals = np.zeros(part.max() + 1)
    np.add.at(totals, part, np.where((reactance == 0) & (shift == 0), 0.0, driven))
    return np.asarray(throughput(branches) + totals[part])
