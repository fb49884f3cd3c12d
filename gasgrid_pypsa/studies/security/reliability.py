"""`reliability`: loss of load under random failures."""

from __future__ import annotations

import logging
import secrets
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components.failures import misspelt_rates, outage_sets, rates_of
from gasgrid_pypsa.components.horizon import snapshot_positions
from gasgrid_pypsa.errors import Fault, InputError, name_some
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.tasks import Arrays, Checkpoints, Runner, Task, workplace_faults
from gasgrid_pypsa.settings import Settings, takes_settings
from gasgrid_pypsa.studies.common import refuse
from gasgrid_pypsa.studies.security.response import Intact, release_operator
from gasgrid_pypsa.studies.security.results import Reliability, customers, study_dataset
from gasgrid_pypsa.studies.security.sampling import BATCH, MEASURES, Sampler, run_batch
from gasgrid_pypsa.studies.security.steps import Steps
from gasgrid_pypsa.studies.security.system import FOUND_DISPATCH, SETTINGS, Dispatch, elements_of, parse

logger = logging.getLogger(__name__)

MODEL_SETTINGS = SETTINGS - {"time_limit"}
MOST_SAMPLES = 10_000_000
ENOUGH_LOSSES = 20
"""With fewer samples that lose more than the intact system, a standard error says little."""


@takes_settings(without=Settings.model_fields.keys() - SETTINGS)
def reliability(
    n: pypsa.Network,
    snapshots: Sequence[Any] | pd.Index | None = None,
    *,
    samples: int = 1000,
    seed: int | None = 0,
    relative_error: float | None = None,
    cores: int = 1,
    checkpoints: str | Path | None = None,
    **keywords: Any,
) -> Reliability:
    """Estimate the loss of load of gas and power, by sequential Monte Carlo over `mttf` and `mttr`.

    Each sample is one pass over the snapshots. The system follows its dispatch until something fails. It then
    serves what it can in each snapshot, from linepack and storage too, and cuts by `rationing_price`.

    Parameters
    ----------
    n : pypsa.Network
        The network, with or without gas, which is not changed. If it is solved, its sizes and levels count.
    snapshots : sequence, optional
        Snapshots that follow each other, in one investment period. By default all.
    samples : int, default 1000
        How many passes to draw, or with `relative_error` the most.
    seed : int or None, default 0
        The draws depend on this, the snapshots, and each element's name and rates. None picks a seed.
    relative_error : float, optional
        Stop once the standard error of each carrier's EENS is at most this share of it.
    cores : int, default 1
        How many processes run samples. With several, a script needs a `__main__` guard.
    checkpoints : str or pathlib.Path, optional
        A folder for finished samples, from which a later call resumes, also with more `samples`.
    method : {'exact', 'transport'}, default 'exact'
        `transport` takes pipelines as plain capacities, under the same draws.
    time_limit : float, optional
        Seconds for the dispatch, if the network has none.
    **keywords
        The solver's keywords of `optimize`, for that dispatch.

    Returns
    -------
    Reliability
        LOLE, EENS and events by carrier, bus and customer class, and their causes.

    Raises
    ------
    InputError
        If the network or a keyword is wrong, or nothing has an `mttf`.

    Examples
    --------
    This illustrative unit is out a tenth of the time, so 10 of 100 hours are lost.

    >>> n = pypsa.Network(snapshots=range(100))
    >>> n.add("Bus", "grid", carrier="AC")
    >>> n.add("Generator", "unit", bus="grid", p_nom=80, mttf=45, mttr=5)
    >>> n.add("Load", "town", bus="grid", p_set=50)
    >>> power = gg.reliability(n, samples=400, seed=1).summary.loc["AC"]
    >>> bool(abs(power.lole - 10) < 3 * power.lole_error)
    True
    """
    faults = [*workplace_faults("Reliability", cores, checkpoints), *_faults(samples, seed, relative_error)]
    study = Study.of(n, snapshots, secrets.randbits(31) if seed is None else seed, keywords, faults)
    runner, tasks = Runner(Solvers(), int(cores), Checkpoints.at(checkpoints)), study.tasks(int(samples))
    try:
        with closing(runner.run(f"Batches of {BATCH} samples", tasks, len(tasks))) as batches:
            result = Reliability(study.dataset((found for _, found in batches), relative_error))
    finally:
        release_operator()
    for note in result.notes:
        logger.warning("%s", note)
    return result


