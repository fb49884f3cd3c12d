"""What a simulation assumes where the network is silent. Each kind is logged once, with names."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gasgrid_pypsa.components.cautions import LOW_PRESSURE
from gasgrid_pypsa.errors import name_some
from gasgrid_pypsa.physics.friction import friction_times_reynolds
from gasgrid_pypsa.physics.gas_flow import zones
from gasgrid_pypsa.physics.pipes import rough_friction
from gasgrid_pypsa.reporting.simulated.flows import Flows

logger = logging.getLogger(__name__)

Caution = tuple[pd.Index, str]


def log_cautions(results: list[tuple[Flows, np.ndarray]]) -> None:
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for flows, supply in results:
        for names, message in (*_stations(flows), *_gases(flows), *_friction(flows), *_idle(flows, supply)):
            found[message] |= dict.fromkeys(names)
    for message, named in found.items():
        if named:
            logger.warning(message, name_some(named))


def _stations(flows: Flows) -> Iterator[Caution]:
    case, points = flows.case, flows.case.set_points
    if not len(points.edge):
        return
    unset = points.unset & ~(case.low == case.high)[:, case.layout.end[points.edge]]
    message = (
        "Stations %s have no set point, so they hold the highest outlet pressure that their limits allow."
    )
    yield points.sheet.names[unset.any(axis=0)], message
    if case.options.replay:
        given = (points.sheet.number("ratio_set") > 0) | (points.sheet.number("outlet_pressure_set") > 0)
        message = (
            "The replay runs stations %s as they were solved, not at their set points. See `replay=False`."
        )
        yield points.sheet.names[(given & points.replayed).any(axis=0)], message


def _gases(flows: Flows) -> Iterator[Caution]:
    case, layout, gases = flows.case, flows.case.layout, flows.case.gases
    if gases.mixes:
        names = np.concatenate([port.sheet.names[port.bus >= 0] for port in case.ports.all])
        other = (gases.of_port != gases.of_bus[case.ports.bus]) & ~case.ports.rations
        yield names[other], "%s bring the gas that their carrier names, which mixes with that of their bus."
        differ = gases.of_bus[layout.bus0] != gases.of_bus[layout.bus1]
        yield layout.links.names[differ], "Links %s join buses of different gases, which mix."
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


def _idle(flows: Flows, supply: np.ndarray) -> Iterator[Caution]:
    case, layout = flows.case, flows.case.layout
    if not case.options.replay and not case.options.linepack:
        joins = np.ones(len(layout.lead), bool)
        joins[case.set_points.edge] = (flows.mode != 0).all(axis=0)
        part = zones(layout.junctions, layout.start[joins], layout.end[joins])
        idle = ~np.isin(part, part[~np.isnan(supply).all(axis=0)]) & ~np.isin(
            part, part[layout.start[flows.flow.any(axis=0) & joins]]
        )
        message = (
            "No fixed pressure reaches the idle buses %s. They rest amid their limits, or at 1.01325 bar."
        )
        yield layout.buses.take(idle[layout.junction]).names, message
