# Snakemake deletes a job's outputs before it starts and after it fails. So `solve` writes to resources/,
# and only these rules write to results/, where `update` leaves the old file until the new one replaces it.
# Each has an ordinary output too, whose absence makes it run again after a failure.


rule publish:
    input:
        solved=rules.solve.output.solved,
        dataset=rules.solve.output.dataset,
        tables=rules.solve.output.tables,
    output:
        result=update("results/{scenario}.nc"),
        dataset=update("results/datasets/{scenario}.nc"),
        done=touch("resources/published/{scenario}"),
    log:
        "logs/publish/{scenario}.log",
    conda:
        "../envs/gasgrid.yaml"
    # Copying files is not worth a place in a cluster's queue.
    localrule: True
    threads: 1
    resources:
        mem_mb=200,
    script:
        "../scripts/publish.py"


rule summarise:
    input:
        results=for_each_scenario("results/{scenario}.nc"),
        datasets=for_each_scenario("results/datasets/{scenario}.nc"),
        figures=for_each_scenario(rules.solve.output.figures),
    output:
        table=update(str(files.SUMMARY)),
        workbook=update(str(files.WORKBOOK)),
        joined=update(str(files.JOINED)),
        page=update(str(files.REPORT)),
        side_by_side=str(files.COMPARISON),
    log:
        "logs/summarise.log",
    benchmark:
        "benchmarks/summarise.tsv"
    conda:
        "../envs/gasgrid.yaml"
    threads: 1
    resources:
        **asking_for(summary_load),
    params:
        names=lambda wildcards: list(plan.scenarios.values()),
        points=lambda wildcards: plan.points(),
        currency=lambda wildcards: plan.config.currency,
    script:
        "../scripts/summarise.py"
