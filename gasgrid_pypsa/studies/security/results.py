"""The answers of `outage`, `rank_outages` and `reliability`. Each is a view of one xarray Dataset."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.analysis.security import (
    STUDY_KEY,
    described,
    outage_classes,
    outage_table,
    reliability_elements,
    reliability_table,
)
from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.gas.auxiliary import POWER_CARRIERS
from gasgrid_pypsa.errors import InputError, label, suggestion
from gasgrid_pypsa.io.results import write_study
from gasgrid_pypsa.settings import Settings
from gasgrid_pypsa.studies.common import MOST_ROWS, shown
from gasgrid_pypsa.versions import FORMAT_VERSION, package_versions

if TYPE_CHECKING:
    from gasgrid_pypsa.studies.security.system import Dispatch

NO_CLASS = "unclassified"
NOISE = 1e-4
"""A class is cut once it lacks this share of its greatest demand beyond what the intact system cuts."""


def customers(n: pypsa.Network) -> pd.DataFrame:
    """Return each Load's `bus`, that bus's `carrier`, and its `customer_class`."""
    table = {"bus": n.loads.bus, "carrier": n.loads.bus.map(n.buses.carrier)}
    classes = columns.text(n, "Load", "customer_class").replace("", NO_CLASS)
    return pd.DataFrame(table | {"customer_class": classes}, dtype=object)


def study_dataset(study: str, dispatch: Dispatch, settings: Settings) -> xr.Dataset:
    """Return the coordinates and attributes that both studies have. A snapshot loses its period."""
    n, loads = dispatch.n, customers(dispatch.n)
    snapshots = n.snapshots.get_level_values(-1)
    coords = {
        "snapshot": snapshots.map(label).to_numpy(object)
        if snapshots.dtype == object
        else snapshots.to_numpy(),
        "hours": ("snapshot", n.snapshot_weightings["stores"].to_numpy(float)),
        "carrier": loads.carrier.unique(),
        "customer_class": loads.customer_class.unique(),
    }
    if study == "outage":
        coords["load"] = loads.index.to_numpy(object)
        coords |= {
            f"load_{key.removeprefix('customer_')}": ("load", loads[key].to_numpy(object)) for key in loads
        }
    else:
        coords["bus"] = loads.bus.unique()
    attrs = {
        STUDY_KEY: study,
        "format_version": FORMAT_VERSION,
        "method": settings.method,
        "state_before": dispatch.source,
        "versions": ", ".join(f"{name} {version}" for name, version in dict(package_versions()).items()),
    }
    return xr.Dataset(
        coords=coords, attrs=attrs | ({"period": int(n.snapshots[0][0])} if n.has_periods else {})
    )


def with_survival(data: xr.Dataset) -> xr.Dataset:
    """Add what the outages cut beyond the intact system, by class and in all, and put the worst first."""
    member = (data.load_carrier == data.carrier) & (data.load_class == data.customer_class)
    more, demand = (
        xr.dot(each, 1.0 * member, dim="load") for each in (data.unserved - data.unserved_intact, data.demand)
    )
    more = more.where(abs(more) > NOISE * demand.max("snapshot"), 0.0)
    elapsed, exists = data.hours.cumsum() - data.hours, member.any("load")
    data["class_survival_time"] = elapsed.where(more > 0, np.inf).min("snapshot").where(exists)
    data["class_lost"] = (more * data.hours).sum("snapshot").where(exists)
    data["class_peak"] = more.max("snapshot").where(exists)
    data["survival_time"] = data.class_survival_time.min(["carrier", "customer_class"])
    lost = data.class_lost.sum("customer_class")
    data["ride_through"] = np.maximum(data.ride_through, data.survival_time)
    data["energy_lost"] = lost.sum("carrier")
    data["gas_lost"] = lost.where((member & data.is_gas).any(["load", "customer_class"])).sum("carrier")
    data["power_lost"] = lost.where(data.carrier.isin(POWER_CARRIERS)).sum("carrier")
    keys = (-data.energy_lost.round(3), data.survival_time, data.result_kind != "no solution")
    return data.isel(outage=np.lexsort(keys)).transpose("outage", "snapshot", ...)


@dataclass(frozen=True, repr=False)
class _Study:
    dataset: xr.Dataset

    def __post_init__(self) -> None:
        described(self.dataset)

    @property
    def state_before(self) -> str:
        """Where the levels of linepack and storage before a failure come from."""
        return str(self.dataset.attrs["state_before"])

    @property
    def notes(self) -> list[str]:
        """What to know before quoting the figures."""
        return str(self.dataset.attrs["notes"]).splitlines()

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the Dataset as NetCDF if the path ends in `.nc`, and else a folder with that and the tables.

        Parameters
        ----------
        path : str or pathlib.Path
            Where to write. No file is replaced until all are ready.

        Returns
        -------
        None

        Examples
        --------
        >>> n = pypsa.Network(snapshots=range(4))
        >>> n.add("Bus", "grid", carrier="AC")
        >>> n.add("Generator", "unit", bus="grid", p_nom=80)
        >>> n.add("Load", "town", bus="grid", p_set=50)
        >>> gg.outage(n, "unit", duration=2).write("outage")
        >>> pd.read_csv("outage/outages.csv").power_lost.tolist()
        [100.0]
        """
        write_study(self.dataset, Path(path))


