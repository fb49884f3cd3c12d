rule solve:
    input:
        network=network_files,
    output:
        solved="resources/solved/{scenario}.nc",
        figures="resources/solved/{scenario}.json",
        dataset="resources/datasets/{scenario}.nc",
    log:
        "logs/solve/{scenario}.log",
    benchmark:
        "benchmarks/solve/{scenario}.tsv"
    conda:
        "../envs/gasgrid.yaml"
    params:
        name=lambda wildcards: plan.scenarios[wildcards.scenario],
        options=lambda wildcards: plan.config.options(plan.scenarios[wildcards.scenario]),
        own_data=own_data,
        question=question,
        audit=audit_options,
    script:
        "../scripts/solve.py"
