"""Build the network from the raw data."""

from pathlib import Path
from typing import Any

from gasgrid_pypsa.workflow import jobs
from gasgrid_pypsa.workflow.job_log import logged

job: Any = globals()["snakemake"]

with logged(job.log[0], "Building the network", job.resources.attempt):
    network, size = Path(job.output.network), Path(job.output.extent)
    jobs.build(job.params.source, job.params.rationing, network, size, job.params.validate)
