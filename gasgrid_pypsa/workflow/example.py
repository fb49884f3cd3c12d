"""The example study and the workflow, which are installed with the package."""

from __future__ import annotations

import shutil
from pathlib import Path

from gasgrid_pypsa.errors import InputError, name_some

CONFIG = Path("config/config.yaml")
STUDIES = {"belgium": CONFIG.parent, "transition": CONFIG.parent / "transition"}


def shipped(path: str | Path) -> Path:
    """Find a file of config/ or workflow/: inside the package from a wheel, or else in the checkout."""
    package = Path(__file__).parents[1]
    return (package / "shipped" if (package / "shipped").is_dir() else package.parent) / path


def init(folder: Path, study: str = "belgium") -> Path:
    """Copy an example study into `folder`, and return its config file. Nothing is overwritten."""
    if study not in STUDIES:
        raise InputError(f"The study is '{study}'; expected one of {name_some(STUDIES)}")
    target, source = folder / CONFIG.parent, shipped(STUDIES[study])
    others = [shipped(path) for path in STUDIES.values() if STUDIES[study] in path.parents]
    try:
        if target.exists():
            raise InputError(f"{target}: exists already; expected a folder that holds no study yet")
        target.mkdir(parents=True)
        # The content alone is copied, since the installed files may be read-only.
        for path in sorted(source.rglob("*")):
            if any(map(path.is_relative_to, others)):
                continue
            copy = target / path.relative_to(source)
            if path.is_dir():
                copy.mkdir()
            else:
                shutil.copyfile(path, copy)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror}") from None
    return folder / CONFIG