def _faults(samples: object, seed: object, relative_error: object) -> Iterator[Fault]:
    def is_whole(value: object, least: int, most: int) -> bool:
        return (
            isinstance(value, int | np.integer)
            and not isinstance(value, bool)
            and least <= int(value) <= most
        )

    if not is_whole(samples, 2, MOST_SAMPLES):
        yield Fault("Reliability", "", "samples", samples, f"a whole number from 2 to {MOST_SAMPLES:,}")
    if seed is not None and not is_whole(seed, 0, 2**63 - 1):
        yield Fault("Reliability", "", "seed", seed, "a whole number, at least 0")
    if relative_error is not None and not (isinstance(relative_error, float) and 0 < relative_error < 1):
        yield Fault(
            "Reliability", "", "relative_error", relative_error, "a share between 0 and 1, such as 0.05"
        )


@dataclass(frozen=True)
class Study:
    """All that the samples need, and the names for their figures."""

    sampler: Sampler
    dispatch: Dispatch
    loads: pd.DataFrame
    components: list[str]
    settings: Settings

    @classmethod
    def of(
        cls,
        n: pypsa.Network,
        snapshots: Sequence[Any] | pd.Index | None,
        seed: int,
        keywords: dict[str, Any],
        faults: list[Fault],
    ) -> Study:
        request = parse(n, "Reliability", keywords, faults)
        refuse(misspelt_rates(n))
        positions = _positions(n, snapshots)
        unknown = Fault("Reliability", "", "", None, "")
        if rates_of(n, outage_sets(n, True, (known := elements_of(n)[0]), known.values(), unknown)).empty:
            raise InputError(
                "Nothing can fail. Give `mttf` and `mttr`, in hours, to some Generators, Links or Lines"
            )
        dispatch = Dispatch.of(n, positions, request, keywords)
        elements = outage_sets(dispatch.n, True, known, elements_of(dispatch.n)[1], unknown)
        if (rates := rates_of(dispatch.n, elements)).empty:
            raise InputError("Nothing can fail, since all that has an `mttf` is inactive or of size 0")
        if dispatch.source != FOUND_DISPATCH and (idle := sorted(keywords.keys() - MODEL_SETTINGS)):
            dispatch.notes.append(f"No dispatch had to be solved, so {name_some(idle)} had no effect.")
        failing = {name: elements[name] for name in rates.index}
        intact = Intact.of(Steps.of(dispatch, failing, request), dispatch, request.settings.method)
        loads = customers(dispatch.n)
        groups = np.hstack([np.eye(len(names))[codes] for codes, names in _groupings(loads).values()])
        weights = dispatch.n.snapshot_weightings["generators"].to_numpy(float)
        sampler = Sampler.of(intact, rates, weights, groups, int(seed))
        return cls(sampler, dispatch, loads, [parts[0][0] for parts in failing.values()], request.settings)

    def tasks(self, samples: int) -> list[Task]:
        sizes = np.diff([*range(0, samples, BATCH), samples]).tolist()
        return [Task(None, run_batch, (self.sampler, batch, size)) for batch, size in enumerate(sizes)]

    def dataset(self, batches: Iterable[Arrays], relative_error: float | None) -> xr.Dataset:
        """Add up the batches in their order, until the error is small enough."""
        sampler, tally = self.sampler, Tally(self.sampler)
        for batch in batches:
            tally.add(batch)
            if relative_error is not None and tally.is_within(relative_error):
                break
        data = study_dataset("reliability", self.dispatch, self.settings)
        means, errors, first = tally.mean("measures"), tally.error("measures"), 0
        for level, (_, names) in _groupings(self.loads).items():
            own, first = slice(first, first + len(names)), first + len(names)
            prefix = "" if level == "carrier" else f"{level.removeprefix('customer_')}_"
            for suffix, values in (("", means), ("_error", errors)):
                for measure, row in zip(MEASURES, values[:, own], strict=True):
                    table = pd.Series(row, names.set_names(["carrier", level][-names.nlevels :])).to_xarray()
                    data[prefix + measure + suffix] = table.reindex_like(data)
        data.coords["bus_carrier"] = (
            "bus",
            self.loads.groupby("bus").carrier.first()[data.bus.data].to_numpy(object),
        )
        data.coords["element"] = sampler.rates.index.to_numpy(object)
        data.coords["component"] = "element", np.array(self.components, object)
        carriers, weights = sampler.groups[:, : data.sizes["carrier"]], sampler.weights
        data.update(
            {
                "demand": ("carrier", weights @ sampler.intact.steps.demand @ carriers),
                "eens_intact": ("carrier", weights @ sampler.intact.cuts @ carriers),
                "eens_due_to_gas": ("carrier", tally.mean("for_gas")),
                "eens_due_to_gas_error": ("carrier", tally.error("for_gas")),
                "eens_unsolved": ("carrier", tally.mean("unsolved")),
                "element_eens": (("element", "carrier"), tally.mean("caused")),
                "element_eens_error": (("element", "carrier"), tally.error("caused")),
                **{key: ("element", sampler.rates[key].to_numpy()) for key in sampler.rates},
                "lolp": (("snapshot", "carrier"), tally.by_snapshot[0] / tally.count),
                "unserved": (("snapshot", "carrier"), tally.by_snapshot[1] / tally.count),
                "sample_lole": (("sample", "carrier"), np.concatenate(tally.samples)[:, 0]),
                "sample_eens": (("sample", "carrier"), np.concatenate(tally.samples)[:, 1]),
                "sample_unsolved": ("sample", np.concatenate(tally.unsolved)),
            }
        )
        return data.assign_attrs(
            samples=tally.count,
            seed=sampler.seed,
            hours=float(weights.sum()),
            unsolved_samples=int((data.sample_unsolved > 0).sum()),
            solved_share=float(tally.mean("solves") / len(weights)),
            max_pressure_error=max(tally.worst, sampler.intact.error)
            if self.settings.has_pressure
            else np.nan,
            result_kind=_kind(sampler.intact, self.settings),
            notes="\n".join([*self.dispatch.notes, *self._notes(data, tally, relative_error)]),
        )

    def _notes(self, data: xr.Dataset, tally: Tally, relative_error: float | None) -> Iterator[str]:
        if count := int((data.sample_unsolved > 0).sum()):
            yield (
                f"{count} of {tally.count} samples have snapshots without a solution. All their demand "
                "counts as lost, which is `eens_unsolved`."
            )
        if relative_error is not None and not tally.is_within(relative_error):
            yield f"{tally.count} samples are too few for a relative error of {relative_error:g}."
        for carrier, losses in zip(data.carrier.data, tally.losses, strict=True):
            if not losses:
                yield f"No failure cut '{carrier}' in {tally.count} samples, though some may."
            elif losses < ENOUGH_LOSSES:
                yield (
                    f"Failures cut '{carrier}' in only {losses} of {tally.count} samples, so its standard "
                    "errors may be far too small."
                )
        steps, rates = self.sampler.intact.steps, self.sampler.rates
        if len(mostly := rates.index[rates.mttr > rates.mttf]):
            yield f"{name_some(mostly)} are out most of the time. Are `mttf` and `mttr` swapped, or rates?"
        if len(steps.state) and len(brief := rates.index[rates.mttr < steps.hours.mean()]):
            yield (
                f"The mttr of {name_some(brief)} is shorter than a snapshot. An outage counts for whole "
                "snapshots, so storage bridges fewer of them than it would."
            )


