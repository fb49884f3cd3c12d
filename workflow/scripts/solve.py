"""Solve one scenario."""

from pathlib import Path
from typing import Any

import gasgrid_pypsa as gg
from gasgrid_pypsa.workflow import jobs, reports
from gasgrid_pypsa.workflow.job_log import logged

job: Any = globals()["snakemake"]

with logged(job.log[0], f"Solving {job.params.name!r}"):
    own = job.params.own_data
    n = jobs.own_network(own["source"], own["rationing"]) if own else gg.read(job.input[0])
    solve = getattr(jobs, job.params.question)
    solve(n, job.params.options | (job.params.audit or {}), Path(job.output.solved), Path(job.output.figures))
    reports.dataset(Path(job.output.solved), job.params.name, Path(job.output.dataset))
