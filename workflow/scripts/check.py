"""Try the scenarios' changes and custom constraints, before any is solved."""

from typing import Any

from gasgrid_pypsa.workflow import jobs
from gasgrid_pypsa.workflow.job_log import logged

job: Any = globals()["snakemake"]

with logged(job.log[0], "Checking the scenarios", job.resources.attempt, warn=False):
    jobs.check(job.params.scenarios, job.input.network)
