from snakemake.exceptions import WorkflowError

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.study import files
from gasgrid_pypsa.study.plan import Plan

try:
    plan = Plan(config, workflow.configfiles)
except InputError as error:
    raise WorkflowError(str(error)) from None


wildcard_constraints:
    scenario="|".join(plan.scenarios),


def for_each_scenario(patterns):
    return expand(patterns, scenario=list(plan.scenarios))
