from snakemake.exceptions import WorkflowError

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.workflow import files
from gasgrid_pypsa.workflow.plan import Plan

try:
    plan = Plan(config, workflow.configfiles if workflow.modifier.is_main_snakefile() else [])
except InputError as error:
    raise WorkflowError(str(error)) from None


wildcard_constraints:
    scenario="|".join(plan.scenarios),


def data_files(data):
    """`local` keeps a module's `prefix` off the paths, which are the user's."""
    return [local(path) for path in data.files()]


def audit_options(wildcards):
    audit = plan.scenario(wildcards.scenario).audit
    return None if audit is False else {} if audit is True else audit.model_dump(exclude_unset=True)


def network_files(wildcards):
    """A scenario with data of its own builds its network itself, which saves starting a job."""
    own = plan.own_data(wildcards.scenario)
    return data_files(own) if own else rules.build.output.network


def own_data(wildcards):
    own = plan.own_data(wildcards.scenario)
    if own is None:
        return None
    return {"source": own.source(), "rationing": plan.config.rationing}


def question(wildcards):
    return plan.config.question(plan.scenarios[wildcards.scenario])


def for_each_scenario(patterns):
    return expand(patterns, scenario=list(plan.scenarios))
