from gasgrid_pypsa.workflow import resources as estimates
from gasgrid_pypsa.workflow.threads import threads_of

solver_threads = threads_of(plan.config.solver.options)


def asking_for(load):
    """Return a rule's resources. `load` tells from its wildcards and inputs how much work a job has."""

    def resource(estimate):
        return lambda wildcards, input, attempt: estimate(
            load(wildcards, input), plan.jobs(wildcards.get("scenario")), attempt
        )

    return {
        "mem_mb": resource(estimates.mem_mb),
        "runtime": resource(estimates.runtime),
        "attempt": lambda wildcards, attempt: attempt,
    }


def size_from(input):
    return Size.read(input.extent) if input.extent else None


def unknown_load(wildcards, input):
    return None


def split_load(wildcards, input):
    return stages.split_load(size_from(input), stages.behind(input.batches))


def batch_load(wildcards, input):
    return stages.Stage.read(input.problems).batches[int(wildcards.batch) - 1]


def solve_load(wildcards, input):
    return stages.solve_load(size_from(input), stages.behind(input.batches))


def summary_load(wildcards, input):
    return estimates.summary_load(input.datasets)
