"""Finding a Snakemake profile, and saying early if it cannot work here."""

from __future__ import annotations

import shutil
from importlib.util import find_spec
from pathlib import Path

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.workflow.example import shipped


def find_profile(given: str) -> Path:
    """Take `slurm` for the shipped profile, and anything else for a folder."""
    if given == "slurm":
        _require_slurm()
        return shipped("workflow/profiles/slurm")
    if not any(Path(given).glob("*.yaml")):
        raise InputError(
            f"The profile is '{given}'; expected slurm, or a folder with a profile's config.yaml"
        )
    return Path(given).absolute()


def _require_slurm() -> None:
    if find_spec("snakemake_executor_plugin_slurm") is None:
        raise InputError("The profile slurm needs a plugin: pip install snakemake-executor-plugin-slurm")
    if shutil.which("sbatch") is None:
        raise InputError("The profile slurm needs sbatch, which is not on the PATH. Run it on a login node")
