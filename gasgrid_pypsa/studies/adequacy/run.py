"""`adequacy`: from a network to the power that its gas grid can feed."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.components.failures import Names, Outages, Part, as_list
from gasgrid_pypsa.components.gas.auxiliary import RATIONING, auxiliary_names
from gasgrid_pypsa.components.gas.plants import piecewise_links
from gasgrid_pypsa.components.record import require_network, update_record
from gasgrid_pypsa.components.results import clear_all_results
from gasgrid_pypsa.components.validation import validated_grid
from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.model.context import Context
from gasgrid_pypsa.model.expressions import variable_labels
from gasgrid_pypsa.model.hook import Built
from gasgrid_pypsa.optimization.building import build
from gasgrid_pypsa.optimization.diagnosis import explain
from gasgrid_pypsa.optimization.options import Request, parse_request
from gasgrid_pypsa.optimization.program import Solution, assign_solution, refuse_unsupported
from gasgrid_pypsa.optimization.tasks import Checkpoints, Runner, workplace_faults
from gasgrid_pypsa.optimization.write_back import record_outcome, write_back
from gasgrid_pypsa.settings import EXACT_METHODS, Settings, takes_settings
from gasgrid_pypsa.studies.adequacy.gas_side import GasSide
from gasgrid_pypsa.studies.adequacy.outages import Outage, cut_off, gas_outages, locate, ranked, screen
from gasgrid_pypsa.studies.adequacy.problem import AdequacyProblem, Quantity, binding_limits
from gasgrid_pypsa.studies.adequacy.result import Adequacy
from gasgrid_pypsa.studies.common import refuse

logger = logging.getLogger(__name__)

SETTINGS = {"method", "linepack", "linepack_cycle", "time_limit"}


@takes_settings(without=Settings.model_fields.keys() - SETTINGS)
def adequacy(
    n: pypsa.Network,
    snapshots: Sequence[Any] | pd.Index | None = None,
    *,
    plants: Names | None = None,
    interruptible: Names = (),
    linepack: bool = False,
    outages: Outages | None = False,
    cores: int = 1,
    checkpoints: str | Path | None = None,
    **keywords: Any,
) -> Adequacy:
    """Find the greatest power of the gas-fired plants once firm gas demand is served (Muñoz et al.).

    The power grid and all costs are left out.

    Parameters
    ----------
    n : pypsa.Network
        The network, which is not changed.
    snapshots : sequence, optional
        The snapshots to study. By default all.
    plants : str or list of str, optional
        The Links whose output counts. By default all from gas to power.
    interruptible : str or list of str, optional
        Each `customer_class` whose gas Loads give way to the plants. Any other Load is firm.
    linepack : bool, default False
        Let pipes store gas, and find the greatest energy. Without it each snapshot is a steady state.
    outages : bool, list or dict, default False
        True takes out each gas Link and each source in turn. A list holds names, or sets of names that
        fail together, and a dict labels such sets.
    cores : int, default 1
        How many processes solve the outages. With several, a script needs a `__main__` guard.
    checkpoints : str or pathlib.Path, optional
        A folder for the solved outages, from which a later call resumes.
    method : {'exact', 'sequential', 'mpcc', 'two-phase'}, default 'exact'
        How the Weymouth equation is solved.
    time_limit : float, optional
        Seconds for the intact grid, and as many for each outage.
    **keywords
        The solver's keywords of `optimize`, such as `solver_name` and `ipopt_options`.

    Returns
    -------
    Adequacy
        Each plant's power, the limits that bind, and the outages from the worst down.

    Raises
    ------
    InputError
        If the network or a keyword is wrong, or a size on the gas side is extendable.

    Examples
    --------
    This illustrative pipe carries 400 MW, of which the town takes 100.

    >>> n = pypsa.Network()
    >>> n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    >>> _ = gg.add_pipes(n, "pipe", "a", "b", weymouth=10, p_nom=1000)
    >>> n.add("Generator", "well", bus="a", p_nom=1000)
    >>> n.add("Load", "town", bus="b", p_set=100)
    >>> n.add("Bus", "grid", carrier="AC")
    >>> n.add("Link", "ccgt", bus0="b", bus1="grid", p_nom=800, efficiency=0.5)
    >>> result = gg.adequacy(n, outages=["pipe"])
    >>> result.power.ccgt.round().tolist()
    [150.0]
    >>> result.outages.unserved_gas.round().to_dict()
    {'pipe': 100.0}
    """
    request = _parse(n, {"linepack": linepack, **keywords}, _workplace_faults(outages, cores, checkpoints))
    runner = Runner(request.solvers, int(cores), Checkpoints.at(checkpoints))
    grid = validated_grid(n, request.settings)
    side = GasSide.of(n, grid, None if plants is None else as_list(plants), as_list(interruptible))
    sets = gas_outages(side, False if outages is None else outages)
    built = _build(side, snapshots, request)
    problem = AdequacyProblem.of(side, built, request.solvers)
    solution = problem.solve()
    tables = _tables(side, built, problem, solution)
    if solution.x is None:
        screened = _screened(side, built.context, problem, {}, runner, np.nan)
        return Adequacy("warning", **tables, **screened, diagnosis=_explain(built, problem, solution))
    _write_solution(built.context, solution, request)
    update_record(side.n, adequacy={key: float(tables["summary"][key]) for key in ("power", "power_bound")})
    _log_shortfall(tables["summary"])
    screened = _screened(side, built.context, problem, sets, runner, tables["summary"].power)
    return Adequacy("ok", **tables, **screened)


def outage_problems(
    n: pypsa.Network, outages: Outages, **keywords: Any
) -> tuple[AdequacyProblem, list[Outage]]:
    """Return what `adequacy` would solve with the same keywords, for a workflow to hand out."""
    request = _parse(n, keywords, [])
    side = GasSide.of(n, validated_grid(n, request.settings), None, [])
    sets, built = gas_outages(side, outages), _build(side, None, request)
    return AdequacyProblem.of(side, built, request.solvers), locate(built.context, sets)


def _workplace_faults(outages: Outages | None, cores: int, checkpoints: str | Path | None) -> list[Fault]:
    faults = workplace_faults("Adequacy", cores, checkpoints)
    if checkpoints is not None and (outages is None or outages is False):
        faults.append(Fault("Adequacy", "", "checkpoints", str(checkpoints), "none without `outages`"))
    return faults


def _parse(n: pypsa.Network, keywords: dict[str, Any], faults: list[Fault]) -> Request:
    require_network(n)
    request = parse_request({"multi_investment_periods": n.has_periods, **keywords})
    if not request.settings.is_exact:
        expected = f"one of {', '.join(EXACT_METHODS)}, since the others' power may not be there"
        faults.append(Fault("Adequacy", "", "method", request.settings.method, expected))
    for key in request.settings.model_dump(exclude_defaults=True).keys() - SETTINGS:
        faults.append(Fault("Adequacy", "", key, "given", "none, since it has no effect on the gas side"))
    if n.has_scenarios:
        faults.append(Fault("Network", "", "", None, "no scenarios; take each with n.get_scenario"))
    refuse(faults)
    return request


def _build(side: GasSide, snapshots: Sequence[Any] | pd.Index | None, request: Request) -> Built:
    if len(names := side.plants.intersection(piecewise_links(side.n))):
        expected = "a number, a series, or an output curve, for adequacy"
        raise InputError(Fault("Link", name, "efficiency", "piecewise", expected) for name in names)
    if len(names := side.plants[np.isinf(side.n.links.p_nom[side.plants])]):
        raise InputError(Fault("Link", name, "p_nom", np.inf, "the size of the plant") for name in names)
    clear_all_results(side.n, np.arange(len(side.n.snapshots)))
    built = build(side.n, snapshots, request)
    refuse_unsupported(built.context.model, request.settings.method)
    return built


def _tables(side: GasSide, built: Built, problem: AdequacyProblem, solution: Solution) -> dict[str, Any]:
    c, plants = built.context, side.plants.rename("plant")
    snapshots = c.n.snapshots[c.horizon.positions]
    fuel = Quantity.of(built, variable_labels(c, "Link-p", side.plants))
    loads = auxiliary_names(c.n, "Generator").str.removesuffix(f" {RATIONING}").rename("load")
    shown = [*side.sources, *(("Link", name) for name in c.n.links.index[c.n.links.bus1.isin(side.buses)])]
    return {
        "summary": pd.Series({"method": c.settings.method} | problem.figures(solution), dtype=object),
        "p_nom": pd.Series(problem.p_nom, plants, name="p_nom"),
        "power": pd.DataFrame(problem.read(problem.power, solution), snapshots, plants),
        "gas": pd.DataFrame(problem.read(fuel, solution), snapshots, plants),
        "unserved_gas": pd.DataFrame(problem.read(problem.unserved, solution), snapshots, loads),
        "binding": binding_limits(c, problem, solution, shown),
        "network": c.n,
    }


def _screened(
    side: GasSide,
    c: Context,
    problem: AdequacyProblem,
    sets: dict[str, list[Part]],
    runner: Runner,
    intact_power: float,
) -> dict[str, pd.DataFrame]:
    cases = screen(problem, locate(c, sets), runner) if sets else []
    table = pd.DataFrame([case.figures for case in cases], pd.Index(list(sets), dtype=object, name="outage"))
    table["cut_off"] = [", ".join(buses) for buses in cut_off(side, sets)]
    intact = pd.DataFrame(0.0, c.n.snapshots[c.horizon.positions], side.plants.rename("plant"))
    power = {name: intact + case.power for name, case in zip(sets, cases, strict=True)}
    return {
        "outages": ranked(table, intact_power, problem.noise),
        "outage_power": pd.concat(power or {"": intact.iloc[:0]}, names=["outage"]),
    }


def _write_solution(c: Context, solution: Solution, request: Request) -> None:
    assign_solution(c.model, solution)
    write_back(c.n, request.assign_all_duals)
    record_outcome(c.n, c.grid, c.horizon, c.settings, solution)


def _log_shortfall(summary: pd.Series) -> None:
    if summary.unserved_gas > 0:
        logger.warning("Even the intact grid leaves %.4g MW of firm gas unserved.", summary.unserved_gas)
    if summary.surplus_gas > 0:
        logger.warning("Even the intact grid cannot take %.4g MW of its least supply.", summary.surplus_gas)


def _explain(built: Built, problem: AdequacyProblem, failed: Solution) -> list[str]:
    lines = explain(built, problem.problem, failed.condition, problem.solvers.started())
    logger.error("\n  ".join(lines))
    return lines
