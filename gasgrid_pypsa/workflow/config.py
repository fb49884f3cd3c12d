"""A study's config: its keys, and reading it with every fault at once.

workflow/schemas/config.schema.json is generated from the models.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StrictBool, ValidationError, model_validator

from gasgrid_pypsa.errors import Fault, InputError
from gasgrid_pypsa.eur.design import AuditOptions, Snapshot
from gasgrid_pypsa.io.files import is_device
from gasgrid_pypsa.io.options import ReadOptions
from gasgrid_pypsa.settings import Count, Settings, validation_faults
from gasgrid_pypsa.studies.transition.settings import Level, TransitionSettings
from gasgrid_pypsa.versions import require_known_format
from gasgrid_pypsa.workflow.yaml_file import read_yaml

Data = Annotated[str, Field(min_length=1)] | Annotated[list[str], Field(min_length=1)]
Name = Annotated[str, Field(coerce_numbers_to_str=True)]
Names = Name | Annotated[list[Name], Field(min_length=1)]
Outages = (
    StrictBool
    | Annotated[list[Names], Field(min_length=1)]
    | Annotated[dict[str, Names], Field(min_length=1)]
)
Amount = Annotated[float, Field(ge=0, strict=True)]
QUESTIONS = ("adequacy", "audit", "transition", "outage", "reliability")

HOST = Path("The module's config")
"""Stands for the config file where another workflow uses ours. Its rules may yet have to make the data."""


class Solver(BaseModel):
    """The linopy solver for linear problems."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: str | None = Field(default=None, description="By default HiGHS.")
    options: dict[str, bool | int | float | str] = Field(default={}, description="Passed on to this solver.")


class Jobs(BaseModel):
    """How the work is divided into jobs, and what these ask of a cluster."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    batches: Count = Field(
        default=8,
        description="The most jobs that a scenario's windows, joins, outages or samples are divided into.",
    )
    mem_mb: Count | None = Field(
        default=None, description="Each job's memory in MB, in place of the estimate."
    )
    runtime: Count | None = Field(default=None, description="Each job's minutes, in place of the estimate.")


class OutageOptions(BaseModel):
    """An outage that nobody saw coming, or a ranking of several."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    failed: Names | None = Field(default=None, description="The elements that fail together.")
    outages: Outages = Field(
        default=True, description="Without `failed`, what to rank: every element in turn, or sets of names."
    )
    start: Snapshot | None = Field(default=None, description="Its first snapshot. By default the network's.")
    duration: Amount | None = Field(
        default=None, description="Hours until the repair. By default until the snapshots end."
    )
    recovery: Amount = Field(default=24.0, description="Hours after the repair that are studied too.")
    linepack_before: dict[str, Amount] | None = Field(
        default=None, description="The MWh in some or all pipes at `start`, in place of the dispatch's."
    )

    @model_validator(mode="after")
    def _one_choice(self) -> Self:
        if self.failed is not None and "outages" in self.model_fields_set:
            raise ValueError("either `failed` or `outages`")
        return self


