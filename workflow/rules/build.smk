rule build:
    input:
        tables=plan.tables.files(),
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
        folder=lambda wildcards: plan.tables.folder,
        checksums=lambda wildcards: plan.tables.checksums(),
        rationing=lambda wildcards: plan.config.rationing,
    script:
        "../scripts/build.py"
