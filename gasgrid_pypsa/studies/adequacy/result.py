"""The answer of `adequacy`, as tables, text and files."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import pypsa

from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.io.networks import write_folder
from gasgrid_pypsa.studies.common import MOST_ROWS, shown

TABLES = (
    "summary",
    "plants",
    "power",
    "p_max_pu",
    "gas",
    "unserved_gas",
    "binding",
    "outages",
    "outage_p_max_pu",
)


@dataclass(frozen=True, repr=False)
class Adequacy:
    """Power and gas are in MW. Without a solution `status` is not "ok", and `diagnosis` says why."""

    status: str
    summary: pd.Series
    """The totals as means over time, with `result_kind`, `power_bound` and `max_pressure_error`."""
    p_nom: pd.Series
    """Each plant's greatest output with all the gas that it can take."""
    power: pd.DataFrame
    gas: pd.DataFrame
    """What the plants burn, by snapshot and plant like `power`."""
    unserved_gas: pd.DataFrame
    """By snapshot and Load."""
    binding: pd.DataFrame
    outages: pd.DataFrame
    outage_power: pd.DataFrame
    """By outage and snapshot, and plant."""
    network: pypsa.Network
    """The solved gas side, with its pressures and flows."""
    diagnosis: list[str] = field(default_factory=list)

    @property
    def p_max_pu(self) -> pd.DataFrame:
        """The series for Generators of size `p_nom` in a study of the power system alone."""
        return self._per_unit(self.power)

    @property
    def outage_p_max_pu(self) -> pd.DataFrame:
        return self._per_unit(self.outage_power)

    @property
    def plants(self) -> pd.DataFrame:
        """Each plant's `bus` and `p_nom`, and the least and greatest power that it gets gas for."""
        table = {"bus": self.network.links.bus1[self.p_nom.index], "p_nom": self.p_nom}
        return pd.DataFrame(table | {"power_min": self.power.min(), "power_max": self.power.max()})

    def _per_unit(self, power: pd.DataFrame) -> pd.DataFrame:
        return (power / self.p_nom.where(self.p_nom > 0, 1.0)).clip(0, 1)

    def write(self, folder: str | os.PathLike[str], *, network: bool = True) -> None:
        """Write the tables as CSV, and the network. No file is replaced until all are ready."""
        if self.status != "ok":
            raise InputError("There is no solution to write")
        tables = {name: getattr(self, name) for name in TABLES} | {"summary": self.summary.to_frame().T}
        write_folder(Path(folder), tables, self.network if network else None)

    def __repr__(self) -> str:
        if self.status != "ok":
            return "\n  ".join(self.diagnosis)
        s = self.summary
        lines = [
            f"The plants get gas for {s.power:,.1f} of {self.p_nom.sum():,.1f} MW on average: "
            f"{s.result_kind}.",
            f"No solution gives more than {s.power_bound:,.1f} MW. "
            f"The worst pipe is {s.max_pressure_error:.2g} bar from its law.",
            f"Firm gas not served: {s.unserved_gas:,.1f} MW on average.",
        ]
        lines += [shown(self.plants)] if len(self.p_nom) else []
        for limit, names in self.binding.groupby("limit").name.unique().items():
            lines.append(f"{limit} binds at {name_some(names)}.")
        if len(self.outages):
            worst = self.outages.head(MOST_ROWS)[["unserved_gas", "lost_power", "result_kind"]]
            lines += [f"The worst {len(worst)} of {len(self.outages)} outages, in MW:", shown(worst)]
        return "\n".join(lines)