class ReliabilityOptions(BaseModel):
    """Loss of load under random failures."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    samples: int = Field(default=1000, ge=2, le=10**7, strict=True, description="How many passes to draw.")
    seed: int = Field(default=0, ge=0, lt=2**63, strict=True, description="The seed of the draws.")
    relative_error: float | None = Field(
        default=None,
        gt=0,
        lt=1,
        description="Use only as many samples as bring each EENS's standard error to this share of it.",
    )
    start: Snapshot | None = Field(default=None, description="The first snapshot. By default the network's.")
    end: Snapshot | None = Field(default=None, description="The last snapshot, or the last day.")


SECURITY: dict[str, type[BaseModel]] = {"outage": OutageOptions, "reliability": ReliabilityOptions}


class Scenario(Settings):
    """The settings in which a scenario differs from `solve`, and what else it may have of its own."""

    data: Data | None = Field(default=None, description="Its own network, in any form that `data` takes.")
    read: ReadOptions | None = Field(default=None, description="The options for reading its own `data`.")
    adequacy: bool = Field(
        default=False, description="Find the plants' greatest power, in place of the cheapest operation."
    )
    outages: Outages = Field(
        default=False,
        description="With `adequacy`: true for each pipe, compressor and source in turn, or sets of names.",
    )
    transition: TransitionSettings | None = Field(
        default=None, description="Plan the grid's transition instead, with these settings over the study's."
    )
    audit: AuditOptions | bool = Field(
        default=False, description="Test the gas flows of `data`, which is solved, against the physics."
    )
    outage: OutageOptions | bool = Field(
        default=False, description="Let elements fail without warning, and find who is cut, and when."
    )
    reliability: ReliabilityOptions | bool = Field(
        default=False, description="Estimate LOLE and EENS from the elements' `mttf` and `mttr`."
    )
    jobs: Jobs = Field(default=Jobs(), description="Where its jobs differ from the study's `jobs`.")

    @model_validator(mode="after")
    def _one_question(self) -> Self:
        if len(asked := [key for key in QUESTIONS if key != "transition" and getattr(self, key)]) > 1:
            raise ValueError(f"either `{asked[0]}` or `{asked[1]}`")
        if self.outages and not self.adequacy:
            raise ValueError("`outages` only with `adequacy: true`")
        return self

    @property
    def is_security(self) -> bool:
        return bool(self.outage or self.reliability)


class Config(BaseModel):
    """The config file of a study."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    format_version: Literal[1] = Field(1, description="The version of this file's format.")
    data: Data = Field(
        description="A folder, file or archive, or a list of them, relative to the config file."
    )
    read: ReadOptions = Field(ReadOptions(), description="The options of the format that `data` is in.")
    rationing: dict[str, Amount] = Field({}, description="Cost per MWh not served, by customer class.")
    solver: Solver = Solver()
    jobs: Jobs = Jobs()
    solve: Settings = Field(Settings.parse({}), description="The settings of every scenario.")
    transition: TransitionSettings | None = Field(
        default=None, description="The settings of every scenario that has a `transition` of its own."
    )
    scenarios: dict[str, Scenario | None] = Field(
        min_length=1, description="Each scenario's name, with the settings in which it differs from `solve`."
    )

    def options(self, scenario: str) -> dict[str, Any]:
        """Return the keywords of the call that answers a scenario, as plain JSON values."""
        settings = self.scenario(scenario)
        solver = {"solver_name": self.solver.name, "solver_options": self.solver.options}
        given = {key: value for key, value in solver.items() if value}
        if isinstance(study := settings.outage or settings.reliability, BaseModel):
            given |= study.model_dump(mode="json", exclude_defaults=True)
        asked, others = settings.transition or settings, {"data", "read", "jobs", *QUESTIONS}
        return asked.model_dump(mode="json", exclude_defaults=True, exclude=others) | given

    def jobs_of(self, scenario: str) -> Jobs:
        return self.jobs.model_copy(update=self.scenario(scenario).jobs.model_dump(exclude_unset=True))

    def question(self, scenario: str) -> str:
        """Name the job that answers a scenario."""
        settings = self.scenario(scenario)
        return next((job for job in QUESTIONS if getattr(settings, job)), "solve")

    def scenario(self, name: str) -> Scenario:
        return self.scenarios[name] or Scenario(**self.solve.model_dump())


def schema() -> str:
    """Return the content of workflow/schemas/config.schema.json."""
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json.dumps(dialect | Config.model_json_schema(), indent=2) + "\n"


def load_config(path: Path) -> Config:
    """Read a config file. Raises `InputError` with every fault."""
    content, faults = read_yaml(path)
    return parse_config(content, path, faults)


def parse_config(content: Mapping[str, Any], path: Path, faults: Iterable[Fault] = ()) -> Config:
    """Validate the content of a file, make `data` absolute and give each scenario all its settings."""
    if (version := content.get("format_version")) is not None:
        require_known_format(version, f"{path}: the config")
    found = list(faults)
    given = {
        key: value for key, value in content.items() if value is not None or key not in Config.model_fields
    }
    given["solver"] = _section(Solver, given.get("solver", {}), f"{path}, solver", found) or Solver()
    given["jobs"] = _section(Jobs, given.get("jobs", {}), f"{path}, jobs", found) or Jobs()
    given["solve"] = _section(Settings, given.get("solve", {}), f"{path}, solve", found) or Settings.parse({})
    if isinstance(given.get("scenarios"), Mapping):
        planned = _with_transitions(given, path, found)
        given["scenarios"] = _scenarios(planned, given["solve"], path, found)
    config = _section(Config, _located(given, path, str(path), found), str(path), found)
    if found:
        raise InputError(found)
    return config


