from gasgrid_pypsa.workflow import resources as estimates

solver_threads = estimates.threads_of(plan.config.solver.options)


def asking_for(load):
    """Return a rule's resources. `load` tells from its wildcards and inputs how much work a job has."""

    def mem_mb(wildcards, input, attempt):
        return estimates.mem_mb(load(wildcards, input), plan.jobs(wildcards.get("scenario")), attempt)

    def runtime(wildcards, input, attempt):
        given = plan.jobs(wildcards.get("scenario"))
        return estimates.runtime(load(wildcards, input), given, attempt, time_limit(wildcards))

    return {"mem_mb": mem_mb, "runtime": runtime, "attempt": lambda wildcards, attempt: attempt}


def time_limit(wildcards):
    return (scenario_options(wildcards).get("time_limit") or 0) if wildcards.get("scenario") else 0


def size_from(input):
    return Size.read(input.extent) if input.extent else None


def unknown_load(wildcards, input):
    return None


def check_load(wildcards, input):
    return stages.check_load(size_from(input), plan.checks())


def split_load(wildcards, input):
    if plan.scenario(wildcards.scenario).is_security:
        return solve_load(wildcards, input)
    return stages.split_load(size_from(input), stages.behind(input.batches))


def batch_load(wildcards, input):
    return stages.Stage.read(input.problems).batches[int(wildcards.batch) - 1]


def solve_load(wildcards, input):
    """A study of security of supply may have to find the whole dispatch, whatever its batches have done."""
    behind = [] if plan.scenario(wildcards.scenario).is_security else stages.behind(input.batches)
    return stages.solve_load(size_from(input), behind)


def summary_load(wildcards, input):
    return estimates.summary_load(input.datasets, is_swept=bool(plan.points()))
