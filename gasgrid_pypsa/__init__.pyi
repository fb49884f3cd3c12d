# The public names. `__init__.py` reads this file, and tests/surface pins it.

from .analysis.check import Check as Check
from .analysis.check import check as check
from .analysis.dataset.join import results as results
from .analysis.plan import plan as plan
from .analysis.plots.comparisons import plot_costs as plot_costs
from .analysis.plots.comparisons import plot_errors as plot_errors
from .analysis.plots.maps import plot_map as plot_map
from .analysis.plots.maps import plot_plan as plot_plan
from .analysis.plots.route import plot_route as plot_route
from .analysis.plots.series import plot_balance as plot_balance
from .analysis.plots.series import plot_prices as plot_prices
from .analysis.regions import grid_flows as grid_flows
from .analysis.summary import summary as summary
from .components.gas.add import add_compressors as add_compressors
from .components.gas.add import add_pipes as add_pipes
from .components.gas.add import add_rationing as add_rationing
from .components.gas.dataset import as_dataset as as_dataset
from .components.heat.add import add_water_pipes as add_water_pipes
from .components.planning.add import add_candidate_pipes as add_candidate_pipes
from .components.planning.add import add_repurposing as add_repurposing
from .components.regions.add import add_border_limit as add_border_limit
from .components.regions.add import add_flow_costs as add_flow_costs
from .components.regions.add import add_grid_allocation as add_grid_allocation
from .components.validation import validate as validate
from .errors import Fault as Fault
from .errors import InputError as InputError
from .eur.hook import eur_hook as eur_hook
from .eur.physics import add_gas_physics as add_gas_physics
from .io.gis.snapping import snap_points as snap_points
from .io.networks import read as read
from .io.networks import write as write
from .io.results import write_summary as write_summary
from .model.hook import extra_functionality as extra_functionality
from .model.hook import prepare as prepare
from .optimization.decomposition.rolling import optimize_with_rolling_horizon as optimize_with_rolling_horizon
from .optimization.decomposition.snapshots.run import optimize_each as optimize_each
from .optimization.optimize import optimize as optimize
from .optimization.reset import reset as reset
from .optimization.write_back import finalize as finalize
from .report.page import write_report as write_report
from .simulation.newton import NotConverged as NotConverged
from .simulation.run import Simulation as Simulation
from .simulation.run import simulate as simulate
from .studies.adequacy.result import Adequacy as Adequacy
from .studies.adequacy.run import adequacy as adequacy
from .studies.audit.result import Audit as Audit
from .studies.audit.run import audit as audit
from .studies.compare import compare as compare
from .studies.plans import PlanComparison as PlanComparison
from .studies.plans import compare_plans as compare_plans
from .studies.transition.result import Transition as Transition
from .studies.transition.run import transition as transition
from .workflow import SNAKEFILE as SNAKEFILE

__all__: list[str]
__version__: str
