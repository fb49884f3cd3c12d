"""Gather all scenarios in one Dataset, the summaries and the report."""

from pathlib import Path
from typing import Any

from gasgrid_pypsa.workflow import jobs
from gasgrid_pypsa.workflow.job_log import logged

job: Any = globals()["snakemake"]

with logged(job.log[0]):
    joined, workbook, page = (Path(job.output[key]) for key in ("joined", "workbook", "page"))
    jobs.gather(
        job.params.names, job.input.datasets, joined, workbook, page, job.params.points, job.params.currency
    )
    table, side_by_side = Path(job.output.table), Path(job.output.side_by_side)
    jobs.summarise(
        job.params.names, job.input.results, job.input.figures, table, side_by_side, job.params.points
    )
