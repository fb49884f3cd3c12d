rule solve:
    input:
        network=network_files,
        extent=size_file,
        batches=solved_batches,
    output:
        solved="resources/solved/{scenario}.nc",
        figures="resources/solved/{scenario}.json",
        dataset="resources/datasets/{scenario}.nc",
        tables=directory("resources/tables/{scenario}"),
    log:
        "logs/solve/{scenario}.log",
    benchmark:
        "benchmarks/solve/{scenario}.tsv"
    conda:
        "../envs/gasgrid.yaml"
    threads: solver_threads
    resources:
        **asking_for(solve_load),
    params:
        name=scenario_name,
        options=scenario_options,
        own_data=own_data,
        question=question,
        audit=audit_options,
    script:
        "../scripts/solve.py"
