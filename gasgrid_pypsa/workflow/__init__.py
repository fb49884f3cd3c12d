"""A study: its config, the jobs of its Snakemake workflow, and the commands that create and run it."""

from gasgrid_pypsa.workflow.files import shipped

SNAKEFILE = str(shipped("workflow/Snakefile"))
"""For Snakemake's `module`."""
