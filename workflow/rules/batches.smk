# A stage is a scenario's windows, the joins between them, the outages of `adequacy`, the failures of
# `outage`, or the samples of `reliability`. Each is solved in batches.


checkpoint split:
    input:
        network=network_files,
        extent=size_file,
        batches=solved_batches,
        extra=extra_files,
    output:
        directory("resources/batches/{scenario}/{stage}"),
    log:
        "logs/split/{scenario}/{stage}.log",
    benchmark:
        "benchmarks/split/{scenario}/{stage}.tsv"
    conda:
        "../envs/gasgrid.yaml"
    threads: solver_threads
    resources:
        **asking_for(split_load),
    params:
        name=scenario_name,
        options=scenario_options,
        own_data=own_data,
        variant=variant,
        extra=extra_source,
        extra_params=extra_params,
        batches=lambda wildcards: plan.jobs(wildcards.scenario).batches,
    script:
        "../scripts/split.py"


rule solve_batch:
    input:
        problems=rules.split.output[0],
    output:
        directory("resources/batches/{scenario}/{stage}-{batch}"),
    log:
        "logs/solve_batch/{scenario}/{stage}-{batch}.log",
    benchmark:
        "benchmarks/solve_batch/{scenario}/{stage}-{batch}.tsv"
    conda:
        "../envs/gasgrid.yaml"
    threads: solver_threads
    resources:
        **asking_for(batch_load),
    params:
        name=scenario_name,
    script:
        "../scripts/solve_batch.py"
