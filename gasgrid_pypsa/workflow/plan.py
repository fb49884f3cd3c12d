"""What the rules of the workflow need to know of a study."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from gasgrid_pypsa.errors import InputError
from gasgrid_pypsa.io.archives import MOST_FILE_BYTES, listed
from gasgrid_pypsa.io.files import data_files
from gasgrid_pypsa.io.options import ReadOptions
from gasgrid_pypsa.workflow.config import HOST, Jobs, Scenario, file_stem, parse_config
from gasgrid_pypsa.workflow.extra import with_imports
from gasgrid_pypsa.workflow.files import WRITTEN
from gasgrid_pypsa.workflow.yaml_file import read_yaml


class Plan:
    """Made from Snakemake's `config` and the files that it was read from. A `module` has none."""

    def __init__(self, content: Mapping[str, Any], files: Sequence[str | Path]) -> None:
        paths = [Path(file) for file in files]
        repeated_keys = [fault for path in paths for fault in read_yaml(path)[1]]
        with_data = [path for path in paths if "data" in read_yaml(path)[0]] or paths or [HOST]
        self.config = parse_config(content, with_data[-1], repeated_keys)
        self._is_hosted = not paths
        self.data = Data(self.config.data, self.config.read, self._is_hosted)
        self.scenarios = {file_stem(name): name for name in self.config.scenarios}
        """Each scenario's name, under the name of its files. Only the latter becomes part of a path."""

    @property
    def only_transitions(self) -> bool:
        return all(self.config.question(name) == "transition" for name in self.config.scenarios)

    def scenario(self, stem: str) -> Scenario:
        return self.config.scenario(self.scenarios[stem])

    def jobs(self, stem: str | None) -> Jobs:
        return self.config.jobs if stem is None else self.config.jobs_of(self.scenarios[stem])

    def own_data(self, stem: str) -> Data | None:
        scenario = self.scenario(stem)
        return (
            None
            if scenario.data is None
            else Data(scenario.data, scenario.read or ReadOptions(), self._is_hosted)
        )

    def result_of(self, stem: str) -> str | None:
        """Return the stem of the scenario whose solved network this one starts from."""
        name = self.scenario(stem).result_of
        return None if name is None else file_stem(name)

    def extra(self, stem: str) -> Data | None:
        """The files of its `extra_functionality`. The first has the function."""
        if not (files := self.config.extra_files(self.scenarios[stem])):
            return None
        return Data([*map(str, with_imports(Path(files[0]))), *files[1:]], ReadOptions(), self._is_hosted)

    def own_source(self, stem: str) -> dict[str, Any] | None:
        own = self.own_data(stem)
        return {"source": own.source(), "rationing": self.config.rationing} if own else None

    def extra_source(self, stem: str) -> dict[str, Any] | None:
        extra = self.extra(stem)
        return extra.source() | {"has_params": bool(self.scenario(stem).extra_params)} if extra else None

    def variant(self, stem: str) -> dict[str, Any] | None:
        """Return what a job needs to make a scenario's `rationing` and `changes`, if it has any."""
        own = self.scenario(stem)
        if not own.changes and not own.rationing:
            return None
        return {
            "changes": [change.model_dump(exclude_unset=True) for change in own.changes],
            "rationing": own.rationing,
            "shared": self.config.rationing,
            "is_security": own.is_security,
        }

    def checks(self) -> list[dict[str, Any]]:
        """Describe the scenarios that have a variant or an `extra_functionality` to try."""
        found = []
        for stem, name in self.scenarios.items():
            own, extra = self.scenario(stem), self.extra_source(stem)
            variant = None if own.result_of else self.variant(stem)  # its network does not exist yet
            source = self.own_source(stem) if variant else None
            validate = not own.transition and (own.data is None or own.has_pressure)
            if variant or extra:
                found.append(
                    {
                        "name": name,
                        "own_data": source,
                        "variant": variant,
                        "extra": extra,
                        "validate": validate,
                    }
                )
        return found

    def checked_data(self) -> list[Data]:
        own = [self.own_data(stem) for stem in self.scenarios if self.variant(stem)]
        return [data for data in (*own, *map(self.extra, self.scenarios)) if data]

    def points(self) -> dict[str, dict[str, Any]]:
        """Say where each scenario of a sweep stands in it."""
        scenarios = self.config.scenarios.items()
        return {name: own.swept.model_dump() for name, own in scenarios if own and own.swept}


class Data:
    """The files of a network, and the options to read them with."""

    def __init__(self, paths: str | list[str], options: ReadOptions, is_hosted: bool = False) -> None:
        self._is_hosted = is_hosted
        self._paths = [_movable(path) for path in ([paths] if isinstance(paths, str) else paths)]
        self._options = options.given()
        if options.regions:
            self._options["regions"] = [_movable(path) for path in options.regions]

    def source(self) -> dict[str, Any]:
        """Return what a job needs. Times would miss a file that is replaced by an older one."""
        checksums = {str(path): _checksum(path) for path in self._files() if not self._is_hosted}
        return {"paths": self._paths, "options": self._options, "checksums": checksums}

    def files(self) -> list[str]:
        """List the files. Snakemake would take braces for wildcards; the checksums cover such paths."""
        return [str(path) for path in self._files() if not {"{", "}"} & set(str(path))]

    def _files(self) -> list[Path]:
        """Of a folder, only data count: an edited README is no reason to build anew."""
        files, paths = [], list(map(Path, [*self._paths, *self._options.get("regions", ())]))
        for path in paths:
            with suppress(InputError):  # the build says why
                files += _inputs(path) if path.is_dir() else listed(path)
        to_be_made = [path for path in paths if self._is_hosted and not path.exists()]
        return [file for file in files if file.is_file()] + to_be_made


def _inputs(folder: Path) -> list[Path]:
    """Leave out the study's config and code, and what the workflow writes, if `folder` holds them."""
    files = [file for file in data_files(listed(folder)) if file.suffix not in (".yaml", ".yml", ".py")]
    return [file for file in files if folder.parts or file.parts[0] not in WRITTEN]


def _movable(path: str) -> str:
    """Make a path relative if it lies in the working directory, so that a study can be moved."""
    return str(Path(path).relative_to(Path.cwd()) if Path(path).is_relative_to(Path.cwd()) else path)


def _checksum(path: Path) -> str:
    if not os.access(path, os.R_OK):
        return "unreadable"  # the build says why
    if (size := path.stat().st_size) > MOST_FILE_BYTES:
        return f"{size} bytes"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
