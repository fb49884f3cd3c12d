"""`outage` and `rank_outages`: given elements fail at a given time, and nobody saw it coming."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components.columns import given
from gasgrid_pypsa.components.failures import Names, Outages, Part, as_list, outage_sets
from gasgrid_pypsa.components.gas.auxiliary import store_names
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.gas.real_gas import linepack_range
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.errors import Fault, label, suggestion
from gasgrid_pypsa.model.hook import stored_pipes
from gasgrid_pypsa.optimization.options import Request
from gasgrid_pypsa.optimization.tasks import Arrays, Checkpoints, Runner, Task, workplace_faults
from gasgrid_pypsa.settings import Settings, takes_settings
from gasgrid_pypsa.studies.audit.redispatch import positions_between
from gasgrid_pypsa.studies.common import refuse
from gasgrid_pypsa.studies.security.response import Intact, release_operator
from gasgrid_pypsa.studies.security.results import Outage, OutageRanking, study_dataset, with_survival
from gasgrid_pypsa.studies.security.steps import Steps
from gasgrid_pypsa.studies.security.system import SETTINGS, Dispatch, elements_of, parse
from gasgrid_pypsa.studies.security.window import ride_out

logger = logging.getLogger(__name__)

RECOVERY = 24.0  # h


@takes_settings(without=Settings.model_fields.keys() - SETTINGS)
def outage(
    n: pypsa.Network,
    failed: Names,
    start: Any = None,
    duration: float | None = None,
    *,
    linepack_before: Mapping[str, float] | pd.Series | None = None,
    recovery: float = RECOVERY,
    **keywords: Any,
) -> Outage:
    """Let some elements fail without warning, and find who is cut, and when.

    Until `start` the system follows its dispatch. From then on it knows when the repair will be, and makes
    the cuts that cost least by `rationing_price`, each as late as it can.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is not changed. If it is solved, its sizes and levels count.
    failed : str or list of str
        The Generators, Links, Lines, Transformers, StorageUnits or Stores that fail together.
    start : snapshot or str, optional
        The first snapshot of the outage. By default the network's first.
    duration : float, optional
        Hours until the repair, which end with a snapshot. By default until the snapshots end.
    linepack_before : dict, optional
        The MWh in some or all pipes at `start`, in place of the dispatch's.
    recovery : float, default 24
        Hours after the repair that are studied too, as far as there are snapshots.
    method : {'exact', 'transport'}, default 'exact'
        `transport` takes pipelines as plain capacities.
    time_limit : float, optional
        Seconds for the dispatch, if the network has none, and as many for the response.
    **keywords
        The solver's keywords of `optimize`, for the same two.

    Returns
    -------
    Outage
        Each class's survival time, the cuts, the pressures and the plants' output.

    Raises
    ------
    InputError
        If the network or a keyword is wrong.

    Examples
    --------
    This illustrative pipe holds 1,000 MWh, and about 600 at the least pressure. So it lasts three hours.

    >>> n = pypsa.Network(snapshots=range(8))
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=100, linepack_per_bar=20)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=120)
    >>> result = gg.outage(n, "well", start=0, duration=6, linepack_before={"pipe": 1000})
    >>> result.classes.survival_time.tolist(), round(result.summary.gas_lost)
    ([3.0], 320)
    """
    names = as_list(failed)
    scope = Scope(start, duration, linepack_before, recovery)
    study = Study.of(n, {" + ".join(names): names}, "failed", scope, keywords, [])
    return study.ranking(Runner(study.request.solvers))[" + ".join(names)]


@takes_settings(without=Settings.model_fields.keys() - SETTINGS)
def rank_outages(
    n: pypsa.Network,
    start: Any = None,
    duration: float | None = None,
    *,
    outages: Outages = True,
    linepack_before: Mapping[str, float] | pd.Series | None = None,
    recovery: float = RECOVERY,
    cores: int = 1,
    checkpoints: str | Path | None = None,
    **keywords: Any,
) -> OutageRanking:
    """Study each single `outage` in turn, and rank them by survival time and energy lost.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is not changed.
    start : snapshot or str, optional
        As for `outage`.
    duration : float, optional
        As for `outage`.
    outages : bool, list or dict, default True
        True is every element in turn. A list holds names, or sets of names that fail together, and a dict
        labels such sets.
    linepack_before : dict, optional
        As for `outage`.
    recovery : float, default 24
        As for `outage`.
    cores : int, default 1
        How many processes solve the outages. With several, a script needs a `__main__` guard.
    checkpoints : str or pathlib.Path, optional
        A folder for the solved outages, from which a later call resumes.
    method : {'exact', 'transport'}, default 'exact'
        `transport` takes pipelines as plain capacities.
    time_limit : float, optional
        Seconds for the dispatch, if the network has none, and as many for each outage.
    **keywords
        The solver's keywords of `optimize`.

    Returns
    -------
    OutageRanking
        A `table` with the worst outage first. Indexed by a name, it gives that `Outage`.

    Raises
    ------
    InputError
        If the network or a keyword is wrong.

    Examples
    --------
    >>> n = pypsa.Network(snapshots=range(8))
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=100, linepack_per_bar=20)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=120)
    >>> gg.rank_outages(n, start=1, duration=6).table.survival_time.to_dict()
    {'pipe': 0.0, 'well': 3.0}
    """
    faults, scope = (
        workplace_faults("Outage", cores, checkpoints),
        Scope(start, duration, linepack_before, recovery),
    )
    study = Study.of(n, outages, "outages", scope, keywords, faults)
    return study.ranking(Runner(study.request.solvers, int(cores), Checkpoints.at(checkpoints)))


@dataclass(frozen=True)
class Scope:
    """When the outage is, and what it starts from."""

    start: Any = None
    duration: float | None = None
    linepack_before: Mapping[str, float] | pd.Series | None = None
    recovery: float = RECOVERY

    def positions(self, n: pypsa.Network, settings: Settings) -> tuple[np.ndarray, int]:
        """Return the snapshots to study, and how many of them the outage lasts."""
        for key, value in (
            ("duration", 0 if self.duration is None else self.duration),
            ("recovery", self.recovery),
        ):
            if isinstance(value, bool) or not isinstance(value, Real) or not float(value) >= 0:
                refuse([Fault("Outage", "", key, value, "a number of hours")])
        first = positions_between(n.snapshots, slice(self.start, None), "start")[0]
        starts = np.append(Horizon.of(n, n.snapshots, settings.linepack_cycle).starts, True)
        ends = np.cumsum(
            n.snapshot_weightings["stores"].iloc[first : first + 1 + starts[first + 1 :].argmax()].to_numpy()
        )
        duration = ends[-1] if self.duration is None else self.duration
        if not (is_end := np.isclose(ends, duration)).any():
            near = " or ".join(f"{end:g}" for end in np.sort(ends[np.argsort(abs(ends - duration))[:2]]))
            expected = f"hours that end with a snapshot, such as {near}"
            if duration > ends[-1]:
                expected = f"at most {ends[-1]:g} h, after which the snapshots end or jump"
            refuse([Fault("Outage", "", "duration", duration, expected)])
        count = min(np.searchsorted(ends, duration + self.recovery - 1e-9) + 1, len(ends))
        if (
            count == 1
            and not starts[first : first + 2].all()
            and len(stored_pipes(Grid.read(n).existing(), settings))
        ):
            if len(ends) == 1:  # a model of one snapshot is a steady state
                refuse(
                    [Fault("Outage", "", "start", str(self.start), "a snapshot that has another after it")]
                )
            count = 2
        return first + np.arange(count), int(is_end.argmax()) + 1

    def stated(self, n: pypsa.Network, first: int, settings: Settings) -> pd.Series:
        """Return the stated linepack, which must be what a pipe can hold."""
        if self.linepack_before is None:
            return pd.Series(dtype=float)
        grid = Grid.read(n).existing()
        if not isinstance(self.linepack_before, Mapping | pd.Series) or not len(self.linepack_before):
            refuse(
                [Fault("Outage", "", "linepack_before", self.linepack_before, "MWh by the name of a pipe")]
            )
        pipes, stated = stored_pipes(grid, settings), pd.Series(self.linepack_before).rename(str)
        expected = "the name of a pipe whose linepack is modelled"
        unknown = stated.index.difference(pipes)
        refuse(
            Fault("Outage", "", "linepack_before", name, expected + suggestion(name, pipes))
            for name in unknown
        )
        own = grid.pipes.sel(name=stated.index).isel(snapshot=first, missing_dims="ignore")
        least, most = (limit.to_pandas() for limit in linepack_range(own))
        values = pd.to_numeric(stated, errors="coerce")
        fits = (values >= least * (1 - 1e-6)) & (values <= most * (1 + 1e-6))
        fits |= (values >= 0) & np.asarray(own.extendable | own.blended)
        expected = "{:.6g} to {:.6g} MWh, which it holds at its pressure limits"
        refuse(
            Fault("Link", name, "linepack_before", stated[name], expected.format(least[name], most[name]))
            for name in stated.index[~fits]
        )
        return values


@dataclass(frozen=True)
class Study:
    intact: Intact
    dispatch: Dispatch
    request: Request
    sets: dict[str, list[Part]]
    count: int
    """How many snapshots an outage lasts."""

    @classmethod
    def of(
        cls,
        n: pypsa.Network,
        outages: Outages,
        key: str,
        scope: Scope,
        keywords: dict[str, Any],
        faults: list[Fault],
    ) -> Study:
        request = parse(n, "Outage", keywords, faults)
        positions, count = scope.positions(n, request.settings)
        unknown = Fault(
            "Outage", "", key, None, "the name of a Generator, Link, Line, Transformer or storage"
        )
        known = elements_of(n)[0]
        if not outage_sets(n, outages, known, known.values(), unknown):
            refuse([Fault("Outage", "", key, None, "some elements that fail")])
        stated = scope.stated(n, positions[0], request.settings)
        dispatch = Dispatch.of(n, positions, request, keywords, stated)
        existing = elements_of(dispatch.n)[1]
        sets = outage_sets(dispatch.n, outages, known, existing, unknown)
        refuse(
            Fault("Outage", "", key, name, "an element that is active and has a size")
            for name, parts in sets.items()
            if not set(parts) & set(existing)
        )
        failing = {str(part): [part] for parts in sets.values() for part in parts}
        intact = Intact.of(Steps.of(dispatch, failing, request), dispatch, request.settings.method)
        return cls(intact, dispatch, request, sets, count)

    def tasks(self) -> list[Task]:
        parts = list(dict.fromkeys(part for parts in self.sets.values() for part in parts))
        limit = self.request.settings.time_limit
        return [
            Task(None, ride_out, (self.intact, np.array([part in own for part in parts]), self.count, limit))
            for own in self.sets.values()
        ]

    def ranking(self, runner: Runner) -> OutageRanking:
        try:
            found = [each for _, each in runner.run("Outages", self.tasks(), len(self.sets))]
        finally:
            release_operator()
        result = OutageRanking(with_survival(self._dataset(found)))
        for note in result.notes:
            logger.warning("%s", note)
        return result

    def _dataset(self, found: list[Arrays]) -> xr.Dataset:
        n, intact, steps = self.dispatch.n, self.intact, self.intact.steps
        data = study_dataset("outage", self.dispatch, self.request.settings)
        data.coords["outage"] = np.array(list(self.sets), object)
        x, by_load = np.array([each["x"] for each in found]), ("snapshot", "load")
        data.coords["is_gas"] = "load", steps.failures.gas.is_gas_load
        data.update(
            {
                "is_out": ("snapshot", np.arange(len(steps.hours)) < self.count),
                "demand": (by_load, steps.demand),
                "unserved": (("outage", *by_load), np.array([each["cuts"] for each in found])),
                "unserved_intact": (by_load, intact.cuts),
                "result_kind": ("outage", np.array([str(each["kind"]) for each in found], object)),
                "ride_through": ("outage", [float(each["lasts"]) for each in found]),
                "gap": ("outage", [float(each["gap"]) for each in found]),
                "max_pressure_error": ("outage", [float(each["error"]) for each in found]),
            }
        )
        for name, dim, (names, read) in self._series():
            data.coords[dim] = np.array(names, object)
            data[name], data[f"{name}_intact"] = (
                (("outage", "snapshot", dim), read(x)),
                (("snapshot", dim), read(intact.x)),
            )
        least = given(n, "Bus", "pressure_min", data.bus.to_index()).to_numpy()
        data["pressure_min"] = ("snapshot", "bus"), np.broadcast_to(least, data.pressure_intact.shape)
        unsolved = int(np.isnan(x).any(axis=(1, 2)).sum())
        lost = f"{unsolved} outages have snapshots without a solution. All their demand counts as lost."
        return data.assign_attrs(
            start=label(n.snapshots[0]),
            duration=float(steps.hours[: self.count].sum()),
            notes="\n".join([*self.dispatch.notes, *[lost] * (unsolved > 0)]),
        )

    def _series(self) -> Iterator[tuple[str, str, tuple[pd.Index, Any]]]:
        """Yield each result's name and dimension, its labels, and how to read it from the columns."""
        n, steps = self.dispatch.n, self.intact.steps

        def named(item: str) -> pd.Series:
            return pd.Series(steps.at(item), steps.columns["name"].to_numpy()[steps.at(item)])

        pressure, stores = named("Bus-pressure"), named("Store-e")
        yield "pressure", "bus", (pressure.index, lambda x: x[..., pressure.to_numpy()])
        pipes = named("Link-linepack").index
        ends = stores[store_names(pipes)].to_numpy().reshape(2, -1)
        yield "linepack", "pipe", (pipes, lambda x: x[..., ends].sum(axis=-2))
        fuel = steps.failures.gas.plants
        plants = pd.Index(steps.columns["name"].to_numpy()[fuel], dtype=object)
        curved = named("Link-p1").reindex(plants, fill_value=-1).to_numpy()
        efficiency = n.get_switchable_as_dense("Link", "efficiency")[plants].to_numpy()
        yield (
            "output",
            "plant",
            (plants, lambda x: np.where(curved >= 0, -x[..., curved], efficiency * x[..., fuel])),
        )
