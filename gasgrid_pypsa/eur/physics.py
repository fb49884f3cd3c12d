"""`add_gas_physics`: the columns that turn PyPSA-Eur's pipelines into pipes."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import filled, given, per_name
from gasgrid_pypsa.components.gas.auxiliary import POWER_CARRIERS
from gasgrid_pypsa.components.gas.drives import drive_ports
from gasgrid_pypsa.components.gas.grid import Grid, anywhere
from gasgrid_pypsa.components.gas.pipes import is_paid_for
from gasgrid_pypsa.components.gas.real_gas import root
from gasgrid_pypsa.components.record import require_network, unchanged_on_error
from gasgrid_pypsa.components.results import tidy_columns
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.eur.design import DESIGNS, GASEOUS_CO2, Overrides
from gasgrid_pypsa.eur.pipelines import find_pipelines, gas_of_buses, numbers, true_lengths
from gasgrid_pypsa.eur.sizes import designed, is_retrofit, sized
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.physics import gases
from gasgrid_pypsa.physics.pipes import greatest_normalised_flow

logger = logging.getLogger(__name__)

Change = tuple[str, str, pd.Series]
"""A component, a column, and the new values of some names."""


@unchanged_on_error
def add_gas_physics(
    n: pypsa.Network,
    *,
    pressure: Mapping[str, tuple[float, float]] | None = None,
    spacing: float | Mapping[str, float] | None = None,
    ratio_max: float | Mapping[str, float] | None = None,
    carriers: Sequence[str] | None = None,
    compression: Literal["load", "fixed"] = "fixed",
) -> pd.Index:
    """Give the gas, hydrogen and CO2 pipelines of a PyPSA-Eur network their physics.

    This only sets columns: no component is added, renamed or moved. A keyword wins over a column that is
    given, and that over the default. What was assumed is logged, and kept in `n.meta["gasgrid"]`.

    Parameters
    ----------
    n : pypsa.Network
        A network with PyPSA-Eur's conventions, which is changed in place.
    pressure : dict, optional
        The least and greatest pressure in bar, by "gas", "H2" and "CO2". By default 40 to 80 bar, and
        80 to 150 bar for CO2, which is then a dense fluid.
    spacing : float or dict, optional
        The greatest distance in km between compressor stations, for all gases or by gas. By default 100.
    ratio_max : float or dict, optional
        The stations' greatest pressure ratio, for all gases or by gas. By default 1.6.
    carriers : sequence of str, optional
        The carriers of the Links that are pipelines. By default all with "pipeline" in their name.
    compression : {'fixed', 'load'}, default 'fixed'
        Whether to keep PyPSA-Eur's `efficiency2`, or to give the stations a `drive_bus` in its place. Plain
        PyPSA draws no power for those.

    Returns
    -------
    pandas.Index
        The names of the pipelines.

    Raises
    ------
    InputError
        If the network has no pipeline, or a keyword is wrong.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="H2")
    >>> n.add("Link", "a-b", bus0="a", bus1="b", carrier="H2 pipeline", p_nom=1000, length=250)
    >>> list(gg.add_gas_physics(n, pressure={"H2": (30, 70)}))
    ['a-b']
    >>> n.links.gas_role.tolist(), n.links.stations.tolist(), n.buses.pressure_max.tolist()
    (['pipe'], [3.0], [70.0, 70.0])
    """
    require_network(n)
    options = {"pressure": pressure, "spacing": spacing, "ratio_max": ratio_max, "carriers": carriers}
    overrides = Overrides.parse(options | {"compression": compression})
    names = give_physics(n, overrides)
    if names.empty:
        raise InputError(
            "The network has no pipeline: no Link of such a carrier joins buses of gas, H2 or CO2"
        )
    if overrides.compression == "load":
        bill_by_load(n, names)
    _warn_of_lost_constraints(n)
    return names


def _warn_of_lost_constraints(n: pypsa.Network) -> None:
    limits, links = columns.static_table(n, "GlobalConstraint"), columns.static_table(n, "Link")
    lost = [f"the limit '{name}'" for name in limits.index[limits.type == "co2_atmosphere"]]
    if (links.p_nom_extendable & links.carrier.str.contains("pipeline retrofitted")).any():
        lost.append("the rule that a retrofit takes away gas capacity")
    if lost:
        logger.warning(
            "PyPSA-Eur's solve script adds constraints that the network does not hold, among them %s. If you "
            "solve it elsewhere, pass them as `extra_functionality`.",
            " and ".join(lost),
        )


def give_physics(n: pypsa.Network, overrides: Overrides) -> pd.Index:
    """Work out every change before making any."""
    assumptions = Assumptions()
    links = find_pipelines(n, overrides.carriers, assumptions)
    if links.empty:
        return links.index
    links = links.assign(true_length=true_lengths(n, links, assumptions))
    links = links.assign(design=links.bus0.map(designs := _designs(n, links, overrides)))
    new, firsts = links[~links.has_role], links[links["first"] == links.index]
    changes = [
        *_pressures(n, designs, overrides, assumptions),
        *_identities(n, new, links, assumptions),
        *(("Link", *each) for each in sized(n, firsts[~firsts.has_role], links, assumptions)),
        *_free_storage(n, firsts[~firsts.has_role], links, assumptions),
        *_stations(firsts, overrides, assumptions),
    ]
    for component, column, values in changes:
        _put(n, component, column, values)
    _pay_both_ways(n, links.index, assumptions)
    tidy_columns(n)
    if any(len(values) for *_, values in changes):
        _note_weak_pipes(n, firsts.index, assumptions)
        assumptions.report(n, "PyPSA-Eur's pipelines")
    return links.index


def _put(n: pypsa.Network, component: str, column: str, values: pd.Series) -> None:
    if values.empty:
        return
    table = n.c[component].static
    if column in table and table[column].dtype != float:
        table[column] = table[column].astype(object)
    elif pd.api.types.is_bool_dtype(values):
        table[column] = table.get(column, pd.Series(np.nan, table.index)).astype(object)
    elif not pd.api.types.is_numeric_dtype(values):
        table[column] = columns.as_text(table.get(column, pd.Series("", table.index)))
    columns.put(n, component, column, per_name(values.to_numpy(), values.index))


def _designs(n: pypsa.Network, links: pd.DataFrame, overrides: Overrides) -> pd.Series:
    """Name each bus's entry in `DESIGNS`. CO2 is dense, unless a pressure is given at which it is a gas."""
    gas = gas_of_buses(n)[pd.Index([*links.bus0, *links.bus1]).unique()]
    boiling = gases.co2_vapour_limit(np.array(gases.CARBON_DIOXIDE.temperature))
    below = [
        anywhere(given(n, "Bus", column, gas.index) < boiling) for column in ("pressure_min", "pressure_max")
    ]
    is_gas = overrides.pressure["CO2"][0] < boiling if "CO2" in overrides.pressure else np.any(below, axis=0)
    return gas.mask((gas == "CO2") & is_gas, GASEOUS_CO2)


