"""Put a solved network, or a study's Dataset, in the place of the last result."""

from pathlib import Path
from typing import Any

from gasgrid_pypsa.workflow import jobs
from gasgrid_pypsa.workflow.job_log import logged

job: Any = globals()["snakemake"]

with logged(job.log[0]):
    jobs.publish_tables(Path(job.input.tables), Path(job.output.result).with_suffix(""))
    jobs.publish(Path(job.input.solved), Path(job.output.result))
    jobs.publish(Path(job.input.dataset), Path(job.output.dataset))
