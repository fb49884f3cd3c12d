"""The answer of `transition`, as tables, text and files."""

from __future__ import annotations

import os
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.record import read_record, require_network
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.networks import write_folder
from gasgrid_pypsa.studies.transition.scope import is_plant

TABLES = ("summary", "pipes", "plants", "years", "utilisation", "hydraulics", "islands")
DECISIONS = ("closed", "shrunk", "renewed", "enlarged", "kept")


@dataclass(frozen=True, repr=False)
class Transition:
    """The answer of `transition`: a plan, as tables that all come from its network.

    So `Transition(gg.read(path))` has them again.

    Attributes
    ----------
    network : pypsa.Network
        The planned grid, with a period for each year and a snapshot for each month. Without a plan, the
        input.
    status : str
        "ok" if there is a plan, and "warning" if not.
    condition : str
        Why the search ended. It is "infeasible" only if it is proved that no plan exists.
    diagnosis : list of str
        Why there is no plan, and where the last one that was tried fails.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", level="high-pressure", pressure_min=12, pressure_max=25)
    >>> _ = gg.add_pipes(n, "main", "a", "b", length=20, diameter=304.8, build_year=1976, lifetime=50)
    >>> n.add("Generator", "import", bus="a", p_nom=1000)
    >>> n.add("Load", "town", bus="b", p_set=150)
    >>> planned = gg.transition(n, last_year=2027).network
    >>> gg.Transition(planned).summary.km_shrunk
    20.0
    """

    network: pypsa.Network
    _: KW_ONLY
    status: str = "ok"
    condition: str = ""
    diagnosis: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        require_network(self.network)
        if self.status == "ok" and "transition" not in read_record(self.network):
            raise InputError("The network holds no result of `gg.transition`")
        if self.status == "ok":
            object.__setattr__(self, "condition", self._record["outcome"]["condition"])

    @property
    def _record(self) -> dict[str, Any]:
        if self.status != "ok":
            raise InputError("\n  ".join(["There is no plan.", *self.diagnosis]))
        return dict(read_record(self.network)["transition"])

    def _stored(self, name: str) -> pd.DataFrame:
        return pd.DataFrame(self._record[name])

    @property
    def notes(self) -> list[str]:
        """What was assumed or left out, and what else to know of the plan."""
        return list(self._record["notes"])

    @property
    def summary(self) -> pd.Series:
        """The cost and its bound, the km by decision, and the biomethane of the last year."""
        km = self._decided().groupby("decision").length.sum().reindex(DECISIONS, fill_value=0.0)
        islands, last = self.islands, self.years.iloc[-1]
        biomethane = {
            "plants_connected": int(self.plants.connected.sum()),
            "biomethane_share": float(last.biomethane_share),
            "biomethane_islands": int((islands.last_year == last.name).sum()),
        }
        return pd.Series(self._record["outcome"] | km.add_prefix("km_").to_dict() | biomethane, dtype=object)

    @property
    def pipes(self) -> pd.DataFrame:
        """Each pipe's decision, with its year, and its diameter and capacity before and after."""
        old = self._decided()
        table = old[["bus0", "bus1", "level", "length", "decision"]].assign(
            year=old.decision_year.astype("Int64")
        )
        kept = old.decision == "kept"
        renewed = self.network.c["Link"].static.p_nom.reindex(old.renewed_as).to_numpy()
        return table.assign(
            old_diameter=old.diameter,
            diameter=old.new_diameter.where(~kept, old.diameter).fillna(0.0),
            unchecked_diameter=old.unchecked_diameter.where(~kept, old.diameter),
            old_capacity=old.p_nom,
            capacity=old.p_nom.where(kept, renewed).fillna(0.0),
            peak_utilisation=self.utilisation.max(),
        )

    def _decided(self) -> pd.DataFrame:
        self._record  # noqa: B018 (raises without a plan)
        links = self.network.c["Link"].static
        numbers = ["decision_year", "new_diameter", "unchecked_diameter"]
        links = links.reindex(columns=links.columns.union(numbers))
        links = links.assign(
            **{column: columns.text(self.network, "Link", column) for column in ("decision", "renewed_as")}
        )
        return links[links.decision != ""]

    @property
    def utilisation(self) -> pd.DataFrame:
        """Each pipe's greatest monthly flow over its capacity, by year. NaN where it is not in service."""
        n, old = self.network, self._decided()
        links = n.c["Link"].static
        flow = (
            n.c["Link"]
            .dynamic["p0"]
            .reindex(columns=links.index, fill_value=0.0)
            .abs()
            .groupby("period")
            .max()
        )
        year = flow.index.to_numpy()[:, None]
        exists = (year >= links.build_year.to_numpy()) & (
            year < (links.build_year + links.lifetime).to_numpy()
        )
        share = (flow / links.p_nom).where(exists)
        later = share.reindex(columns=old.renewed_as).set_axis(old.index, axis=1)
        return share[old.index].fillna(later).rename_axis(index="year", columns=None)

    @property
    def plants(self) -> pd.DataFrame:
        """Each biomethane plant's output in MW, its connection, and its MWh in the last year."""
        n, last = self.network, self.years.index[-1]
        table = n.c["Generator"].static
        names = {"bus": "bus", "p_nom": "output", "connection_length": "connection_length"}
        names |= {"connection_cost": "connection_cost", "connection_year": "year"}
        table = table[is_plant(table)].reindex(columns=list(names)).rename(columns=names)
        power = n.c["Generator"].dynamic["p"].reindex(index=n.snapshots, columns=table.index, fill_value=0.0)
        injected = n.snapshot_weightings["generators"].loc[last] @ power.loc[last]
        return table.assign(year=table.year.astype("Int64"), connected=table.year.notna(), injected=injected)

    @property
    def years(self) -> pd.DataFrame:
        """Costs, demand and biomethane by year. `discounted_cost` sums to the objective."""
        return self._stored("years").set_index("year")

    @property
    def hydraulics(self) -> pd.DataFrame:
        """The bus nearest to its lowest pressure and the fastest pipe, in each peak and lowest month."""
        return self._stored("hydraulics")

    @property
    def islands(self) -> pd.DataFrame:
        """The parts of the grid that biomethane alone feeds."""
        return self._stored("islands")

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
        >>> n.add("Bus", ["a", "b"], carrier="gas", level="high-pressure", pressure_min=12, pressure_max=25)
        >>> _ = gg.add_pipes(n, "main", "a", "b", length=20, diameter=304.8, build_year=1976, lifetime=50)
        >>> n.add("Generator", "import", bus="a", p_nom=1000)
        >>> n.add("Load", "town", bus="b", p_set=150)
        >>> gg.transition(n, last_year=2027).write("plan")
        >>> pd.read_csv("plan/pipes.csv").decision.tolist()
        ['shrunk']
        """
        tables = {name: getattr(self, name) for name in TABLES} | {"summary": self.summary.to_frame().T}
        write_folder(Path(folder), tables, self.network if network else None)

    def __repr__(self) -> str:
        if self.status != "ok":
            return "\n  ".join(self.diagnosis)
        s, last = self.summary, self.years.index[-1]
        checked = s.max_pressure_error is not None
        rivals = "that holds pressure and velocity" if checked else "with enough capacity"
        lines = [
            f"The plan costs {s.objective:,.0f}. "
            f"No plan {rivals} costs less than {s.lower_bound:,.0f}, a gap of {s.gap:.2%}."
        ]
        if checked:
            lines.append(
                "Pressure and velocity hold in every month. By capacity alone it would cost "
                f"{s.cost_without_hydraulics:,.0f}, with a gap of {s.gap_without_hydraulics:.2%}."
            )
        lines.append("km: " + ", ".join(f"{s['km_' + kind]:,.1f} {kind}" for kind in DECISIONS) + ".")
        if s.plants_connected:
            lines.append(
                f"{s.plants_connected} of {len(self.plants)} plants are connected, and meet "
                f"{s.biomethane_share:.1%} of the demand in {last}. "
                f"Parts fed by biomethane alone: {s.biomethane_islands}."
            )
        return "\n".join(lines + [f"The search stopped early ({s.condition})."] * (s.condition != "optimal"))