def _kind(intact: Intact, settings: Settings) -> str:
    if not settings.has_pressure and len(intact.steps.failures.gas.element):
        return "no physics"
    is_linear = (
        not any(pattern.nonlinear for pattern in intact.steps.patterns) and not intact.steps.integer.any()
    )
    return f"{'proven' if is_linear else 'local'} optimum in each snapshot"


def _positions(n: pypsa.Network, snapshots: Sequence[Any] | pd.Index | None) -> np.ndarray:
    positions = snapshot_positions(n, n.snapshots if snapshots is None else pd.Index(snapshots))
    if (np.diff(positions) != 1).any():
        raise InputError("snapshots: expected some that follow each other, since outages last")
    if n.has_periods and n.snapshots[positions].unique(0).size > 1:
        period = n.snapshots[positions[-1]][0]
        raise InputError(
            "snapshots: expected those of one investment period, such as "
            f"`n.snapshots[n.snapshots.get_level_values('period') == {period}]`"
        )
    return positions


def _groupings(loads: pd.DataFrame) -> dict[str, tuple[np.ndarray, pd.Index]]:
    classes = pd.MultiIndex.from_frame(loads[["carrier", "customer_class"]])
    return {
        "carrier": loads.carrier.factorize(),
        "bus": loads.bus.factorize(),
        "customer_class": classes.factorize(),
    }


