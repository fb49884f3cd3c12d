"""Gather the headline figures of all scenarios."""

from pathlib import Path
from typing import Any

from gasgrid_pypsa.study import jobs
from gasgrid_pypsa.study.job_log import logged

job: Any = globals()["snakemake"]

with logged(job.log[0]):
    table, side_by_side = Path(job.output.table), Path(job.output.side_by_side)
    jobs.summarise(job.params.names, job.input.results, job.input.figures, table, side_by_side)
