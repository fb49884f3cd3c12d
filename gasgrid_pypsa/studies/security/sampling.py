"""Sequential Monte Carlo: drawing failures and repairs, and living through one sample after another."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gasgrid_pypsa.errors import Fault
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.tasks import Arrays, digest_of
from gasgrid_pypsa.studies.common import refuse
from gasgrid_pypsa.studies.security.response import Intact, Operator, Response, operator_of
from gasgrid_pypsa.studies.security.screening import Screen
from gasgrid_pypsa.studies.security.steps import Steps

BATCH = 25
"""Samples are drawn so many at a time, each element from a stream of its own."""
WARM_UP = 168.0  # h
"""What is out at the start has been out before, and has drawn on storage for up to this long."""
MOST_FAILURES = 100_000
"""Of one element in one sample."""
MEASURES = ("lole", "eens", "frequency")


@dataclass(frozen=True)
class Timeline:
    """The snapshots that a sample lives through. Each cycle is led in by its own last ones, of weight 0."""

    snapshot: np.ndarray
    time: np.ndarray
    is_counted: np.ndarray
    cycles: np.ndarray
    """Where each begins, where its counted part begins, and where it ends."""

    @classmethod
    def of(cls, steps: Steps) -> Timeline:
        firsts = np.flatnonzero(steps.previous >= np.arange(len(steps.hours)))
        parts, cycles, at = [], [], 0
        for own in np.split(np.arange(len(steps.hours)), firsts[1:]):
            back = np.resize(own[::-1], len(own) * int(np.ceil(WARM_UP / steps.hours[own].sum())))
            lead = back[: 1 + (len(own) > 1) * np.searchsorted(np.cumsum(steps.hours[back]), WARM_UP)][::-1]
            parts += [lead, own]
            cycles.append((at, at + len(lead), at := at + len(lead) + len(own)))
        snapshot = np.concatenate(parts)
        is_counted = np.concatenate([np.full(len(part), bool(k % 2)) for k, part in enumerate(parts)])
        return cls(
            snapshot, np.cumsum(np.append(0, steps.hours[snapshot][:-1])), is_counted, np.array(cycles)
        )


@dataclass(frozen=True)
class Sampler:
    """`groups` says which Loads are in each carrier, bus and class; the carriers come first."""

    intact: Intact
    screen: Screen
    timeline: Timeline
    rates: pd.DataFrame
    weights: np.ndarray
    groups: np.ndarray
    seed: int

    @classmethod
    def of(
        cls, intact: Intact, rates: pd.DataFrame, weights: np.ndarray, groups: np.ndarray, seed: int
    ) -> Sampler:
        timeline = Timeline.of(intact.steps)
        expected = f"hours that let it fail at most {MOST_FAILURES:,} times in a sample"
        cycle = rates.mttf + rates.mttr
        often = cycle[timeline.time[-1] > MOST_FAILURES * cycle]
        refuse(Fault("Element", str(name), "mttf + mttr", hours, expected) for name, hours in often.items())
        return cls(intact, Screen.of(intact), timeline, rates, weights, groups, seed)

    @cached_property
    def digest(self) -> str:
        return digest_of((self.intact, self.rates, self.weights, self.groups, self.seed))

    def draws(self, batch: int) -> Iterator[np.ndarray]:
        """Yield for each sample what is out at the start of each snapshot of the timeline."""
        time, count = self.timeline.time, len(self.rates)
        times = [self._switches(batch, str(name), *pair) for name, *pair in self.rates.itertuples()]
        element = np.repeat(np.arange(count), [each.shape[1] for each in times])
        for places in np.searchsorted(time, np.hstack(times)):
            flips = np.zeros((count, len(time) + 1), np.uint8)
            np.add.at(flips, (element, places), 1)
            yield (np.cumsum(flips[:, :-1], axis=1, dtype=np.uint8) & 1).view(bool).T

    def _switches(self, batch: int, name: str, mttf: float, mttr: float) -> np.ndarray:
        """Return the times of failures and repairs in turn. What is out from the start fails at 0."""
        key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])
        random, span = np.random.default_rng([self.seed, batch, key]), self.timeline.time[-1]
        works, pairs = random.random(BATCH) >= mttr / (mttf + mttr), int(1.2 * span / (mttf + mttr)) + 4
        means = np.broadcast_to(np.tile([mttf, mttr], pairs), (BATCH, 2 * pairs))
        spells = random.exponential(means)
        spells[:, 0] *= works
        while spells.sum(axis=1).min() <= span:
            spells = np.hstack([spells, random.exponential(means)])
        return np.cumsum(spells, axis=1)

    def responses(self, operator: Operator, out: np.ndarray) -> Iterator[tuple[int, Response]]:
        """Yield the places of the timeline that need a response, with that."""
        snapshot, is_tied = self.timeline.snapshot, len(operator.steps.state) > 0
        needed = self.screen.needs_solve(snapshot, out)
        for first, counted, end in self.timeline.cycles:
            calm = np.flatnonzero(~needed[first:counted])
            place = (first + (calm[-1] if len(calm) else 0)) if is_tied else counted - 1
            for start in place + np.flatnonzero(needed[place:end]):
                last: Response | None = None
                for place in range(start, end) if start >= place else ():  # noqa: B020
                    yield place, (last := operator.respond(snapshot[place], out[place], last))
                    if last.is_back:
                        break
                place += last is not None


def run_batch(sampler: Sampler, batch: int, size: int, solvers: Solvers) -> Arrays:
    """Return figures by sample, and sums over the samples by snapshot."""
    intact, timeline, groups = sampler.intact, sampler.timeline, sampler.groups
    operator, carriers = operator_of(intact), groups[:, : intact.carrier.max() + 1]
    weight = np.where(timeline.is_counted, sampler.weights[timeline.snapshot], 0.0)
    always = np.flatnonzero(intact.cuts[timeline.snapshot].any(axis=1))
    found = {
        "measures": np.zeros((size, len(MEASURES), groups.shape[1])),
        "for_gas": np.zeros((size, carriers.shape[1])),
        "unsolved": np.zeros((size, carriers.shape[1])),
        "unsolved_hours": np.zeros(size),
        "caused": np.zeros((size, len(sampler.rates), carriers.shape[1])),
        "by_snapshot": np.zeros((2, len(sampler.weights), carriers.shape[1])),
        "solves": np.zeros(size),
        "error": np.zeros(size),
    }
    for k, out in zip(range(size), sampler.draws(batch), strict=False):
        responses = dict(sampler.responses(operator, out))
        places = np.union1d(always, list(responses)).astype(int)
        at = timeline.snapshot[places]
        cuts, for_gas = intact.cuts[at], intact.for_gas[at]
        for row, (place, response) in zip(
            np.searchsorted(places, list(responses)), responses.items(), strict=True
        ):
            if response.blame is not None and response.cuts.any():
                more = ((response.cuts - cuts[row]) @ carriers).clip(min=0)
                found["caused"][k] += weight[place] * np.outer(response.blame, more)
            cuts[row], for_gas[row] = response.cuts, response.for_gas
            if not response.is_solved:
                found["unsolved"][k] += weight[place] * response.cuts @ carriers
                found["unsolved_hours"][k] += weight[place]
        lost, own = cuts @ groups, weight[places]
        goes_on = np.roll(lost > 0, 1, axis=0) & (np.diff(places, prepend=-2) == 1)[:, None]
        begins = (own / intact.steps.hours[at]) @ ((lost > 0) & ~goes_on)
        found["measures"][k], found["for_gas"][k] = (
            (own @ (lost > 0), own @ lost, begins),
            own @ for_gas @ carriers,
        )
        counted = timeline.is_counted[places]
        by_carrier = lost[counted, : carriers.shape[1]]
        found["by_snapshot"][:, at[counted]] += by_carrier > 0, by_carrier
        found["solves"][k] = timeline.is_counted[list(responses)].sum()
        found["error"][k] = max((response.error for response in responses.values()), default=0.0)
    return found
