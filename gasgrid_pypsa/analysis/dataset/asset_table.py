"""The Dataset's variables over `asset` as one table, with a row for each asset and period."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gasgrid_pypsa.analysis.dataset.variables import CAPITAL_TERMS

COLUMNS = (
    *("component", "name", "kind", "carrier", "bus0", "bus1", "period", "capacity", "built", "unit"),
    *("length", "diameter", "power", "capital_cost", "operating_cost", "cost"),
)
TEXTS = ("component", "name", "kind", "carrier", "bus0", "bus1", "unit")


def asset_table(
    values: Mapping[str, np.ndarray], labels: Mapping[str, pd.Index], probability: np.ndarray
) -> pd.DataFrame:
    """List what is in service or costs something, and then the remainders.

    `values` have all their declared dimensions. `labels` has no period if the network has none.
    """
    capacity, terms = values["asset_capacity"], labels.get("cost_term", pd.Index([]))
    numbers = {key: values[f"asset_{key}"] for key in ("capacity", "built", "power")}
    costs = np.full((*capacity.shape, 2), np.nan)
    if len(terms):
        is_capital = terms.isin(CAPITAL_TERMS)
        costs = (
            np.tensordot(probability, np.nan_to_num(values["asset_cost"]), 1) @ np.c_[is_capital, ~is_capital]
        )
    numbers |= {"capital_cost": costs[..., 0], "operating_cost": costs[..., 1], "cost": costs.sum(axis=-1)}
    period, place = np.nonzero((capacity > 0) | np.nan_to_num(costs).any(axis=-1))
    table = {key: values[f"asset_{key}"][place] for key in (*TEXTS, "length", "diameter")}
    table |= {key: array[period, place] for key, array in numbers.items()}
    periods = labels["period"].to_numpy(float) if len(labels["period"]) else np.array([np.nan])
    rows = pd.DataFrame(table | {"period": periods[period]})
    if len(names := labels.get("remainder", ())):
        rest = dict.fromkeys(TEXTS, "") | {
            "name": names,
            "kind": "remainder",
            "cost": values["remainder_cost"],
        }
        rows = pd.concat([rows, pd.DataFrame(rest)], ignore_index=True)
    return rows[list(COLUMNS)].astype({"period": "Int64"} | dict.fromkeys(TEXTS, object))
