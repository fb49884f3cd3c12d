"""What each rule of `check` yields, and the tolerances that the rules share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr

PRESSURE_TOLERANCE = 1e-3  # bar
FLOW_TOLERANCE = 1e-5  # of the greatest flow


class Measure(NamedTuple):
    """How far each component is beyond one rule. NaN counts as infinitely far."""

    name: str
    excess: xr.DataArray
    limit: float
    unit: str


def beyond(values: xr.DataArray, low: xr.DataArray | float, high: xr.DataArray | float) -> xr.DataArray:
    return np.maximum(np.maximum(low - values, values - high), 0.0)  # type: ignore[return-value]


def tolerated_flow(flows: np.ndarray | float) -> float:
    """Return the MW that count as no flow beside these."""
    return float(np.clip(FLOW_TOLERANCE * np.nan_to_num(np.abs(flows)).max(initial=0), 1e-6, 0.1))
