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
