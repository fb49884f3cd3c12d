"""`add_gas_physics`: the columns that turn PyPSA-Eur's pipelines into pipes."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components import columns
from gasgrid_pypsa.components.columns import filled, given, per_name
from gasgrid_pypsa.components.gas.grid import Grid, anywhere
from gasgrid_pypsa.components.gas.real_gas import root
from gasgrid_pypsa.components.record import require_network, unchanged_on_error
from gasgrid_pypsa.components.results import tidy_columns
from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.eur.design import DESIGNS, Overrides
from gasgrid_pypsa.eur.pipelines import find_pipelines, gas_of_buses, numbers, true_lengths
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.physics import sizes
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
        20 to 35 bar for CO2.
    spacing : float or dict, optional
        The greatest distance in km between compressor stations, for all gases or by gas. By default 100.
    ratio_max : float or dict, optional
        The stations' greatest pressure ratio, for all gases or by gas. By default 1.6.
    carriers : sequence of str, optional
        The carriers of the Links that are pipelines. By default all with "pipeline" in their name.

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
    names = give_physics(n, Overrides.parse(options))
    if names.empty:
        raise InputError(
            "The network has no pipeline: no Link of such a carrier joins buses of gas, H2 or CO2"
        )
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
    new, firsts = links[~links.has_role], links[links["first"] == links.index]
    changes = [
        *_pressures(n, links, overrides, assumptions),
        *_identities(n, new, links, assumptions),
        *_sizes(n, firsts[~firsts.has_role], links, assumptions),
        *_stations(firsts, overrides, assumptions),
    ]
    for component, column, values in changes:
        _put(n, component, column, values)
    _pay_both_ways(n, new.index, assumptions)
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
    elif not pd.api.types.is_numeric_dtype(values):
        table[column] = columns.as_text(table.get(column, pd.Series("", table.index)))
    columns.put(n, component, column, per_name(values.to_numpy(), values.index))


def _default(gas: pd.Series, field: str) -> pd.Series:
    return gas.map({name: getattr(design, field) for name, design in DESIGNS.items()}).astype(float)


def _pressures(
    n: pypsa.Network, links: pd.DataFrame, overrides: Overrides, assumptions: Assumptions
) -> Iterator[Change]:
    gas = gas_of_buses(n)[pd.Index([*links.bus0, *links.bus1]).unique()]
    for side, (column, word) in enumerate({"pressure_min": "least", "pressure_max": "most"}.items()):
        chosen = gas.map({name: limits[side] for name, limits in overrides.pressure.items()}).astype(float)
        gaps = chosen.isna() & ~anywhere(given(n, "Bus", column, gas.index).notnull())
        for name, count in gas[gaps].value_counts().items():
            assumptions.add(
                f"{{count}} {name} buses get at {word} {getattr(DESIGNS[name], column):g} bar.", count
            )
        yield "Bus", column, chosen.mask(gaps, _default(gas, column)).dropna()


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


def _sizes(
    n: pypsa.Network, new: pd.DataFrame, links: pd.DataFrame, assumptions: Assumptions
) -> Iterator[Change]:
    """Size one pipe. PyPSA's capacity then says how many lie side by side, so it may still change."""
    stated = pd.DataFrame({key: numbers(links, key) for key in ("diameter", "weymouth", "p_nom_standard")})
    stated = stated.groupby(links["first"]).first().loc[new.index]
    scale = _default(new.gas, "capacity").mask(new.carrier.str.contains("retrofit"), _retrofit_ratio(n))
    standard = stated.p_nom_standard.fillna(new.p_nom_mod.where(new.p_nom_mod > 0))
    derived = stated.diameter.isna() & stated.weymouth.isna()
    one = standard.fillna(scale * sizes.one_of_parallel(_capacity(new) / scale))
    yield "Link", "diameter", pd.Series(sizes.diameter_for(one / scale), new.index)[derived]
    yield "Link", "p_nom_standard", one[derived & (new.p_nom_extendable | np.isfinite(new.p_nom))]
    growing = new.p_nom_extendable & stated.diameter.notna() & standard.isna()
    yield "Link", "p_nom_standard", (scale * sizes.capacity_of(stated.diameter))[growing]
    fixed = derived & ~new.p_nom_extendable & new.active & (new.p_nom > 0)
    assumptions.add("{count} pipelines get a diameter from their capacity.", fixed.sum())
    assumptions.add(
        "{count} of those are several pipes side by side.", (fixed & (new.p_nom > 1.5 * one)).sum()
    )
    sentence = "{count} extendable pipelines are any number, even a fraction, of pipes of one diameter."
    assumptions.add(sentence, (derived & new.p_nom_extendable & new.active).sum())


def _capacity(links: pd.DataFrame) -> pd.Series:
    """Return the capacity to size for. Where nothing tells it, that is one pipe of the largest size."""
    present = np.maximum(links.p_nom, links.p_nom_min)
    planned = links.p_nom_max.where(np.isfinite(links.p_nom_max), present)
    size = planned.where(links.p_nom_extendable, links.p_nom)
    return size.where(np.isfinite(size) & (size > 0), sizes.CAPACITIES[-1] * _default(links.gas, "capacity"))


def _retrofit_ratio(n: pypsa.Network) -> float:
    """Read the MW of H2 for a MW of gas from the config that PyPSA-Eur keeps with the network."""
    config: Any = getattr(n, "config", None) or n.meta.get("snakemake_config") or n.meta
    sector = config.get("sector") if isinstance(config, Mapping) else None
    ratio = sector.get("H2_retrofit_capacity_per_CH4") if isinstance(sector, Mapping) else None
    return float(ratio) if isinstance(ratio, int | float) and ratio > 0 else DESIGNS["H2"].capacity


def _stations(links: pd.DataFrame, overrides: Overrides, assumptions: Assumptions) -> Iterator[Change]:
    """Cut a pipe that is longer than the spacing into equal sections, with a station for each."""
    spacing, ratio = (links.gas.map(each).astype(float) for each in (overrides.spacing, overrides.ratio_max))
    count, boost = numbers(links, "stations"), numbers(links, "boost_max")
    counted = spacing.notna() | (count.isna() & boost.isna() & ~links.has_role)
    spacing = spacing.fillna(_default(links.gas, "spacing"))
    count = count.mask(counted, np.ceil(links.true_length / spacing).where(links.true_length > spacing, 0.0))
    if (idle := (count > 0) & (ratio == 1)).any():
        count, counted = count.mask(idle, 0.0), counted | idle
    ratio = ratio.fillna(boost.where(boost > 1)).fillna(_default(links.gas, "ratio_max"))
    yield "Link", "stations", count[counted]
    ratio = ratio.where(count > 0, 1.0)[counted | (count > 0)]
    yield "Link", "boost_max", ratio[ratio != boost[ratio.index]]
    for limit, group in count[counted & (count > 0) & links.active].groupby(spacing):
        sentence = f"{{count}} pipelines longer than {limit:g} km get {group.sum():.0f} compressor stations."
        assumptions.add(sentence, len(group))
        assumptions.add("Compression takes the power of `efficiency2`, whatever the pressures.")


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