def _pressures(
    n: pypsa.Network, designs: pd.Series, overrides: Overrides, assumptions: Assumptions
) -> Iterator[Change]:
    gas = gas_of_buses(n)[designs.index]
    for side, (column, word) in enumerate({"pressure_min": "least", "pressure_max": "most"}.items()):
        chosen = gas.map({name: limits[side] for name, limits in overrides.pressure.items()}).astype(float)
        gaps = chosen.isna() & ~anywhere(given(n, "Bus", column, gas.index).notnull())
        for name, count in designs[gaps].value_counts().items():
            assumptions.add(
                f"{{count}} {name} buses get at {word} {getattr(DESIGNS[name], column):g} bar.", count
            )
        yield "Bus", column, chosen.mask(gaps, designed(designs, column)).dropna()


def _identities(
    n: pypsa.Network, new: pd.DataFrame, links: pd.DataFrame, assumptions: Assumptions
) -> Iterator[Change]:
    yield "Link", "gas_role", pd.Series("pipe", new.index, dtype=object)
    label = columns.text(n, "Link", "pipe")[links.index].replace("", None)
    label = label.groupby(links["first"]).transform("first").fillna(links["first"])
    paired = links["first"].duplicated(keep=False)[new.index]
    yield "Link", "pipe", label[new.index][paired]
    assumptions.add("{count} reversed twins share the pipe of their Link.", (new["first"] != new.index).sum())
    unknown = (new["first"] == new.index) & ~(new.length > 0)
    yield "Link", "length", new.true_length[unknown].dropna()


def _free_storage(
    n: pypsa.Network, new: pd.DataFrame, links: pd.DataFrame, assumptions: Assumptions
) -> Iterator[Change]:
    """A pipeline that grows at no cost holds no gas. One within steel that lies there already does."""
    paid = is_paid_for(n)[links.index].groupby(links["first"]).any()[new.index]
    grows = new.p_nom_extendable & (new.p_nom_max > np.maximum(new.p_nom, new.p_nom_min)) & ~is_retrofit(new)
    free = new.index[grows & ~paid & numbers(new, "linepack_per_bar").isna()]
    assumptions.about(
        free, "{count} pipelines grow at no cost, and get no linepack lest it be free: {names}."
    )
    yield "Link", "linepack_per_bar", pd.Series(0.0, free)


