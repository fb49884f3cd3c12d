"""The snapshots of one solve: their weights, and the cycles in which linepack runs."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.columns import DIMS, snapshot_coords
from gasgrid_pypsa.components.record import read_record, recorded_horizon
from gasgrid_pypsa.components.views import Reader, TableView
from gasgrid_pypsa.errors import InputError, name_some

logger = logging.getLogger(__name__)
JUMP_HOURS = 24.0


@dataclass(frozen=True)
class Horizon:
    """Some of a network's snapshots, labelled as the linopy model labels them."""

    positions: np.ndarray
    """Where each snapshot stands in `n.snapshots`."""
    coords: xr.Coordinates
    hours: np.ndarray
    """Elapsed time, which is PyPSA's `stores` weighting."""
    starts: np.ndarray
    """Whether a snapshot is the first of its cycle within this horizon."""
    steady: np.ndarray
    """Whether a snapshot is alone in its cycle, even in the whole network."""
    continues: bool
    """Whether the first snapshot lies inside one of the network's cycles."""

    @classmethod
    def of(cls, n: pypsa.Network, snapshots: pd.Index, cycle: str | int) -> Horizon:
        positions = snapshot_positions(n, snapshots)
        whole = _cycle_starts(n, np.arange(len(n.snapshots)), cycle)
        starts = _cycle_starts(n, positions, cycle)
        starts[1:] |= np.diff(np.cumsum(whole)[positions]) != 0
        return cls(
            positions=positions,
            coords=_coords(n, snapshots, positions),
            hours=n.snapshot_weightings["stores"].to_numpy(float)[positions],
            starts=starts,
            steady=(whole & np.append(whole[1:], True))[positions],
            continues=not whole[positions[0]],
        )

    @classmethod
    def solved(cls, n: pypsa.Network, cycle: str | int = "period") -> Horizon:
        """Return the snapshots that the network's result is for."""
        return cls.of(n, n.snapshots[recorded_horizon(n)[0]], cycle)

    @property
    def previous(self) -> np.ndarray:
        """The index of the snapshot before each; for the first of a cycle, that cycle's last."""
        previous = np.arange(len(self.starts)) - 1
        firsts = np.flatnonzero(self.starts)
        previous[firsts] = np.append(firsts[1:], len(self.starts)) - 1
        return previous

    def array(self, values: np.ndarray) -> xr.DataArray:
        return xr.DataArray(values, coords=self.coords, dims="snapshot")

    def select(self, data: Any) -> Any:
        """Cut an array or Dataset over the network's snapshots down to these."""
        return self.take(data, self.positions) if "snapshot" in data.dims else data

    def take(self, data: Any, indices: np.ndarray) -> Any:
        """Put the entries at `indices` along `snapshot` under this horizon's labels."""
        labels = ["snapshot", "period", "timestep"]
        return data.isel(snapshot=indices).drop_vars(labels, errors="ignore").assign_coords(self.coords)


@dataclass(frozen=True)
class DenseReader:
    """Reads plain arrays over scenario, snapshot and name, with one scenario if the network has none."""

    n: pypsa.Network
    horizon: Horizon

    def shape(self, count: int) -> tuple[int, int, int]:
        return max(len(self.n.scenarios), 1), len(self.horizon.positions), count

    def number(
        self, component: str, column: str, names: pd.Index, default: float | None = None
    ) -> np.ndarray:
        """Read an input. What is not given has the `default`, by default that of the attribute table."""
        if default is None and (attribute := INPUTS.get(component, {}).get(column)):
            default = attribute.default
        return self._by_scenario(self._view(component, names).number(column, default), names)

    def result(self, component: str, column: str, names: pd.Index, fill: float = 0.0) -> np.ndarray:
        return self._by_scenario(self._view(component, names).result(column, fill), names)

    def active(self, component: str, names: pd.Index) -> np.ndarray:
        return self.cut(columns.active(self.n, component, names))

    def dense(self, values: xr.DataArray) -> np.ndarray:
        """Broadcast a DataArray that is already cut to the horizon."""
        sizes = self.shape(values.sizes["name"])
        shape = [size if dim in values.dims else 1 for dim, size in zip(DIMS, sizes, strict=True)]
        data = values.variable.transpose(*DIMS, missing_dims="ignore").to_numpy()
        return np.broadcast_to(data.reshape(shape), sizes)

    def cut(self, values: xr.DataArray) -> np.ndarray:
        """Broadcast a DataArray over all of the network's snapshots."""
        return self.dense(self.horizon.select(values))

    def labelled(self, values: np.ndarray, names: pd.Index) -> xr.DataArray:
        coords = self.horizon.coords.assign(name=pd.Index(names, dtype=object, name="name"))
        if not self.n.has_scenarios:
            return xr.DataArray(values[0], coords=coords, dims=DIMS[1:])
        return xr.DataArray(values, coords.assign(scenario=pd.Index(self.n.scenarios, dtype=object)), DIMS)

    def _view(self, component: str, names: pd.Index) -> TableView:
        return Reader(self.n, None, self.horizon.positions).view(component, names)

    def _by_scenario(self, values: np.ndarray, names: pd.Index) -> np.ndarray:
        shape = self.shape(len(names))
        return np.broadcast_to(values.reshape(len(values), shape[0], len(names)).swapaxes(0, 1), shape)


