"""Solve one batch of windows, joins, outages or samples."""

from pathlib import Path
from typing import Any

from gasgrid_pypsa.workflow import batches
from gasgrid_pypsa.workflow.job_log import logged

job: Any = globals()["snakemake"]
stage, number = job.wildcards.stage, int(job.wildcards.batch)

with logged(job.log[0], f"Solving the {stage} of {job.params.name!r}, batch {number}", job.resources.attempt):
    batches.solve_batch(Path(job.input.problems), number, Path(job.output[0]))
