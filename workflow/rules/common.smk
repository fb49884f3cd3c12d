from snakemake.exceptions import WorkflowError

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.workflow import files, stages
from gasgrid_pypsa.workflow.plan import Plan
from gasgrid_pypsa.workflow.resources import Size

try:
    plan = Plan(config, workflow.configfiles if workflow.modifier.is_main_snakefile() else [])
except InputError as error:
    raise WorkflowError(str(error)) from None


wildcard_constraints:
    scenario="|".join(plan.scenarios),
    stage="windows|joins|outages|failures|samples",
    batch="[0-9]+",


def data_files(data):
    """`local` keeps a module's `prefix` off the paths, which are the user's."""
    return [local(path) for path in data.files()]


def scenario_name(wildcards):
    return plan.scenarios[wildcards.scenario]


def scenario_options(wildcards):
    return plan.config.options(scenario_name(wildcards))


def audit_options(wildcards):
    audit = plan.scenario(wildcards.scenario).audit
    return None if audit is False else {} if audit is True else audit.model_dump(exclude_unset=True)


def network_files(wildcards):
    """A scenario with data of its own builds its network itself, which saves starting a job."""
    if earlier := plan.result_of(wildcards.scenario):
        return expand(rules.solve.output.solved, scenario=earlier)
    own = plan.own_data(wildcards.scenario)
    return data_files(own) if own else rules.build.output.network


def size_file(wildcards):
    stem = plan.result_of(wildcards.scenario) or wildcards.scenario
    return [] if plan.own_data(stem) else rules.build.output.extent


def stages_of(wildcards):
    """Yield each stage that is split, with its batches. Snakemake asks again once it knows more."""
    scenario = plan.scenario(wildcards.scenario)
    size = Size.read(checkpoints.build.get().output.extent) if stages.depends_on_size(scenario) else None
    names = stages.first_stage(scenario, size)
    while names and names[0] != wildcards.get("stage"):
        stage = stages.Stage.read(checkpoints.split.get(scenario=wildcards.scenario, stage=names[0]).output[0])
        yield names[0], stage
        names = stage.then


def solved_batches(wildcards):
    """For the scenario's own job those of all stages, and for a `split` those of the stages before."""
    return [
        path
        for name, stage in stages_of(wildcards)
        for path in expand(
            rules.solve_batch.output,
            scenario=wildcards.scenario,
            stage=name,
            batch=range(1, len(stage.batches) + 1),
        )
    ]


def own_data(wildcards):
    return plan.own_source(wildcards.scenario)


def variant(wildcards):
    return plan.variant(wildcards.scenario)


def extra_files(wildcards):
    extra = plan.extra(wildcards.scenario)
    return data_files(extra) if extra else []


def extra_source(wildcards):
    return plan.extra_source(wildcards.scenario)


def extra_params(wildcards):
    return plan.scenario(wildcards.scenario).extra_params


def question(wildcards):
    return plan.config.question(scenario_name(wildcards))


def for_each_scenario(patterns):
    return expand(patterns, scenario=list(plan.scenarios))
