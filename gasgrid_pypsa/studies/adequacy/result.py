"""The answer of `adequacy`, as tables, text and files."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import pypsa

from gasgrid_pypsa.components.record import read_record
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
    """The answer of `adequacy`. Power and gas are in MW.

    Attributes
    ----------
    status : str
        "ok", or "warning" if the intact grid has no solution.
    summary : pandas.Series
        The totals as means over time, with `result_kind`, `power_bound` and `max_pressure_error`.
    p_nom : pandas.Series
        Each plant's output with all the gas that it can take.
    power, gas : pandas.DataFrame
        What the plants give and burn, by snapshot and plant.
    unserved_gas : pandas.DataFrame
        Firm demand that is not served, by snapshot and Load.
    binding : pandas.DataFrame
        The limits that bind in each snapshot, with the `gain` in power for easing each by one `unit`.
    outages : pandas.DataFrame
        A row for each outage, the worst first.
    outage_power : pandas.DataFrame
        The plants' power, with a row for each outage and snapshot.
    network : pypsa.Network
        The solved gas side, with its pressures and flows.
    diagnosis : list of str
        Why there is no solution, if there is none.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10, p_nom=1000)
    >>> n.add("Generator", "well", bus="a", p_nom=1000)
    >>> n.add("Load", "town", bus="b", p_set=100)
    >>> n.add("Bus", "grid", carrier="AC")
    >>> n.add("Link", "ccgt", bus0="b", bus1="grid", p_nom=800, efficiency=0.5)
    >>> gg.adequacy(n).p_max_pu.ccgt.round(3).tolist()
    [0.375]
    """

    status: str
    summary: pd.Series
    p_nom: pd.Series
    power: pd.DataFrame
    gas: pd.DataFrame
    unserved_gas: pd.DataFrame
    binding: pd.DataFrame
    outages: pd.DataFrame
    outage_power: pd.DataFrame
    network: pypsa.Network
    diagnosis: list[str] = field(default_factory=list)

    @property
    def p_max_pu(self) -> pd.DataFrame:
        """The series for Generators of size `p_nom` in a study of the power system alone."""
        return self._per_unit(self.power)

    @property
    def outage_p_max_pu(self) -> pd.DataFrame:
        """The same series for each outage."""
        return self._per_unit(self.outage_power)

    @property
    def plants(self) -> pd.DataFrame:
        """Each plant's `bus` and `p_nom`, and the least and greatest power that it gets gas for."""
        table = {"bus": self.network.links.bus1[self.p_nom.index], "p_nom": self.p_nom}
        return pd.DataFrame(table | {"power_min": self.power.min(), "power_max": self.power.max()})

    def _per_unit(self, power: pd.DataFrame) -> pd.DataFrame:
        return (power / self.p_nom.where(self.p_nom > 0, 1.0)).clip(0, 1)

    def write(self, folder: str | os.PathLike[str], *, network: bool = True) -> None:
        """Write each table as a CSV file, and `network.nc`. No file is replaced until all are ready.

        Parameters
        ----------
        folder : str or pathlib.Path
            Where to write. It is made if it does not exist.
        network : bool, default True
            Whether to write the network.

        Returns
        -------
        None

        Examples
        --------
        >>> n = pypsa.Network()
        >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
        >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10, p_nom=1000)
        >>> n.add("Generator", "well", bus="a", p_nom=1000)
        >>> n.add("Load", "town", bus="b", p_set=100)
        >>> n.add("Bus", "grid", carrier="AC")
        >>> n.add("Link", "ccgt", bus0="b", bus1="grid", p_nom=800, efficiency=0.5)
        >>> gg.adequacy(n).write("adequacy")
        >>> pd.read_csv("adequacy/power.csv").ccgt.round().tolist()
        [150.0]
        """
        if self.status != "ok":
            raise InputError("There is no solution to write")
        tables = {name: getattr(self, name) for name in TABLES} | {"summary": self.summary.to_frame().T}
        write_folder(Path(folder), tables, self.network if network else None)

    def __repr__(self) -> str:
        if self.status != "ok":
            return "\n  ".join(self.diagnosis)
        s = self.summary
        worst = read_record(self.network).get("max_pressure_mismatch") or s.max_pressure_error
        lines = [
            f"The plants get gas for {s.power:,.1f} of {self.p_nom.sum():,.1f} MW on average: "
            f"{s.result_kind}.",
            f"No solution gives more than {s.power_bound:,.1f} MW. "
            f"The worst pipe is {worst:.2g} bar from its law.",
            f"Firm gas not served: {s.unserved_gas:,.1f} MW on average.",
        ]
        lines += [shown(self.plants)] if len(self.p_nom) else []
        for limit, names in self.binding.groupby("limit").name.unique().items():
            lines.append(f"{limit} binds at {name_some(names)}.")
        if len(self.outages):
            worst = self.outages.head(MOST_ROWS)[["unserved_gas", "lost_power", "result_kind"]]
            lines += [f"The worst {len(worst)} of {len(self.outages)} outages, in MW:", shown(worst)]
        return "\n".join(lines)
