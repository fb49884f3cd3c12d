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

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    ValidationError,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from gasgrid_pypsa.errors import Fault, InputError, name_some
from gasgrid_pypsa.eur.design import AuditOptions, Snapshot
from gasgrid_pypsa.io.files import is_device
from gasgrid_pypsa.io.options import ReadOptions
from gasgrid_pypsa.settings import Count, Settings, validation_faults
from gasgrid_pypsa.studies.transition.settings import Level, TransitionSettings
from gasgrid_pypsa.versions import require_known_format
from gasgrid_pypsa.workflow import sweeps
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
Value = StrictBool | StrictInt | StrictFloat | str
QUESTIONS = ("adequacy", "audit", "transition", "outage", "reliability")

_MAPPINGS = ("rationing", "options", "where", "scale", "set", "extra_params")
"""The keys under which users choose the keys."""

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


class Change(BaseModel):
    """A change of some columns of chosen components."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    component: str = Field(description="A table, such as `loads` or `pipes`, or a component, such as `Link`.")
    names: Names | None = Field(default=None, description="Their names, in which `*` stands for any text.")
    where: dict[str, Value | Annotated[list[Value], Field(min_length=1)] | None] = Field(
        default={}, description="Columns, each with the value or the list of values to choose."
    )
    scale: dict[str, Annotated[StrictFloat, Field(allow_inf_nan=False)]] = Field(
        default={}, description="Columns with their factors. A time series is scaled too."
    )
    set: dict[str, Value | None] = Field(
        default={},
        description="Columns with their values, which replace a time series. `null` is an empty cell.",
    )
    periods: Annotated[list[StrictInt], Field(min_length=1)] | None = Field(
        default=None, description="The investment periods in which it holds. By default all."
    )
    start: Snapshot | None = Field(default=None, description="The first snapshot in which it holds.")
    end: Snapshot | None = Field(default=None, description="The last snapshot, or the last day.")

    @model_validator(mode="after")
    def _has_an_effect(self) -> Self:
        if not self.columns:
            raise ValueError("columns under `scale` or `set`")
        if both := sorted(self.scale.keys() & self.set.keys()):
            raise ValueError(f"`{both[0]}` under either `scale` or `set`")
        if any(value != value for value in self.set.values()):
            raise ValueError("null for an empty cell, and not .nan")
        if "names" in self.model_fields_set and not self.names:
            raise ValueError("some `names`, or no such key for all")
        return self

    @property
    def columns(self) -> list[str]:
        return [*self.scale, *self.set]

    @property
    def is_for_some_snapshots(self) -> bool:
        return any(key is not None for key in (self.periods, self.start, self.end))


class Swept(BaseModel):
    """Where a scenario stands in the sweep that made it."""

    of: str
    at: dict[str, Value]


class Scenario(Settings):
    """The settings in which a scenario differs from `solve`, and what else it may have of its own."""

    data: Data | None = Field(default=None, description="Its own network, in any form that `data` takes.")
    read: ReadOptions | None = Field(default=None, description="The options for reading its own `data`.")
    result_of: str | None = Field(
        default=None,
        description="With `outage`, `reliability` or `audit`: the scenario whose solved network is its data.",
    )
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
    rationing: dict[str, Amount | None] = Field(
        default={}, description="Where its prices differ from the study's. `null` makes a class firm."
    )
    changes: list[Change] = Field(default=[], description="Changes of its data, made in this order.")
    sweep: dict[str, list[Value]] = Field(
        default={},
        description="Parameters with their values. Each combination is a scenario, in which `$name` stands "
        "for that parameter's value.",
    )
    swept: SkipJsonSchema[Swept | None] = None
    extra_functionality: Data | Literal[False] | None = Field(
        default=None, description="Its own in place of the study's, or `false` for none."
    )
    extra_params: dict[str, Value | list[Value] | None] = Field(
        default={},
        description="Values that its `extra_functionality` reads as `snakemake.params.extra_params`.",
    )

    @model_validator(mode="after")
    def _one_question(self) -> Self:
        if len(asked := [key for key in QUESTIONS if key != "transition" and getattr(self, key)]) > 1:
            raise ValueError(f"either `{asked[0]}` or `{asked[1]}`")
        if self.outages and not self.adequacy:
            raise ValueError("`outages` only with `adequacy: true`")
        if self.result_of is not None and (self.data is not None or not (self.is_security or self.audit)):
            raise ValueError("`result_of` only with `outage`, `reliability` or `audit`, in place of `data`")
        if self.audit and (self.changes or self.rationing):
            raise ValueError(
                "no `changes` or `rationing` beside `audit`, which tests a result as it was solved"
            )
        if self.rationing and (self.adequacy or self.transition):
            raise ValueError("no `rationing` beside `adequacy` or `transition`, which do not ration by price")
        if "rationing" in self.model_fields_set and not self.rationing:
            raise ValueError("under `rationing` each class that differs, with null for one that is firm")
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
    currency: str | None = Field(
        default=None, pattern=r"\S", description="What the costs are in, such as EUR. The report names it."
    )
    rationing: dict[str, Amount] = Field({}, description="Cost per MWh not served, by customer class.")
    extra_functionality: Data | None = Field(
        default=None,
        description="A Python file with a function `extra_functionality(n, snapshots, snakemake)` that "
        "adds to each scenario's model. In a list, the files that it reads may follow it.",
    )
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
        asked = settings.transition or settings
        others = (
            Scenario.model_fields.keys() - {*Settings.model_fields, "outages"} if asked is settings else None
        )
        return asked.model_dump(mode="json", exclude_defaults=True, exclude=others) | given

    def extra_files(self, scenario: str) -> list[str]:
        """Return a scenario's `extra_functionality`, followed by the files that it reads."""
        own = self.scenario(scenario)
        given = (own if "extra_functionality" in own.model_fields_set else self).extra_functionality
        return [given] if isinstance(given, str) else given or []

    @property
    def needs_check(self) -> bool:
        """Whether any scenario has something that the rule `check` tries."""
        scenarios = {name: self.scenario(name) for name in self.scenarios}
        return any(own.changes or own.rationing or self.extra_files(name) for name, own in scenarios.items())

    def as_json(self) -> str:
        """Write it to be read again. Unlike pydantic's own JSON, this keeps infinite values."""
        return json.dumps(self.model_dump(exclude_unset=True), default=str, ensure_ascii=False)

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
    content = Config.model_json_schema()
    # In a sweep, `$name` may stand for a value of any type.
    swept = {"type": "object", "required": ["sweep"]}
    content["properties"]["scenarios"]["additionalProperties"]["anyOf"].append(swept)
    return json.dumps(dialect | content, indent=2) + "\n"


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
        given["scenarios"] = sweeps.expanded(given["scenarios"], str(path), found)
        planned = _with_transitions(given, path, found)
        given["scenarios"] = _scenarios(planned, given["solve"], path, found)
    config = _section(Config, _located(given, path, str(path), found), str(path), found)
    if found or (found := list(_scenario_faults(config, path))):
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
        inner = [key for name in _MAPPINGS for key in _keys(content.get(name))]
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
        own, place = scenarios[name], _place(path, name, scenarios[name])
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
        place = _place(path, name, own)
        if isinstance(merged, dict):
            if isinstance(merged.get("changes"), list):
                changes = enumerate(merged["changes"], 1)
                checked = [_section(Change, each, f"{place}, change {k}", faults) for k, each in changes]
                merged["changes"] = list(filter(None, checked))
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


