rule solve:
    input:
        network=rules.build.output.network,
    output:
        solved="resources/solved/{scenario}.nc",
        figures="resources/solved/{scenario}.json",
    log:
        "logs/solve/{scenario}.log",
    benchmark:
        "benchmarks/solve/{scenario}.tsv"
    conda:
        "../envs/gasgrid.yaml"
    params:
        name=lambda wildcards: plan.scenarios[wildcards.scenario],
        options=lambda wildcards: plan.config.options(plan.scenarios[wildcards.scenario]),
    script:
        "../scripts/solve.py"
