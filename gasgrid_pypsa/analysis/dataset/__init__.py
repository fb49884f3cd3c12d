"""A result as one xarray Dataset. The plots and the report need nothing else."""
