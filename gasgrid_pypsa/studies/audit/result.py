"""The answer of `audit`, as tables, text and files."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.record import update_record
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.networks import write_folder
from gasgrid_pypsa.studies.common import MOST_ROWS, shown

TABLES = ("summary", "buses", "pipes")


@dataclass(frozen=True, repr=False)
class Audit:
    """The answer of `audit`, which is true if the flows are feasible.

    Flows are in MW and amounts in MWh, or for CO2 in t/h and t.

    Attributes
    ----------
    feasible : bool or None
        Whether every bus can get and feed in what it did. None if the solver found no answer.
    buses : pandas.DataFrame
        The buses where it cannot: `shortfall` and `surplus` in all, the `worst` flow and its `snapshot`.
    pipes : pandas.DataFrame
        The Links with another flow: `solved` and `physical`, in the `snapshot` that differs most.
    summary : pandas.Series
        The totals, the costs, the shaft energy of `compression`, and `max_pressure_error`.
    network : pypsa.Network or None
        The physical dispatch of the whole network, or without a cost that of its gas grid alone. Of
        several windows, it is the one with the greatest shortfall, or else extra cost.
    notes : list of str
        The pressure limits that are reached, and what the answer leaves out.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10, p_nom=1000)
    >>> n.add("Generator", ["well", "tank"], bus=["a", "b"], p_nom=1000, marginal_cost=[10, 40])
    >>> n.add("Load", "town", bus="b", p_set=500)
    >>> _ = gg.optimize(n, method="transport")
    >>> gg.audit(n, cost=False).buses.worst.round().sort_index().to_dict()
    {'a': 100.0, 'b': 100.0}
    """

    feasible: bool | None
    buses: pd.DataFrame = field(default_factory=pd.DataFrame)
    pipes: pd.DataFrame = field(default_factory=pd.DataFrame)
    summary: pd.Series = field(default_factory=pd.Series)
    network: pypsa.Network | None = None
    notes: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.feasible)

    @property
    def extra_cost(self) -> float:
        """The physical operating cost, with shedding, less the result's own. NaN if it is not known."""
        return float(self.summary.get("extra_cost", np.nan))

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write each table as a CSV file, and `network.nc`. No file is replaced until all are ready.

        Parameters
        ----------
        folder : str or pathlib.Path
            Where to write. It is made if it does not exist.

        Returns
        -------
        None

        Examples
        --------
        >>> n = pypsa.Network()
        >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
        >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10, p_nom=1000)
        >>> n.add("Generator", ["well", "tank"], bus=["a", "b"], p_nom=1000, marginal_cost=[10, 40])
        >>> n.add("Load", "town", bus="b", p_set=500)
        >>> _ = gg.optimize(n, method="transport")
        >>> gg.audit(n, cost=False).write("audit")
        >>> pd.read_csv("audit/summary.csv").shortfall.round().tolist()
        [100.0]
        """
        if self.network is None:
            raise InputError("There is no solution to write")
        summary = pd.Series({"feasible": self.feasible, **self.summary, "notes": " ".join(self.notes)})
        tables = (summary.to_frame().T, self.buses.reset_index(), self.pipes.reset_index())
        write_folder(Path(folder), dict(zip(TABLES, tables, strict=True)), self.network)

    def __repr__(self) -> str:
        lines = [self._verdict()]
        for title, table in {
            "Buses that are not served": self.buses,
            "Links with other flows": self.pipes,
        }.items():
            if len(table):
                top = table.head(MOST_ROWS)
                lines += [f"{title} ({len(top)} of {len(table)}):", shown(top)]
        return "\n".join([*lines, *self._cost(), *self.notes])

    def _verdict(self) -> str:
        if self.feasible is None:
            return "It is not known whether the gas flows can happen."
        if not self.feasible:
            return "No: the gas flows cannot happen as solved."
        if len(self.pipes):
            return "Yes: every bus gets its gas, though partly by other routes than were solved."
        return "Yes: the gas flows can happen as solved."

    def _cost(self) -> list[str]:
        if np.isnan(self.extra_cost):
            return []
        s = self.summary
        line = f"Extra operating cost: {self.extra_cost:+,.0f} on {s.solved_cost:,.0f} ({s.result_kind})."
        saves = s.extra_cost < -1e-6 * abs(s.solved_cost) - 1
        lines = [f"{line} The physical dispatch is the cheaper one." if saves else line]
        if s.shedding_cost >= 0.5:
            lines.append(
                f"Of that, {s.shedding_cost:,.0f} is the price of shedding {s.shed:,.1f} MWh (t of CO2)."
            )
        return lines


def joined(first: Audit, second: Audit) -> Audit:
    """Add up the answers of two windows. The network is that of the one that fares worse."""
    answers = first, second
    verdicts, notes = {each.feasible for each in answers}, list(dict.fromkeys([*first.notes, *second.notes]))
    feasible = False if False in verdicts else None if None in verdicts else True
    figures = pd.DataFrame([each.summary for each in answers])
    summary = (
        figures.drop(columns="result_kind", errors="ignore").astype(float).sum(skipna=False).astype(object)
    )
    if "max_pressure_error" in figures:
        summary["max_pressure_error"] = figures.max_pressure_error.max()
    if "result_kind" in figures:
        summary["result_kind"] = "approximate" if (figures.result_kind == "approximate").any() else "feasible"
    buses, pipes = (pd.concat([getattr(each, table) for each in answers]) for table in ("buses", "pipes"))
    if len(buses):
        totals = buses.groupby(level=0)[["shortfall", "surplus"]].sum()
        buses = buses.sort_values("worst").groupby(level=0).last().assign(**totals)
        buses = buses.sort_values(["shortfall", "surplus"], ascending=False)
    if len(pipes):
        pipes = pipes.iloc[np.argsort(-abs(pipes.physical - pipes.solved).to_numpy(), kind="stable")]
        pipes = pipes[~pipes.index.duplicated()]
    worse = max(answers, key=_severity)
    summary.attrs["severity"] = _severity(worse)
    return Audit(feasible, buses, pipes, summary, worse.network, notes)


def _severity(found: Audit) -> tuple[float, ...]:
    """Rank the window whose network an answer holds."""
    own = (found.network is not None, found.summary.get("shortfall", 0.0), np.nan_to_num(found.extra_cost))
    return tuple(found.summary.attrs.get("severity", own))


def recorded(found: Audit) -> Audit:
    """Keep the answer with the network, for its report."""
    if found.network is not None:
        verdict, has_cost = " ".join([found._verdict(), *found._cost()]), not np.isnan(found.extra_cost)
        update_record(found.network, audit={"verdict": verdict, "has_cost": has_cost, "notes": found.notes})
    return found
