"""Defaults for HiGHS that follow from a problem's numbers. Users' own options win over them."""

from __future__ import annotations

from typing import Any

import numpy as np

from gasgrid_pypsa import strategy

LARGE_COST, AIMED_COST, LEAST_COST = 1e6, 1e3, 1e-2
SUB_MIP_HEURISTICS = (
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
)


def cost_scale(cost: np.ndarray) -> float:
    """Return a power of two that brings large costs down, as far as the small ones allow.

    Years of weight on a rationing price make costs on which the simplex method stalls.
    """
    sizes = abs(cost[cost != 0])
    if not sizes.size or sizes.max() <= LARGE_COST:
        return 1.0
    return float(2 ** np.ceil(np.log2(min(max(AIMED_COST / sizes.max(), LEAST_COST / sizes.min()), 1))))


def highs_options(integers: int, columns: int) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if 0 < integers <= strategy.EXHAUSTIVE_UP_TO_INTEGERS and columns <= strategy.EXHAUSTIVE_UP_TO_COLUMNS:
        options["mip_rel_gap"] = 1e-8
    if 0 < integers <= min(strategy.FEW_INTEGERS, strategy.FEW_INTEGERS_SHARE * columns):
        options |= dict.fromkeys(SUB_MIP_HEURISTICS, False)
    return options
