"""Solve one scenario."""

from pathlib import Path
from typing import Any

from gasgrid_pypsa.study import jobs
from gasgrid_pypsa.study.job_log import logged

job: Any = globals()["snakemake"]

with logged(job.log[0], f"Solving {job.params.name!r}"):
    jobs.solve(Path(job.input.network), job.params.options, Path(job.output.solved), Path(job.output.figures))