class Outage(_Study):
    """The answer of `outage`. Times are hours from its start, and `inf` is never within the study.

    What is lost is counted beyond what the intact system cuts anyway.

    Attributes
    ----------
    dataset : xarray.Dataset
        All of the result, with the intact system's series beside the outage's.

    Examples
    --------
    >>> n = pypsa.Network(snapshots=range(4))
    >>> n.add("Bus", "grid", carrier="AC")
    >>> n.add("Generator", ["big", "small"], bus="grid", p_nom=[80, 30])
    >>> n.add("Load", "town", bus="grid", p_set=50)
    >>> gg.outage(n, "big", start=1, duration=2).unserved.town.tolist()
    [20.0, 20.0, 0.0]
    """

    @property
    def summary(self) -> pd.Series:
        """The `survival_time` until the first cut, the MWh lost, and how good the result is."""
        return outage_table(self.dataset).iloc[0]

    @property
    def classes(self) -> pd.DataFrame:
        """By carrier and customer class: `survival_time`, the MWh `lost` and the `peak` cut in MW."""
        return outage_classes(self.dataset).droplevel("outage")

    @property
    def unserved(self) -> pd.DataFrame:
        """MW not served, by snapshot and Load."""
        return self._table("unserved")

    @property
    def pressure(self) -> pd.DataFrame:
        """Bar by snapshot and bus."""
        return self._table("pressure")

    @property
    def linepack(self) -> pd.DataFrame:
        """MWh by snapshot and pipe."""
        return self._table("linepack")

    @property
    def output(self) -> pd.DataFrame:
        """The MW that the Links out of the gas grid deliver, by snapshot and plant."""
        return self._table("output")

    def _table(self, name: str) -> pd.DataFrame:
        return pd.DataFrame(self.dataset[name].isel(outage=0).to_pandas())

    def __repr__(self) -> str:
        s, attrs = self.summary, self.dataset.attrs
        first = (
            "Nobody is cut"
            if np.isinf(s.survival_time)
            else f"The first cut comes after {s.survival_time:g} h"
        )
        return "\n".join(
            [
                f"'{s.name}' is out for {attrs['duration']:g} h from {attrs['start']}.",
                f"{first}: {s.result_kind}.",
                f"The state before is {self.state_before}.",
                shown(
                    self.classes.rename(
                        columns={
                            "survival_time": "survival_time [h]",
                            "lost": "lost [MWh]",
                            "peak": "peak [MW]",
                        }
                    )
                ),
                *self.notes,
            ]
        )


