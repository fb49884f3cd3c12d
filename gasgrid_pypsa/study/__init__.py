"""A study: its config, the jobs of its Snakemake workflow, and the commands that create and run it."""
