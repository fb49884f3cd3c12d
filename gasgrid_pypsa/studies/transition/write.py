"""A plan as a network with a period for each year and a snapshot for each month.

A pipe that is renewed retires, and a new Link takes its place, as in PyPSA-Eur.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.gas.add import DERIVED_CAPACITY
from gasgrid_pypsa.components.results import tidy_columns
from gasgrid_pypsa.physics.finance import discount_factors
from gasgrid_pypsa.studies.transition.assets import SAME_SIZE, pipe_levels, sizes_of
from gasgrid_pypsa.studies.transition.case import CLOSED, MONTHS, OLD, Plan, TransitionCase
from gasgrid_pypsa.studies.transition.hydraulics import HydraulicState
from gasgrid_pypsa.studies.transition.read import Reading
from gasgrid_pypsa.studies.transition.search import Incumbent

Series = dict[str, pd.DataFrame]
OF_OLD_PIPE = ("weymouth", "linepack_per_bar", "linepack_min", "linepack_max", "linepack_initial")
DECISION = ("decision", "decision_year", "new_diameter", "unchecked_diameter", "renewed_as")


def planned_network(reading: Reading, found: Incumbent, unchecked: Plan) -> pypsa.Network:
    """Build the result. `unchecked` is the plan without the hydraulic check."""
    case, flow = reading.case, found.routed if found.state is None else found.state.flow
    n = _empty_network(reading)
    parts = {
        "Bus": (reading.scope.buses, _bus_series(case, found.state)),
        "Link": _links(reading, found.plan, unchecked, flow),
        "Generator": _generators(reading, found.plan, flow[:, case.edges.supplies]),
        "Load": (
            reading.scope.loads,
            dict.fromkeys(("p_set", "p"), pd.DataFrame(reading.loads, None, reading.scope.loads.index)),
        ),
    }
    for component, (table, series) in parts.items():
        _add(n, component, table, series)
    tidy_columns(n)
    return n


def _empty_network(reading: Reading) -> pypsa.Network:
    case, source = reading.case, reading.network
    n = pypsa.Network(name=source.name)
    months = pd.date_range(f"{case.years[0]}-01-01", periods=len(case.demand), freq="MS", unit="s")
    n.set_snapshots(
        pd.MultiIndex.from_arrays([np.repeat(case.years, MONTHS), months], names=["period", "timestep"])
    )
    n.snapshot_weightings.loc[:, :] = np.tile(case.hours, len(case.years))[:, None]
    n.investment_period_weightings["objective"] = discount_factors(case.years, case.settings.discount_rate)
    n.investment_period_weightings["years"] = 1.0
    n.meta = dict(source.meta)
    _add(n, "Carrier", source.c["Carrier"].static, {})
    return n


def _add(n: pypsa.Network, component: str, table: pd.DataFrame, series: Series) -> None:
    c = n.c[component]
    results = c.defaults.index[c.defaults.status == "Output"]
    table = table.drop(columns=[*results, DERIVED_CAPACITY, "generator", "sub_network"], errors="ignore")
    ours = table.columns.intersection(list(INPUTS[component])).difference(c.defaults.index, sort=False)
    n.add(component, table.index, **table.drop(columns=ours))
    c.static = c.static.assign(**table[ours])  # `add` warns of names that other components have
    if "p_nom" in table:
        c.static["p_nom_opt"] = c.static["p_nom"]
    for column, values in series.items():
        c.dynamic[column] = values.set_axis(n.snapshots).rename_axis(columns="name")


def _bus_series(case: TransitionCase, state: HydraulicState | None) -> Series:
    if state is None:
        return {}
    pressure = pd.DataFrame(case.physics.pressure(state.potential), None, case.buses)
    linked = np.union1d(case.graph.start[case.edges.links], case.graph.end[case.edges.links])
    return {"pressure": pressure.iloc[:, linked]}


def _links(reading: Reading, plan: Plan, unchecked: Plan, flow: np.ndarray) -> tuple[pd.DataFrame, Series]:
    case, stations = reading.case, reading.scope.stations
    old, renewed = _old_pipes(reading, plan, unchecked), plan.option > CLOSED
    new = _new_pipes(case, old[renewed], plan)
    early = ~case.is_due
    piped, passed = flow[:, case.edges.pipes], flow[:, case.edges.stations]
    lifted = (stations.gas_role == "regulator").to_numpy() & (passed < 0).any(axis=0)
    back = _reverse_compressors(reading, stations[lifted])
    table = pd.concat([old, new, stations, back])
    for column in ("decision", "renewed_as"):
        table[column] = table[column].fillna("")
    forward = np.where(lifted, np.maximum(passed, 0), passed)
    flows = [piped * early, (piped * ~early)[:, renewed], forward, np.maximum(-passed[:, lifted], 0)]
    p0 = pd.DataFrame(np.hstack(flows) + 0.0, None, table.index)
    return table, {"p0": p0, "p1": 0.0 - p0, **_friction(case, plan, p0.iloc[:, : len(old) + len(new)])}


def _old_pipes(reading: Reading, plan: Plan, unchecked: Plan) -> pd.DataFrame:
    case, table = reading.case, reading.scope.pipes
    pipes, each, real = case.pipes, np.arange(len(table)), (table.gas_role == "pipe").to_numpy()
    new, year = pipes.diameter[each, plan.option], np.where(case.decided, case.years[0] + pipes.due, np.nan)
    change = new / np.where(real, pipes.diameter[:, OLD], 1.0) - 1
    kinds = {
        "": ~real,
        "kept": ~case.decided,
        "closed": new == 0,
        "shrunk": change < -SAME_SIZE,
        "enlarged": change > SAME_SIZE,
    }
    names = _unused(
        pd.Index([f"{name}-{when:.0f}" for name, when in zip(table.index, year, strict=True)]), reading
    )
    return table.assign(
        level=pipe_levels(reading.scope),
        p_nom=np.where(real, pipes.capacity[:, OLD], table.p_nom),
        p_max_pu=pipes.forward,
        p_min_pu=0.0 - pipes.backward,
        decision=np.select(list(kinds.values()), list(kinds), "renewed"),
        decision_year=year,
        new_diameter=np.where(plan.option > CLOSED, new, np.nan),
        unchecked_diameter=np.where(case.decided, pipes.diameter[each, unchecked.option], np.nan),
        renewed_as=np.where(plan.option > CLOSED, names, ""),
    )


def _new_pipes(case: TransitionCase, old: pd.DataFrame, plan: Plan) -> pd.DataFrame:
    renewed = np.flatnonzero(plan.option > CLOSED)
    new = old.assign(
        diameter=old.new_diameter,
        p_nom=case.pipes.capacity[renewed, plan.option[renewed]],
        build_year=old.decision_year.astype(int),
        lifetime=np.maximum(old.lifetime, case.years[-1] + 1 - old.decision_year),
    )
    return _with_flags(
        new.set_axis(old.renewed_as.to_numpy()).drop(columns=[*OF_OLD_PIPE, *DECISION], errors="ignore")
    )


def _reverse_compressors(reading: Reading, regulators: pd.DataFrame) -> pd.DataFrame:
    """Stand a compressor beside each regulator that gas goes back through."""
    own = [column for column, attribute in INPUTS["Link"].items() if attribute.type != "str"]
    table = regulators.assign(
        **{column: np.nan for column in own if column in regulators and column != "length"}
    )
    ratio = INPUTS["Link"]["ratio_max"].limits[1]
    table = table.assign(
        bus0=table.bus1, bus1=table.bus0, gas_role="compressor", ratio_max=ratio, p_max_pu=1.0
    )
    return _with_flags(
        table.set_axis(_unused(pd.Index([f"{name} reverse" for name in table.index]), reading))
    )


def _with_flags(links: pd.DataFrame) -> pd.DataFrame:
    flags = [column for column, attribute in INPUTS["Link"].items() if attribute.type == "bool"]
    return links.assign(**dict.fromkeys(links.columns.intersection(flags), False))


def _unused(names: pd.Index, reading: Reading) -> pd.Index:
    taken = reading.network.c["Link"].static.index
    while names.isin(taken).any():
        names = pd.Index([f"{name} new" if name in taken else name for name in names])
    return names


def _friction(case: TransitionCase, plan: Plan, flow: pd.DataFrame) -> Series:
    """State Colebrook-White's factor at each flow, so that any tool finds the Weymouth equation to hold."""
    if not case.settings.hydraulics or not case.physics.drop.reynolds.any():
        return {}
    renewed = np.flatnonzero(plan.option > CLOSED)
    pipe = np.append(np.arange(len(plan.option)), renewed)
    loss = case.physics.drop[pipe, np.append(np.full(len(plan.option), OLD), plan.option[renewed])]
    size = np.maximum(abs(flow.to_numpy()), 1e-9)
    factor = np.clip(loss.at(size)[0] / (loss.resistance * size**2), *INPUTS["Link"]["friction"].limits)
    return {"friction": pd.DataFrame(factor, None, flow.columns).loc[:, loss.reynolds > 0]}


def _generators(reading: Reading, plan: Plan, flow: np.ndarray) -> tuple[pd.DataFrame, Series]:
    case, table, plants = reading.case, reading.scope.generators, reading.case.supplies
    connected, size = plants.is_plant & plan.connected, sizes_of(table, case.settings)
    table = table.assign(
        p_nom=size,
        active=plan.connected,
        e_sum_max=np.inf,
        annual_limit=np.where(np.isfinite(plants.annual), plants.annual, np.nan),
        connection_year=np.where(connected, case.years[0] + plants.year, np.nan),
        connection_cost=np.where(plants.is_plant, plants.investment, np.nan),
    )
    sized = np.isfinite(size) & (size > 0)
    limits = {"p_min_pu": plants.lower, "p_max_pu": plants.upper}
    series = {
        key: pd.DataFrame(mw[:, sized] / size[sized], None, table.index[sized]) for key, mw in limits.items()
    }
    return table, series | {"p": pd.DataFrame(flow + 0.0, None, table.index)}
