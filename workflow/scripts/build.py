"""Build the network from the raw data."""

from pathlib import Path
from typing import Any

from gasgrid_pypsa.workflow import jobs
from gasgrid_pypsa.workflow.job_log import logged

job: Any = globals()["snakemake"]

with logged(job.log[0], "Building the network"):
    jobs.build(job.params.source, job.params.rationing, Path(job.output.network), job.params.validate)
