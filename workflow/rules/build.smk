# The network's size decides whether there are windows, and what the later jobs ask for.
checkpoint build:
    input:
        data=data_files(plan.data),
    output:
        network="resources/network.nc",
        extent="resources/size.json",
    log:
        "logs/build.log",
    benchmark:
        "benchmarks/build.tsv"
    conda:
        "../envs/gasgrid.yaml"
    threads: 1
    resources:
        **asking_for(unknown_load),
    params:
        # Functions keep Snakemake from reading braces in users' text as wildcards.
        source=lambda wildcards: plan.data.source(),
        rationing=lambda wildcards: plan.config.rationing,
        validate=lambda wildcards: not plan.only_transitions,
    script:
        "../scripts/build.py"


# `gasgrid run` makes this first, so that a wrong change stops the study before anything is solved. It is no
# input of `solve`, or every scenario would be solved again whenever one changes. Nor can it be an `ancient`
# one: Snakemake then overlooks the changes of a scenario in any run that checks.
rule check:
    input:
        network=rules.build.output.network,
        extent=rules.build.output.extent,
        own=sorted({path for data in plan.checked_data() for path in data_files(data)}),
    output:
        touch("resources/checked"),
    log:
        "logs/check.log",
    conda:
        "../envs/gasgrid.yaml"
    priority: 1
    threads: 1
    resources:
        **asking_for(check_load),
    params:
        scenarios=lambda wildcards: plan.checks(),
    script:
        "../scripts/check.py"