def file_stem(scenario: str) -> str:
    """Return a file name for a scenario: its own if that is safe, else its letters and a checksum."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,79}", scenario) and not is_device(scenario):
        return scenario
    letters = unicodedata.normalize("NFKD", scenario).encode("ascii", "ignore").decode()
    words = "-".join(re.findall(r"[A-Za-z0-9]+", letters))[:60] or "scenario"
    return f"{words}-{hashlib.sha256(scenario.encode()).hexdigest()[:8]}"


def _section(model: type[BaseModel], content: Any, place: str, faults: list[Fault]) -> Any:
    """Validate one level on its own, so that a misspelt key is matched with the keys of that level."""
    if not isinstance(content, Mapping):
        faults.append(Fault(place, "", "", None, f"lines of 'key: value', not {content!r}"))
        return None
    try:
        return model.model_validate(dict(content))
    except ValidationError as error:
        inner = [key for name in ("rationing", "options") for key in _keys(content.get(name))]
        inner += Level.model_fields if model is TransitionSettings else []
        faults += validation_faults(error, place, [*model.model_fields, *inner])
        return None


def _keys(content: Any) -> list[str]:
    return [str(key) for key in content] if isinstance(content, Mapping) else []


def _with_transitions(given: dict[str, Any], path: Path, faults: list[Fault]) -> dict[Any, Any]:
    """Validate the study's `transition`, and return the scenarios with it merged into their own."""
    scenarios, shared = dict(given["scenarios"]), given.get("transition", {})
    planning = [name for name, own in scenarios.items() if isinstance(own, Mapping) and "transition" in own]
    if "transition" in given:
        given["transition"] = _section(TransitionSettings, shared, f"{path}, transition", faults)
        shared = shared if given["transition"] else {}
        if not planning:
            faults.append(
                Fault(str(path), "", "transition", "given", "a scenario with `transition` to use it")
            )
    for name in planning:
        own, place = scenarios[name], f"{path}, scenario {str(name)!r}"
        for key in sorted(own.keys() & {*Settings.model_fields, "adequacy", "audit", *SECURITY}):
            faults.append(Fault(place, "", key, "given", "none beside `transition`, which has its own keys"))
        merged = {} if own["transition"] is None else own["transition"]
        merged = {**shared, **merged} if isinstance(merged, Mapping) else merged
        scenarios[name] = {
            **own,
            "transition": _section(TransitionSettings, merged, f"{place}, transition", faults),
        }
    return scenarios


def _scenarios(
    scenarios: Mapping[Any, Any], defaults: Settings, path: Path, faults: list[Fault]
) -> dict[str, Scenario | None]:
    shared = defaults.model_dump(exclude_unset=True)
    parsed = {}
    for name, own in scenarios.items():
        merged = own
        if isinstance(own, Mapping | None):
            merged = dict(own) if own and "transition" in own else shared | dict(own or {})
        place = f"{path}, scenario {str(name)!r}"
        if isinstance(merged, dict):
            if isinstance(merged.get("audit"), Mapping):
                merged["audit"] = _section(AuditOptions, merged["audit"], f"{place}, audit", faults) or True
            for key in sorted(SECURITY.keys() & merged.keys()):
                if not isinstance(content := {} if merged[key] is None else merged[key], bool):
                    merged[key] = _section(SECURITY[key], content, f"{place}, {key}", faults) or True
            if "jobs" in merged:
                merged["jobs"] = _section(Jobs, merged["jobs"] or {}, f"{place}, jobs", faults) or Jobs()
            merged = _located(merged, path, place, faults)
            if merged.get("read") is not None and merged.get("data") is None:
                faults.append(Fault(place, "", "read", "given", "it only beside the scenario's own `data`"))
        parsed[str(name)] = _section(Scenario, merged, place, faults)
    faults += _name_faults(parsed, path)
    return parsed


def _name_faults(names: Iterable[str], path: Path) -> Iterator[Fault]:
    by_file: dict[str, str] = {}
    for name in names:
        if not name.strip() or not name.isprintable():
            yield Fault(str(path), "", "a scenario's name", ascii(name)[1:-1], "one line of visible text")
        elif (other := by_file.setdefault(file_stem(name).lower(), name)) != name:
            expected = f"one that differs from '{other}' in more than letter case, since it names a file"
            yield Fault(str(path), "", "a scenario's name", name, expected)


def _located(section: dict[str, Any], path: Path, place: str, faults: list[Fault]) -> dict[str, Any]:
    """Make the paths of `data` and `read` absolute, and validate the latter."""
    section = dict(section)
    if "data" in section:
        section["data"] = _absolute(section["data"], "data", path, faults)
    if (read := section.get("read")) is not None:
        if isinstance(read, Mapping) and "regions" in read:
            read = {**read, "regions": _absolute(read["regions"], "regions", path, faults)}
        section["read"] = _section(ReadOptions, read, f"{place}, read", faults) or ReadOptions()
    return section


def _absolute(value: Any, key: str, path: Path, faults: list[Fault]) -> Any:
    """What is neither a path nor a list of them is left for the model to refuse."""
    if isinstance(value, list):
        return [_absolute(item, key, path, faults) if item != "" else None for item in value]
    if not isinstance(value, str | int) or value == "":
        return value
    if path == HOST:
        return os.path.expanduser(str(value))  # noqa: PTH111
    target = path.absolute().parent / os.path.expanduser(str(value))  # noqa: PTH111 (Path's raises for ~nobody)
    if not os.path.exists(target):  # noqa: PTH110 (Path's raises for a name that is too long)
        faults.append(
            Fault(str(path), "", key, str(value), f"a folder or file, but there is none at {target}")
        )
        return str(value)
    return str(target.resolve())