class Tally:
    """Sums over samples, taken from the first sample's figures lest their squares lose the variance."""

    SUMMED = ("measures", "for_gas", "unsolved", "caused", "solves")

    def __init__(self, sampler: Sampler) -> None:
        self.count, self.worst, self.carriers = 0, 0.0, sampler.intact.carrier.max() + 1
        self.intact = sampler.weights @ sampler.intact.cuts @ sampler.groups[:, : self.carriers]
        self.first: Arrays = {}
        self.sums: Arrays = {}
        self.by_snapshot, self.losses = np.zeros((2, 1, 1)), np.zeros(self.carriers, int)
        self.samples: list[np.ndarray] = []
        self.unsolved: list[np.ndarray] = []

    def add(self, batch: Arrays) -> None:
        for key in self.SUMMED:
            values = batch[key] - self.first.setdefault(key, batch[key][0])
            self.sums[key] = self.sums.get(key, 0.0) + np.array([values.sum(axis=0), (values**2).sum(axis=0)])
        self.samples.append(batch["measures"][:, :2, : self.carriers].copy())
        self.unsolved.append(batch["unsolved_hours"])
        self.losses += (self.samples[-1][:, 1] > self.intact * (1 + 1e-6)).sum(axis=0)
        self.by_snapshot = self.by_snapshot + batch["by_snapshot"]
        self.count, self.worst = (
            self.count + len(batch["error"]),
            max(self.worst, float(batch["error"].max())),
        )

    def mean(self, key: str) -> np.ndarray:
        return np.asarray((self.first[key] + self.sums[key][0] / self.count).clip(min=0))

    def error(self, key: str) -> np.ndarray:
        total, squares = self.sums[key]
        return np.asarray(
            np.sqrt((squares - total**2 / self.count).clip(min=0) / (self.count - 1) / self.count)
        )

    def is_within(self, share: float) -> bool:
        """A carrier that failures have never cut has no say, but some carrier must have been."""
        mean, error = (each("measures")[1, : self.carriers] for each in (self.mean, self.error))
        is_good = (self.losses >= ENOUGH_LOSSES) & (error <= share * mean)
        return bool(is_good.any() and (is_good | (self.losses == 0)).all())
