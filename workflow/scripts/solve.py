"""Solve one scenario."""

from pathlib import Path
from typing import Any

from gasgrid_pypsa.workflow import extra, jobs
from gasgrid_pypsa.workflow.job_log import logged
from gasgrid_pypsa.workflow.resources import within_threads

job: Any = globals()["snakemake"]

with logged(job.log[0], f"Solving {job.params.name!r}", job.resources.attempt):
    n = jobs.network_of(job.params.own_data, job.input, job.params.variant)
    out = jobs.Outputs(*(Path(job.output[key]) for key in jobs.Outputs._fields))
    options = within_threads(job.params.options | (job.params.audit or {})) | extra.keyword(
        job.params.extra, job
    )
    jobs.answer(job.params.question, n, options, job.input.batches, out)
    jobs.dataset(out.solved, job.params.name, Path(job.output.dataset))
