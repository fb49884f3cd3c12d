"""`simulate`: the pressures and flows that follow from a network's set points, or from its result."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa import compat
from gasgrid_pypsa.components.columns import static_table
from gasgrid_pypsa.components.gas.drives import drive_buses, sync_drive_ports
from gasgrid_pypsa.components.heat.grid import has_water
from gasgrid_pypsa.components.horizon import Horizon, warn_of_weightings
from gasgrid_pypsa.components.record import (
    record_horizon,
    recorded_horizon,
    require_network,
    start_record,
    unchanged_on_error,
    update_record,
)
from gasgrid_pypsa.components.results import is_dispatched
from gasgrid_pypsa.components.views import scenario_readers
from gasgrid_pypsa.errors import InputError, name_some
from gasgrid_pypsa.settings import Settings
from gasgrid_pypsa.simulation import limits
from gasgrid_pypsa.simulation.case import METHOD, Options
from gasgrid_pypsa.simulation.faults import validated_cases
from gasgrid_pypsa.simulation.heat import simulate_heat
from gasgrid_pypsa.simulation.state import SimulatedState
from gasgrid_pypsa.simulation.time_stepping import Collapse, step_through
from gasgrid_pypsa.simulation.warnings import log_input_warnings, log_warnings
from gasgrid_pypsa.simulation.write import write_results

logger = logging.getLogger(__name__)

COLLAPSED = "collapsed"


@dataclass(frozen=True, repr=False)
class Simulation:
    """The answer of `simulate`, which is true if no limit is violated. The state is in the network.

    Attributes
    ----------
    violations : pandas.DataFrame
        A row for each limit or set point that a component misses in a snapshot.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=450)
    >>> n.buses.loc["a", "pressure_min"] = 50
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
    >>> answer = gg.simulate(n)
    >>> answer.ok, answer.violations.name.tolist()
    (False, ['b'])
    """

    violations: pd.DataFrame
    _headline: str

    @property
    def ok(self) -> bool:
        """Whether no limit is violated."""
        return self.violations.empty

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return "\n".join([self._headline, *(_broken(self.violations) or ["No limit is violated."])])


def simulate(
    n: pypsa.Network,
    snapshots: Sequence[Any] | pd.Index | None = None,
    *,
    replay: bool | None = None,
    linepack: bool | None = None,
    linepack_cycle: str | int | None = None,
    friction: Literal["auto", "colebrook", "rough"] = "auto",
    compressibility: Literal["constant", "srk"] = "constant",
    velocity_max: float = 25.0,
) -> Simulation:
    """Find the pressures and flows at the set points, and write them to `n`.

    Buses with a fixed pressure supply the rest.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is changed in place.
    snapshots : sequence, optional
        The snapshots to solve. By default all.
    replay : bool, optional
        Take the injections and settings from the network's result. The default if it was optimised.
    linepack : bool, optional
        Let the snapshots follow each other; without, each is a steady state. The default if a pipe has a
        `linepack_initial`, or the replayed result has linepack.
    linepack_cycle : str or int, optional
        As in `optimize`.
    friction : {'auto', 'colebrook', 'rough'}, default 'auto'
        Colebrook-White's where a pipe gives its `roughness` (`auto`) or everywhere, or that of `optimize`
        (`rough`).
    compressibility : {'constant', 'srk'}, default 'constant'
        With `constant`, a gas has the Z that its Carrier gives, and a built-in one without any has its real
        density. With `srk`, every Z follows the pressure by Soave-Redlich-Kwong.
    velocity_max : float, default 25
        The speed of gas in m/s above which a pipe without a `velocity_max` of its own is reported.

    Returns
    -------
    Simulation
        True if no limit is violated.

    Raises
    ------
    InputError
        For bad input, which includes demand that no pressure could serve. The network is unchanged, but if
        linepack runs out in a simulation that is no replay, it holds the snapshots before.
    NotConverged
        If no state is found. The network is unchanged.

    Examples
    --------
    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    >>> n.add("Load", "town", bus="b", p_set=300)
    >>> n.buses.loc["a", "pressure_min"] = 50
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
    >>> gg.simulate(n).ok
    True
    >>> n.buses_t.pressure.iloc[0].round(6).to_dict()
    {'a': 50.0, 'b': 40.0}
    """
    require_network(n)
    given = {"replay": replay, "linepack": linepack, "linepack_cycle": linepack_cycle, "friction": friction}
    options = Options.parse(n, given | {"compressibility": compressibility, "velocity_max": velocity_max})
    horizon = _horizon(n, snapshots, options)
    try:
        return _simulated(n, horizon, options)
    except Collapse as collapse:
        if options.linepack and not options.replay:
            raise _with_history(n, horizon, options, collapse) from None
        raise


def _with_history(n: pypsa.Network, horizon: Horizon, options: Options, collapse: Collapse) -> Collapse:
    """Write the snapshots before a collapse. Return the first one, which may be another scenario's."""
    if not len(before := horizon.positions[horizon.positions < collapse.position]):
        return collapse
    try:
        _simulated(n, Horizon.of(n, n.snapshots[before], options.linepack_cycle), options)
    except Collapse as earlier:
        return _with_history(n, horizon, options, earlier)
    update_record(n, condition=COLLAPSED, diagnosis=[str(fault) for fault in collapse.faults])
    collapse.args = (f"{collapse}\nThe network holds the state of the {len(before)} snapshots before.",)
    return collapse