def _place(path: Path, name: Any, own: Any) -> str:
    """The scenarios of a sweep have one place, so that a fault which they share is listed once."""
    swept = own.get("swept") if isinstance(own, Mapping) else None
    return f"{path}, scenario {str(swept.get('of') if isinstance(swept, Mapping) else name)!r}"


def _scenario_faults(config: Config, path: Path) -> Iterator[Fault]:
    """Find what is wrong with a scenario only beside the rest of the config."""
    solved = [name for name in config.scenarios if config.question(name) == "solve"]
    for name in config.scenarios:
        own, files, question = config.scenario(name), config.extra_files(name), config.question(name)
        place = _place(path, own.swept.of if own.swept else name, None)
        if own.result_of is not None and own.result_of not in solved:
            expected = f"a scenario that finds a dispatch: {name_some(solved) or 'there is none'}"
            yield Fault(place, "", "result_of", own.result_of, expected)
        if own.extra_params and not files:
            yield Fault(place, "", "extra_params", "given", "them only with an `extra_functionality`")
        if files and not files[0].endswith(".py"):
            yield Fault(place, "", "extra_functionality", files[0], "a Python file, which ends in .py")
        is_costed = own.audit is True or (isinstance(own.audit, AuditOptions) and own.audit.cost)
        if files and question != "solve" and not is_costed:
            why = (
                "an audit without `cost` has no dispatch"
                if own.audit
                else f"`{question}` builds its own model"
            )
            yield Fault(place, "", "extra_functionality", Path(files[0]).name, f"false here, since {why}")


def _name_faults(names: Iterable[str], path: Path) -> Iterator[Fault]:
    by_file: dict[str, str] = {}
    for name in names:
        if not name.strip() or not name.isprintable():
            yield Fault(str(path), "", "a scenario's name", ascii(name)[1:-1], "one line of visible text")
        elif (other := by_file.setdefault(file_stem(name).lower(), name)) != name:
            expected = f"one that differs from '{other}' in more than letter case, since it names a file"
            yield Fault(str(path), "", "a scenario's name", name, expected)


def _located(section: dict[str, Any], path: Path, place: str, faults: list[Fault]) -> dict[str, Any]:
    """Make the paths of `data`, `extra_functionality` and `read` absolute, and validate the last."""
    section = dict(section)
    if "data" in section:
        section["data"] = _absolute(section["data"], "data", path, faults)
    if not isinstance(extra := section.get("extra_functionality"), bool | None):
        section["extra_functionality"] = _absolute(extra, "extra_functionality", path, faults)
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