class OutageRanking(_Study):
    """The answer of `rank_outages`. Indexed by the name of an outage, it gives that `Outage`.

    Attributes
    ----------
    dataset : xarray.Dataset
        All of the result, over the dimension `outage`.

    Examples
    --------
    >>> n = pypsa.Network(snapshots=range(4))
    >>> n.add("Bus", "grid", carrier="AC")
    >>> n.add("Generator", ["big", "small"], bus="grid", p_nom=[80, 30])
    >>> n.add("Load", "town", bus="grid", p_set=50)
    >>> ranking = gg.rank_outages(n, duration=2)
    >>> ranking.table.power_lost.to_dict(), ranking["big"].unserved.town.tolist()
    ({'big': 40.0, 'small': 0.0}, [20.0, 20.0, 0.0, 0.0])
    """

    @property
    def table(self) -> pd.DataFrame:
        """Each outage's summary: those without a solution first, then by survival time and energy lost."""
        return outage_table(self.dataset)

    @property
    def classes(self) -> pd.DataFrame:
        """By outage, carrier and customer class: `survival_time`, the MWh `lost` and the `peak` cut in MW."""
        return outage_classes(self.dataset)

    def __getitem__(self, name: str) -> Outage:
        if name not in (names := self.dataset.indexes["outage"]):
            raise InputError(f"There is no outage '{name}'{suggestion(str(name), names)}")
        return Outage(self.dataset.sel(outage=[name]))

    def __repr__(self) -> str:
        table, attrs = self.table, self.dataset.attrs
        worst = table.head(MOST_ROWS)[
            ["survival_time", "ride_through", "gas_lost", "power_lost", "result_kind"]
        ]
        return "\n".join(
            [
                f"{np.isfinite(table.survival_time).sum()} of {len(table)} outages cut someone, "
                f"if they last {attrs['duration']:g} h from {attrs['start']}.",
                f"The state before is {self.state_before}.",
                f"The worst {len(worst)}, in h and MWh:",
                shown(worst),
                *self.notes,
            ]
        )


class Reliability(_Study):
    """The answer of `reliability`. All figures are for one pass over the weighted snapshots.

    `lole` is in h, `eens` in MWh, `frequency` in events and `duration` in h for each event. Each `_error` is
    a standard error.

    Attributes
    ----------
    dataset : xarray.Dataset
        All of the result, with figures by snapshot and by sample. Its `attrs` say how good it is.

    Examples
    --------
    >>> n = pypsa.Network(snapshots=range(100))
    >>> n.add("Bus", "grid", carrier="AC")
    >>> n.add("Generator", ["old", "new"], bus="grid", p_nom=30, mttf=[45, 450], mttr=5)
    >>> n.add("Load", "town", bus="grid", p_set=50)
    >>> gg.reliability(n, samples=100).elements.index.tolist()
    ['old', 'new']
    """

    @property
    def summary(self) -> pd.DataFrame:
        """The figures for each carrier of a Load's bus, with the parts of `eens` that have a known cause."""
        return reliability_table(self.dataset, "carrier")

    @property
    def buses(self) -> pd.DataFrame:
        """The figures for each bus that has a Load."""
        return reliability_table(self.dataset, "bus")

    @property
    def classes(self) -> pd.DataFrame:
        """The figures for each carrier and customer class."""
        return reliability_table(self.dataset, "class")

    @property
    def elements(self) -> pd.DataFrame:
        """The MWh of EENS that each element causes, in all and for each carrier, the greatest first."""
        return reliability_elements(self.dataset)

    @property
    def unsolved_samples(self) -> int:
        """How many samples have a snapshot without a solution, in which all demand counts as lost."""
        return int(self.dataset.attrs["unsolved_samples"])

    def __repr__(self) -> str:
        attrs, causes = self.dataset.attrs, self.elements
        table = self.summary[
            ["lole", "lole_error", "eens", "eens_error", "eens_due_to_gas", "frequency", "duration"]
        ]
        lines = [
            f"Loss of load in {attrs['hours']:,.6g} weighted hours, from {attrs['samples']:,} samples "
            f"with seed {attrs['seed']}: {attrs['result_kind']}.",
            f"The state before a failure is {self.state_before}.",
            table.to_string(float_format=_figure, index_names=False, na_rep="-"),
        ]
        if len(causes := causes[causes.eens > 0].head(MOST_ROWS // 2)):
            lines.append(
                "Most is due to "
                + ", ".join(f"'{k}' ({_figure(v)} MWh)" for k, v in causes.eens.items())
                + "."
            )
        return "\n".join([*lines, *self.notes])


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