@unchanged_on_error
def _simulated(n: pypsa.Network, horizon: Horizon, options: Options) -> Simulation:
    sync_drive_ports(n, drive_buses(n).loc[lambda buses: buses.isin(static_table(n, "Bus").index)])
    cases = validated_cases(n, horizon, options)
    log_input_warnings(cases, scenario_readers(n, horizon.positions) if options.replay else [])
    if options.linepack and any((case.pipes.volume > 0).any() for case in cases):
        warn_of_weightings(n, horizon)
    heat = simulate_heat(n, horizon, options.replay) if has_water(n) else None
    if not cases and heat is None:
        raise InputError("There is nothing to simulate: no Link has a gas_role or a water_flow")
    results = [step_through(case) for case in cases]
    found = [limit for result in results for limit in _limits(*result)]
    violations = limits.violations(
        found + ([heat.violations.assign(unit="K")] if heat else []), n.has_scenarios
    )
    log_warnings(results)
    write_results(n, results, horizon.positions, options.replay)
    _record(n, horizon, options, [flows for flows, _ in results], len(violations))
    if heat is not None:
        heat.write(n)
    if len(violations):
        logger.warning("\n  ".join(["The simulated state violates limits:", *_broken(violations)]))
    return Simulation(violations, _headline(horizon, options, [flows for flows, _ in results]))


def _horizon(n: pypsa.Network, snapshots: Sequence[Any] | pd.Index | None, options: Options) -> Horizon:
    if options.replay and not is_dispatched(n):
        raise InputError("The network holds no result to replay; solve it first")
    if snapshots is None:
        snapshots = n.snapshots[recorded_horizon(n)[0]] if options.replay else n.snapshots
    elif not pd.api.types.is_list_like(snapshots):
        snapshots = [snapshots]
    return Horizon.of(n, pd.Index(snapshots), options.linepack_cycle)


def _limits(flows: SimulatedState, supply: np.ndarray) -> list[limits.Limit]:
    found = [*limits.pressure_limits(flows), *limits.flow_limits(flows), *limits.linepack_limits(flows)]
    found += limits.station_limits(flows) if len(flows.case.set_points.edge) else []
    return [*found, *limits.design_limits(flows), *limits.other_limits(flows, supply)]


def _record(
    n: pypsa.Network, horizon: Horizon, options: Options, results: list[SimulatedState], violations: int
) -> None:
    """Note what was done. A replay keeps the cost of the dispatch that it took."""
    start_record(
        n, Settings(linepack=options.linepack, linepack_cycle=options.linepack_cycle), options.real_gas
    )
    record_horizon(n, horizon.positions, rolled=False)
    if not options.replay:
        compat.set_objective(n, None)
    update_record(
        n,
        method=METHOD,
        simulation=options.model_dump(mode="json") | {"velocity_max": min(options.velocity_max, 1e300)},
        status="ok",
        condition="converged",
        result_kind="replay" if options.replay else "simulation",
        objective=float(n.objective) if n.is_solved else None,
        lower_bound=None,
        gap=None,
        max_pressure_error=max((float(flows.error.max(initial=0)) for flows in results), default=0.0),
        violations=violations,
    )


def _headline(horizon: Horizon, options: Options, results: list[SimulatedState]) -> str:
    count = len(horizon.positions)
    how = "step by step with linepack" if options.linepack and not horizon.steady.all() else "in steady state"
    line = f"{'Replayed' if options.replay else 'Simulated'} {count} snapshot{'s' * (count != 1)}"
    if not results:
        return f"{line}."
    low, high = min(flows.pressure.min() for flows in results), max(flows.pressure.max() for flows in results)
    return f"{line} {how}. Pressures run from {low:.6g} to {high:.6g} bar."


def _broken(violations: pd.DataFrame) -> list[str]:
    """Say for each kind of limit who breaks it, and the worst case."""
    lines = []
    for (component, limit), rows in violations.groupby(["component", "limit"], sort=False):
        rows = rows.iloc[np.argsort(-abs(rows["value"] - rows["bound"]).to_numpy(float), kind="stable")]
        worst = rows.iloc[0]
        unit = "" if worst["unit"] == "1" else f" {worst['unit']}"
        figures = f"worst {worst['value']:.6g}{unit} for {worst['bound']:.6g} at {worst['snapshot']}"
        figures = "shut against reverse flow" if limit == "non_return" else figures
        lines.append(f"{limit} of {component} {name_some(rows['name'].unique())}: {figures}.")
    return lines
