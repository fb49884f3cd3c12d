"""What a simulated state rests on where the network is silent. Each kind is logged once, with names."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gasgrid_pypsa.analysis.simulated.flows import Flows
from gasgrid_pypsa.components.cautions import LOW_PRESSURE
from gasgrid_pypsa.components.simulation.pipes import UNIT_SOUND
from gasgrid_pypsa.physics.friction import friction_times_reynolds
from gasgrid_pypsa.physics.graph import connected_parts
from gasgrid_pypsa.physics.pipes import GRAVITY, rough_friction
from gasgrid_pypsa.simulation.input_cautions import Caution, log_once

PASSIVE = ("valve", "short_pipe", "loss")


def log_cautions(results: list[tuple[Flows, np.ndarray]]) -> None:
    log_once(
        caution
        for flows, supply in results
        for caution in (*_compressibility(flows), *_friction(flows), *_columns(flows), *_idle(flows, supply))
    )


def _compressibility(flows: Flows) -> Iterator[Caution]:
    case, layout, gases = flows.case, flows.case.layout, flows.case.gases
    derived = (~case.pipes.stated_drag).any(axis=0) & (layout.role == "pipe")
    bus = layout.bus0[layout.lead[derived]]
    low = (flows.ends[0][:, derived] < LOW_PRESSURE).all(axis=0)
    low &= abs(np.asarray(gases.local.compressibility)[bus] - 1) > 0.05
    if case.options.compressibility == "constant" and low.any():
        carriers = case.scope.sheet("Carrier")
        stated = carriers.names[~np.isnan(carriers.number("compressibility")[0])]
        message = (
            "The built-in compressibility of %s suits high pressure. Below 10 bar, use compressibility='srk'."
        )
        yield pd.Index(layout.buses.take(bus[low]).text("carrier")).unique().difference(stated), message


def _friction(flows: Flows) -> Iterator[Caution]:
    pipes = flows.case.pipes
    if pipes.assumed.any():
        reynolds = np.fmax(pipes.reynolds(slice(None), flows.inside) * abs(flows.flow), 1e-9)
        product = friction_times_reynolds(*np.broadcast_arrays(reynolds, pipes.roughness))[0]
        excess = product / reynolds / rough_friction(1.0, np.maximum(pipes.roughness, 1e-12)) - 1
        matters = excess * abs(flows.ends[0] - flows.ends[1]) > 0.01 * np.ptp(
            flows.pressure, axis=1, keepdims=True
        )
        yield (
            flows.case.layout.edges.names[(pipes.assumed & (excess > 0.1) & matters).any(axis=0)],
            "Pipes %s give neither roughness nor friction, so they have that of fully turbulent flow, as in "
            "`optimize`. At their flow that is over 10 %% too low; give their `roughness`.",
        )


def _columns(flows: Flows) -> Iterator[Caution]:
    """Find the gas columns in valves and stations that weigh over 1 % of the greatest drop in a pipe."""
    case, layout = flows.case, flows.case.layout
    height = layout.buses.number("elevation", 0.0)[0]
    rise = (height[layout.bus1] - height[layout.bus0])[layout.lead] * np.isin(layout.role, PASSIVE)
    if rise.any():
        sound2 = UNIT_SOUND * case.pipes.gas_factor(flows.inside) / (flows.inside @ case.gases.molar_mass)
        drop = (abs(flows.ends[0] - flows.ends[1]) * (case.pipes.drag > 0)).max()
        heavy = (flows.ends[0] * GRAVITY * abs(rise) / sound2 > 0.01 * drop).any(axis=0)
        message = (
            "Links %s join different elevations, but only pipes and drag resistors feel the gas's weight."
        )
        yield layout.edges.names[heavy], message


def _idle(flows: Flows, supply: np.ndarray) -> Iterator[Caution]:
    case, layout = flows.case, flows.case.layout
    if not case.options.replay and not case.options.linepack:
        joins = np.ones(len(layout.lead), bool)
        joins[case.set_points.edge] = (flows.mode != 0).all(axis=0)
        part = connected_parts(layout.junctions, layout.start[joins], layout.end[joins])
        idle = ~np.isin(part, part[~np.isnan(supply).all(axis=0)]) & ~np.isin(
            part, part[layout.start[flows.flow.any(axis=0) & joins]]
        )
        message = (
            "No fixed pressure reaches the idle buses %s. They rest amid their limits, or at 1.01325 bar."
        )
        yield layout.buses.take(idle[layout.junction]).names, message
