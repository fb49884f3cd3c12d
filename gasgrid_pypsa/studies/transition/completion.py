"""What the planner adds to its copy of a network, and what it says of the parts that it passes over."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.studies.transition.pipes import given_capacity
from gasgrid_pypsa.studies.transition.scope import Scope, is_plant, numbers, words, wrong
from gasgrid_pypsa.studies.transition.settings import TransitionSettings
from gasgrid_pypsa.studies.transition.sizes import table_diameter

NATURAL_GAS = (15.0, 22.0)
"""The molar masses in g/mol that the thesis's capacities are taken to suit."""


def complete(n: pypsa.Network, settings: TransitionSettings, assumptions: Assumptions) -> None:
    """Give each pipe a diameter, and join each plant that stands apart to the nearest pipe."""
    scope = Scope.of(n)
    pipes = scope.pipes[(scope.pipes.gas_role == "pipe") & np.isnan(numbers(scope.pipes, "diameter"))]
    if len(pipes):
        links = n.c["Link"].static
        links["diameter"] = numbers(links, "diameter")
        links.loc[pipes.index, "diameter"] = table_diameter(given_capacity(pipes), settings.table)
        assumptions.about(
            pipes.index, "{count} pipes get the diameter that their capacity has in the table: {names}."
        )
    if settings.biomethane != "none":
        _join_plants(n, scope, assumptions)


def _join_plants(n: pypsa.Network, scope: Scope, assumptions: Assumptions) -> None:
    plants, links = scope.generators[is_plant(scope.generators)], scope.tables["Link"]
    apart = ~plants.bus.isin([*links.bus0, *links.bus1, *scope.loads.bus])
    unmeasured = np.isnan(numbers(plants, "connection_length"))
    text = "{count} plants at buses of the grid have no `connection_length`, and cost nothing: {names}."
    assumptions.about(plants.index[~apart & unmeasured], text)
    if not apart.any():
        return
    plants, sites = plants[apart], scope.buses.loc[plants.bus[apart]].set_axis(plants.index[apart])
    faults = wrong(
        plants, (sites.x == 0) & (sites.y == 0), "Generator", "bus", "a bus of the grid, or one with x and y"
    )
    faults += wrong(
        plants, ~unmeasured[apart], "Generator", "connection_length", "none, or a `bus` of the grid"
    )
    if faults:
        raise InputError(faults)
    _snap(n, sites.assign(level=words(sites, "level"))[["x", "y", "level"]])


def _snap(n: pypsa.Network, sites: pd.DataFrame) -> None:
    from gasgrid_pypsa.io.gis import snap_points

    found = snap_points(n, sites.rename(index="{} connection".format))
    generators = n.c["Generator"].static
    generators["connection_length"] = numbers(generators, "connection_length")
    generators.loc[sites.index, "bus"] = found["bus"].to_numpy()
    generators.loc[sites.index, "connection_length"] = found["distance"].to_numpy()


def note_what_is_left_out(
    n: pypsa.Network, scope: Scope, settings: TransitionSettings, assumptions: Assumptions
) -> None:
    buses, links = n.c["Bus"].static, n.c["Link"].static
    others = buses.index.difference(scope.buses.index)
    assumptions.about(
        others[buses.carrier[others].str.casefold() != "biomethane"],
        "{count} buses are no part of the gas grid, and are left out: {names}.",
    )
    idle = links.index[(words(links, "gas_role") != "") & links.active & (links.p_nom == 0)]
    assumptions.about(idle, "{count} gas Links have a p_nom of 0, and do not exist: {names}.")
    valves = scope.pipes.index[scope.pipes.gas_role == "valve"]
    assumptions.about(valves, "{count} valves stay open, and no plan that shuts one is counted: {names}.")
    assumptions.about(
        n.c["GlobalConstraint"].static.index, "{count} GlobalConstraints are left out: {names}."
    )
    for component in ("Generator", "Link"):
        table, series = scope.tables[component], n.c[component].dynamic["marginal_cost"]
        priced = (table.marginal_cost != 0) | (table.capital_cost != 0) | table.index.isin(series.columns)
        text = f"A plan has only the costs of `levels`, and not those of {{count}} {component}s: {{names}}."
        assumptions.about(table.index[priced], text)
    pipes = scope.pipes[scope.pipes.gas_role == "pipe"]
    assumptions.about(
        pipes.index[np.isinf(pipes.lifetime)], "{count} pipes have no `lifetime`, and are kept: {names}."
    )
    end = pipes.build_year + pipes.lifetime
    assumptions.about(
        pipes.index[end < settings.first_year],
        "{count} pipes are past their life, and are decided in the first year: {names}.",
    )
    twice = np.maximum(end, settings.first_year) + pipes.lifetime <= settings.last_year
    assumptions.about(
        pipes.index[twice], "{count} pipes would wear out twice, but are renewed once at most: {names}."
    )


def note_other_gases(gas: xr.Dataset, settings: TransitionSettings, assumptions: Assumptions) -> None:
    if settings.capacity == "table" and settings.capacities is None:
        other = (gas.molar_mass < NATURAL_GAS[0]) | (gas.molar_mass > NATURAL_GAS[1])
        text = "{count} buses have another gas, but their pipes get the capacities of natural gas: {names}."
        assumptions.about(gas.indexes["name"][other.to_numpy()], text)