def starting_level(pipes: xr.Dataset, horizon: Horizon, carried: xr.DataArray | None = None) -> xr.DataArray:
    """Return the linepack before each snapshot where it is given, and NaN where it is another snapshot's."""
    start = pipes.linepack_initial.where(horizon.array(horizon.starts & ~horizon.steady))
    if carried is None:
        return start
    return start.where(horizon.array(np.arange(len(horizon.starts)) > 0), carried)


def snapshot_positions(n: pypsa.Network, snapshots: pd.Index) -> np.ndarray:
    positions = n.snapshots.get_indexer(snapshots)
    if (positions < 0).any() or not len(positions):
        unknown = name_some(snapshots[positions < 0]) or "none"
        raise InputError(f"snapshots: got {unknown}; expected some of the network's snapshots")
    return np.asarray(positions)


def warn_of_weightings(n: pypsa.Network, horizon: Horizon) -> None:
    """Warn where linepack would be stepped by other hours than the timestamps are apart."""
    times = n.snapshots[horizon.positions].get_level_values(-1)
    if not isinstance(times, pd.DatetimeIndex):
        return
    apart, hours = _hours_apart(times, horizon.hours), horizon.hours[:-1]
    if len(wrong := np.flatnonzero(~horizon.starts[1:] & (abs(apart - hours) > 0.01 * hours))):
        logger.warning(
            "Linepack is stepped by the `stores` weighting, which contradicts the timestamps in %d of %d "
            "steps: %s weighs %.4g h, but the next snapshot is %.4g h later. Set the weightings, as in "
            "`n.snapshot_weightings = n.snapshot_weightings / 12` for five minutes.",
            len(wrong),
            len(hours),
            times[wrong[0]],
            hours[wrong[0]],
            apart[wrong[0]],
        )


def steady_snapshots(n: pypsa.Network) -> np.ndarray:
    """Say for each snapshot whether the network marks it as a steady state, as it does a nomination."""
    if not (marked := read_record(n).get("steady_snapshots")):
        return np.zeros(len(n.snapshots), bool)
    return np.asarray(n.snapshots.get_level_values(-1).astype(str).isin(marked))


def cost_weights(n: pypsa.Network, by_period: bool) -> np.ndarray:
    """Return each snapshot's weight in the objective, with its period's if periods are optimised."""
    weights = n.snapshot_weightings["objective"].to_numpy(float)
    if by_period:
        periods = n.snapshots.get_level_values("period")
        return weights * n.investment_period_weightings["objective"].reindex(periods).to_numpy(float)
    return weights


def energy_weights(n: pypsa.Network) -> np.ndarray:
    """Return the hours that each snapshot stands for: its `generators` weighting times its period's years."""
    hours = n.snapshot_weightings["generators"]
    if n.has_periods:
        hours = hours.mul(n.investment_period_weightings["years"], level="period")
    return np.asarray(hours, float)


def _coords(n: pypsa.Network, snapshots: pd.Index, positions: np.ndarray) -> xr.Coordinates:
    """Under linopy's v1 semantics the model labels snapshots by tuples, with the levels beside them."""
    coords = snapshot_coords(snapshots)
    if isinstance(n.snapshots, pd.MultiIndex) and not isinstance(snapshots, pd.MultiIndex):
        chosen = n.snapshots[positions]
        return coords.assign({level: ("snapshot", chosen.get_level_values(level)) for level in chosen.names})
    return coords


def _cycle_starts(n: pypsa.Network, positions: np.ndarray, cycle: str | int) -> np.ndarray:
    snapshots = n.snapshots[positions]
    times = snapshots.get_level_values(-1)
    if isinstance(cycle, int):
        period = _periods(n.snapshots)
        within = pd.Series(period).groupby(period).cumcount().to_numpy()
        new = np.diff(within[positions] // cycle) != 0
    elif cycle == "period" or (cycle == "auto" and not isinstance(times, pd.DatetimeIndex)):
        new = np.zeros(len(positions) - 1, bool)
    elif not isinstance(times, pd.DatetimeIndex):
        raise InputError(
            "linepack_cycle is 'day', but the snapshots are no dates; give a number of snapshots"
        )
    elif cycle == "day":
        new = np.asarray(times.normalize()[1:] != times.normalize()[:-1])
    else:
        new = _jumps(times, n.snapshot_weightings["stores"].to_numpy(float)[positions])
    if cycle == "auto":
        steady = steady_snapshots(n)[positions]
        new = new | steady[1:] | steady[:-1]
    return np.append(True, new | (np.diff(_periods(snapshots)) != 0))


def _periods(snapshots: pd.Index) -> np.ndarray:
    return (
        np.asarray(snapshots.codes[0]) if isinstance(snapshots, pd.MultiIndex) else np.zeros(len(snapshots))
    )


def _jumps(times: pd.DatetimeIndex, hours: np.ndarray) -> np.ndarray:
    """Find where time runs back, or a day or more is left out."""
    apart = _hours_apart(times, hours)
    return (apart <= 0) | (apart - hours[:-1] >= JUMP_HOURS)


def _hours_apart(times: pd.DatetimeIndex, hours: np.ndarray) -> np.ndarray:
    """Return the time from each snapshot to the next. A dropped leap day does not count."""
    step = np.asarray((times[1:] - times[:-1]) / pd.Timedelta(hours=1))
    leap_day = times[:-1].is_leap_year & (times[:-1].day_of_year < 60) & (times[1:].day_of_year > 60)
    return np.asarray(step - 24.0 * (leap_day & (step - 24.0 >= 0.99 * hours[:-1])))
