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


def network_files(wildcards):
    """A scenario with data of its own builds its network itself, which saves starting a job."""
    own = plan.own_data(wildcards.scenario)
    return own.files() if own else rules.build.output.network


def own_data(wildcards):
    own = plan.own_data(wildcards.scenario)
    if own is None:
        return None
    return {"source": own.source(), "rationing": plan.config.rationing}


def for_each_scenario(patterns):
    return expand(patterns, scenario=list(plan.scenarios))
