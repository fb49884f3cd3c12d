"""What the rules of the workflow need to know of a study."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gasgrid_pypsa.io.tables.decoding import MOST_BYTES
from gasgrid_pypsa.io.tables.listing import visible_files
from gasgrid_pypsa.study.config import Scenario, file_stem, parse_config
from gasgrid_pypsa.study.yaml_file import read_yaml


class Plan:
    """Made from Snakemake's `config` and the files that it was read from."""

    def __init__(self, content: Mapping[str, Any], files: Sequence[str | Path]) -> None:
        paths = [Path(file) for file in files]
        repeated_keys = [fault for path in paths for fault in read_yaml(path)[1]]
        with_data = [path for path in paths if "data" in read_yaml(path)[0]] or paths
        self.config = parse_config(content, with_data[-1], repeated_keys)
        self.tables = Tables(self.config.data)
        self.scenarios = {file_stem(name): name for name in self.config.scenarios}
        """Each scenario's name, under the name of its files. Only the latter becomes part of a path."""

    def scenario(self, stem: str) -> Scenario:
        return self.config.scenario(self.scenarios[stem])

    def own_tables(self, stem: str) -> Tables | None:
        data = self.scenario(stem).data
        return None if data is None else Tables(data)


class Tables:
    """A folder of tables."""

    def __init__(self, data: str) -> None:
        self.data = data

    @property
    def folder(self) -> str:
        """The data folder, relative if it lies in the working directory, so that a study can be moved."""
        folder, here = Path(self.data), Path.cwd()
        return str(folder.relative_to(here) if folder.is_relative_to(here) else folder)

    def files(self) -> list[str]:
        """List the tables. Snakemake would take braces for wildcards; `checksums` covers such paths."""
        return [str(path) for path in self._tables() if not {"{", "}"} & set(str(path))]

    def checksums(self) -> dict[str, str]:
        """Describe the tables' content, since times miss a table that is replaced by an older one."""
        return {path.name: _checksum(path) for path in self._tables()}

    def _tables(self) -> list[Path]:
        files = visible_files(Path(self.folder))
        return [path for path in files if path.suffix.lower() == ".csv" and path.is_file()]


def _checksum(path: Path) -> str:
    if path.stat().st_size > MOST_BYTES or not os.access(path, os.R_OK):
        return "unreadable"  # the build says why
    return hashlib.sha256(path.read_bytes()).hexdigest()