def _stations(links: pd.DataFrame, overrides: Overrides, assumptions: Assumptions) -> Iterator[Change]:
    """Cut a pipe into equal sections, with a station for each and one at its end. None stands in the sea."""
    spacing, ratio = (links.gas.map(each).astype(float) for each in (overrides.spacing, overrides.ratio_max))
    count, boost = numbers(links, "stations"), numbers(links, "boost_max")
    counted = spacing.notna() | (count.isna() & boost.isna() & ~links.has_role)
    spacing = spacing.fillna(designed(links.design, "spacing"))
    needed = np.fmax(np.ceil(links.true_length / spacing), 1).where(np.isfinite(spacing), 0.0)
    on_land = np.fmin(needed, np.floor(1 / numbers(links, "underwater_fraction").clip(1e-9, 1) + 1e-9))
    count = count.mask(counted, on_land)
    if (idle := (count > 0) & (ratio == 1)).any():
        count, counted = count.mask(idle, 0.0), counted | idle
    ratio = ratio.fillna(boost.where(boost > 1)).fillna(designed(links.design, "ratio_max"))
    yield "Link", "stations", count[counted]
    yield "Link", "end_station", (count > 0)[counted | ~links.has_role]
    ratio = ratio.where(count > 0, 1.0)[counted | (count > 0)]
    yield "Link", "boost_max", ratio[ratio != boost[ratio.index]]
    for limit, group in count[counted & (count > 0) & links.active].groupby(spacing):
        sentence = (
            f"{{count}} pipelines get {group.sum():.0f} sections of up to {limit:g} km between stations."
        )
        assumptions.add(sentence, len(group))
    sentence = "{count} pipelines get longer sections, since no station stands under water: {names}."
    assumptions.about(links.index[counted & (count > 0) & (on_land < needed) & links.active], sentence)


def bill_by_load(n: pypsa.Network, names: pd.Index) -> tuple[xr.DataArray, pd.Series]:
    """Give the stations a `drive_bus` in the place of `efficiency2`. Return those, and their buses."""
    links, assumptions = columns.static_table(n, "Link").loc[names], Assumptions()
    pipe = columns.text(n, "Link", "pipe")[names].replace("", None).fillna(names.to_series())
    lifts = numbers(links, "boost_max") > 1
    port, share = columns.text(n, "Link", "bus2")[names], given(n, "Link", "efficiency2", names)
    is_fixed = (port != "") & ~anywhere(share > 0) & ~names.isin(drive_ports(n).index)
    region = links.bus0.map(columns.text(n, "Bus", "location"))
    region = region.where(region.map(columns.text(n, "Bus", "carrier")).isin(POWER_CARRIERS))
    drives = columns.text(n, "Link", "drive_bus")[names].replace("", None)
    bus = drives.groupby(pipe).transform("first").fillna(port.where(is_fixed)).fillna(region)[lifts]
    _put(n, "Link", "drive_bus", bus.dropna().astype(object))
    replaced = names[is_fixed & pipe.isin(pipe[bus.dropna().index])]
    _put(n, "Link", "bus2", pd.Series("", replaced, dtype=object))
    _put(n, "Link", "efficiency2", pd.Series(1.0, replaced))
    tidy_columns(n)
    if (fresh := bus.notna() & drives[lifts].isna()).any():
        assumptions.add(
            "{count} pipelines draw power by load, in the place of any `efficiency2`.", fresh.sum()
        )
        assumptions.report(n, "PyPSA-Eur's compression")
    return share.sel(name=replaced), port[replaced]


def _pay_both_ways(n: pypsa.Network, names: pd.Index, assumptions: Assumptions) -> None:
    """PyPSA-Eur's `noisy_costs` give every Link a marginal cost, which reverse flow would earn."""
    cost = given(n, "Link", "marginal_cost", names)
    two_way = anywhere(given(n, "Link", "p_min_pu", names) < 0)
    names = names[two_way & anywhere(cost > 0) & ~anywhere(cost < 0)]
    if len(names):
        tariff = filled(given(n, "Link", "transport_cost", names), 0.0) + given(
            n, "Link", "marginal_cost", names
        )
        columns.put(n, "Link", "transport_cost", tariff)
        _put(n, "Link", "marginal_cost", pd.Series(0.0, names))
    assumptions.add("The marginal_cost of {count} two-way pipelines becomes a transport_cost.", len(names))


def _note_weak_pipes(n: pypsa.Network, names: pd.Index, assumptions: Assumptions) -> None:
    pipes = Grid.read(n).pipes
    pipes = pipes.sel(name=pipes.indexes["name"].intersection(names))
    names = pipes.indexes["name"]
    lowest = np.maximum(pipes.outlet_min, (pipes.inlet_max / pipes.boost_max).where(pipes.stations > 1, 0))
    high, low = (
        pipes.head0 * root(pipes, "inlet", pipes.inlet_max),
        pipes.head1 * root(pipes, "outlet", lowest),
    )
    size = given(n, "Link", "p_nom", names).where(
        ~pipes.extendable, given(n, "Link", "p_nom_standard", names)
    )
    weak = pipes.exists & np.isfinite(size) & (pipes.weymouth * greatest_normalised_flow(high, low) < size)
    sentence = "{count} pipelines cannot carry their capacity even on their own: {names}."
    assumptions.about(names[anywhere(weak)], sentence)
