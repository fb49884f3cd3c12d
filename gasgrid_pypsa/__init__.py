"""Gas pressure, linepack and compressors for PyPSA networks.

The public names load on first use, so that the command line starts without importing PyPSA.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gasgrid_pypsa.analysis.check import check
    from gasgrid_pypsa.analysis.dataset.join import results
    from gasgrid_pypsa.analysis.error_plot import plot_errors
    from gasgrid_pypsa.analysis.plan import plan
    from gasgrid_pypsa.analysis.plots.balance import plot_balance
    from gasgrid_pypsa.analysis.plots.costs import plot_costs
    from gasgrid_pypsa.analysis.plots.grid_map import plot_map
    from gasgrid_pypsa.analysis.plots.plan_map import plot_plan
    from gasgrid_pypsa.analysis.plots.prices import plot_prices
    from gasgrid_pypsa.analysis.plots.route import plot_route
    from gasgrid_pypsa.analysis.regions import grid_flows
    from gasgrid_pypsa.analysis.summary import summary
    from gasgrid_pypsa.components.gas.add import add_compressors, add_pipes, add_rationing
    from gasgrid_pypsa.components.gas.grid import as_dataset
    from gasgrid_pypsa.components.heat.add import add_water_pipes
    from gasgrid_pypsa.components.planning.add import add_candidate_pipes, add_repurposing
    from gasgrid_pypsa.components.regions.add import add_border_limit, add_flow_costs, add_grid_allocation
    from gasgrid_pypsa.components.validation import validate
    from gasgrid_pypsa.errors import InputError
    from gasgrid_pypsa.eur.physics import add_gas_physics
    from gasgrid_pypsa.io.gis.snapping import snap_points
    from gasgrid_pypsa.io.networks import read, write
    from gasgrid_pypsa.io.summaries import write_summary
    from gasgrid_pypsa.model.hook import extra_functionality, prepare
    from gasgrid_pypsa.report.page import write_report
    from gasgrid_pypsa.solve.each.run import optimize_each
    from gasgrid_pypsa.solve.optimize import finalize, optimize
    from gasgrid_pypsa.solve.rolling import optimize_with_rolling_horizon
    from gasgrid_pypsa.solve.simulation.newton import NotConverged
    from gasgrid_pypsa.solve.simulation.run import simulate
    from gasgrid_pypsa.studies.adequacy.run import adequacy
    from gasgrid_pypsa.studies.audit.run import audit
    from gasgrid_pypsa.studies.compare import compare
    from gasgrid_pypsa.studies.transition.result import Transition
    from gasgrid_pypsa.studies.transition.run import transition

__all__ = [
    "InputError",
    "NotConverged",
    "Transition",
    "add_border_limit",
    "add_candidate_pipes",
    "add_compressors",
    "add_flow_costs",
    "add_gas_physics",
    "add_grid_allocation",
    "add_pipes",
    "add_rationing",
    "add_repurposing",
    "add_water_pipes",
    "adequacy",
    "as_dataset",
    "audit",
    "check",
    "compare",
    "extra_functionality",
    "finalize",
    "grid_flows",
    "optimize",
    "optimize_each",
    "optimize_with_rolling_horizon",
    "plan",
    "plot_balance",
    "plot_costs",
    "plot_errors",
    "plot_map",
    "plot_plan",
    "plot_prices",
    "plot_route",
    "prepare",
    "read",
    "results",
    "simulate",
    "snap_points",
    "summary",
    "transition",
    "validate",
    "write",
    "write_report",
    "write_summary",
]

_NAMES_BY_MODULE = {
    "components.gas.add": ("add_compressors", "add_pipes", "add_rationing"),
    "components.planning.add": ("add_candidate_pipes", "add_repurposing"),
    "components.gas.grid": ("as_dataset",),
    "components.heat.add": ("add_water_pipes",),
    "components.regions.add": ("add_border_limit", "add_flow_costs", "add_grid_allocation"),
    "components.validation": ("validate",),
    "errors": ("InputError",),
    "io.gis.snapping": ("snap_points",),
    "io.networks": ("read", "write"),
    "model.hook": ("extra_functionality", "prepare"),
    "io.summaries": ("write_summary",),
    "report.page": ("write_report",),
    "analysis.dataset.join": ("results",),
    "analysis.plots.balance": ("plot_balance",),
    "analysis.plots.costs": ("plot_costs",),
    "analysis.plots.grid_map": ("plot_map",),
    "analysis.plots.plan_map": ("plot_plan",),
    "analysis.plots.prices": ("plot_prices",),
    "analysis.plots.route": ("plot_route",),
    "analysis.check": ("check",),
    "analysis.regions": ("grid_flows",),
    "analysis.plan": ("plan",),
    "analysis.summary": ("summary",),
    "analysis.error_plot": ("plot_errors",),
    "eur.physics": ("add_gas_physics",),
    "studies.audit.run": ("audit",),
    "studies.compare": ("compare",),
    "solve.each.run": ("optimize_each",),
    "solve.optimize": ("finalize", "optimize"),
    "solve.rolling": ("optimize_with_rolling_horizon",),
    "solve.simulation.newton": ("NotConverged",),
    "solve.simulation.run": ("simulate",),
    "studies.adequacy.run": ("adequacy",),
    "studies.transition.result": ("Transition",),
    "studies.transition.run": ("transition",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("gasgrid-pypsa")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
