"""Input that a simulation may not take as it was meant. It is logged first, as it may explain a refusal."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from gasgrid_pypsa.components.simulation.case import Case
from gasgrid_pypsa.components.simulation.sheet import Scope, Sheet
from gasgrid_pypsa.errors import name_some

logger = logging.getLogger(__name__)

Caution = tuple[pd.Index, str]


def log_once(cautions: Iterable[Caution]) -> None:
    """Log each kind once, with its names."""
    found: dict[str, dict[str, None]] = defaultdict(dict)
    for names, message in cautions:
        found[message] |= dict.fromkeys(names)
    for message, named in found.items():
        if named:
            logger.warning(message, name_some(named))


def log_input_cautions(cases: list[Case], replayed: list[Scope]) -> None:
    log_once(map(_new_loads, replayed))
    for_each = (_grid, _stations, _gases, _standing, _overruled)
    log_once(caution for case in cases for find in for_each for caution in find(case))


def _grid(case: Case) -> Iterator[Caution]:
    buses, absent = case.layout.buses, case.layout.absent
    if len(absent):
        unsized = absent.active() & (absent.size(case.options.replay) == 0)
        unsized &= ~(absent.flag("p_nom_extendable") & case.options.replay) & ~absent.flag("candidate")
        message = "Gas Links %s have p_nom 0, so they do not exist: they carry no gas and tie no pressures."
        yield absent.names[unsized], message
    if case.pipes.rise.any():
        layout, unknown = case.layout, np.isnan(buses.number("elevation")[0])
        sloping = layout.lead[(case.pipes.rise != 0)]
        ends = np.union1d(layout.bus0[sloping], layout.bus1[sloping])
        message = "Buses %s have no elevation while their neighbours do, so they lie at 0 m."
        yield buses.names[ends[unknown[ends]]], message


def _stations(case: Case) -> Iterator[Caution]:
    points = case.set_points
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


def _gases(case: Case) -> Iterator[Caution]:
    layout, gases = case.layout, case.gases
    if gases.mixes:
        names = np.concatenate([port.sheet.names[port.bus >= 0] for port in case.ports.all])
        other = (gases.of_port != gases.of_bus[case.ports.bus]) & ~case.ports.rations
        yield names[other], "%s bring the gas that their carrier names, which mixes with that of their bus."
        differ = gases.of_bus[layout.bus0] != gases.of_bus[layout.bus1]
        yield layout.links.names[differ], "Links %s join buses of different gases, which mix."
        if case.options.replay and (case.layout.head != case.layout.lead[case.layout.edge]).any():
            message = (
                "The gases in pipes %s were booked separately and now mix, so other pressures may follow."
            )
            yield layout.links.names[layout.head != layout.lead[layout.edge]], message


def _standing(case: Case) -> Iterator[Caution]:
    """Name the sources and plants that neither have a set point nor supply a fixed pressure."""
    if case.options.replay:
        return
    count = len(case.ports.generators)
    excused = (case.slack_share[:, :count] > 0) | case.ports.rations[:count]
    for port in case.ports.all:
        if len(sheet := port.sheet) and sheet.component in ("Generator", "Link", "Process"):
            still = np.isnan(sheet.set_point()) & ~(excused if sheet is case.ports.generators else np.False_)
            message = (
                "The sources and plants %s have no p_set and supply no fixed pressure, so they stand still."
            )
            yield sheet.names[still.any(axis=0)], message


def _overruled(case: Case) -> Iterator[Caution]:
    if case.options.replay:
        message = "The replay runs %s as they were solved, not at their p_set. See `replay=False`."
        for sheet, column, *_ in case.ports.all:
            if column in ("p", "p0") and sheet.component != "Load":
                yield _changed(sheet), message


def _new_loads(scope: Scope) -> Caution:
    message = (
        "Loads %s changed since the solve. The replay keeps the solved dispatch, so fixed pressures and "
        "temperatures, or what the pipes hold, make up the difference. See `replay=False`."
    )
    loads = scope.sheet("Load")
    return _changed(loads.take(loads.active())), message


def _changed(sheet: Sheet) -> pd.Index:
    """Name the components whose `p_set` is not what was solved."""
    wanted = sheet.number("p_set")
    return sheet.names[(abs(wanted - sheet.result("p")) > 1e-5 * abs(wanted) + 1e-6).any(axis=0)]
