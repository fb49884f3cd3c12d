"""Write a scenario's windows, joins, outages or samples as batches of problems."""

from pathlib import Path
from typing import Any

from gasgrid_pypsa.workflow import batches, extra, jobs
from gasgrid_pypsa.workflow.job_log import logged
from gasgrid_pypsa.workflow.resources import within_threads

job: Any = globals()["snakemake"]
stage = job.wildcards.stage

with logged(job.log[0], f"Dividing the {stage} of {job.params.name!r}", job.resources.attempt, warn=False):
    n = jobs.network_of(job.params.own_data, job.input, job.params.variant)
    options = within_threads(job.params.options) | extra.keyword(job.params.extra, job)
    batches.split(n, options, stage, job.params.batches, Path(job.output[0]))
