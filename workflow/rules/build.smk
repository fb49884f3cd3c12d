rule build:
    input:
        data=data_files(plan.data),
    output:
        network="resources/network.nc",
    log:
        "logs/build.log",
    benchmark:
        "benchmarks/build.tsv"
    conda:
        "../envs/gasgrid.yaml"
    params:
        # Functions keep Snakemake from reading braces in users' text as wildcards.
        source=lambda wildcards: plan.data.source(),
        rationing=lambda wildcards: plan.config.rationing,
        validate=lambda wildcards: not plan.only_transitions,
    script:
        "../scripts/build.py"
