"""The keys of a study's config. workflow/schemas/config.schema.json is generated from it."""

from __future__ import annotations

import json
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StrictBool, model_validator

from gasgrid_pypsa.eur.design import AuditOptions
from gasgrid_pypsa.io.options import ReadOptions
from gasgrid_pypsa.settings import Count, Settings
from gasgrid_pypsa.studies.transition.settings import TransitionSettings

Price = Annotated[float, Field(ge=0, strict=True)]
Data = Annotated[str, Field(min_length=1)] | Annotated[list[str], Field(min_length=1)]
Name = Annotated[str, Field(coerce_numbers_to_str=True)]
Names = Name | Annotated[list[Name], Field(min_length=1)]
Outages = (
    StrictBool
    | Annotated[list[Names], Field(min_length=1)]
    | Annotated[dict[str, Names], Field(min_length=1)]
)
QUESTIONS = ("adequacy", "audit", "transition")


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
        description="Into how many jobs, at most, a scenario's windows, joins or outages are divided.",
    )
    mem_mb: Count | None = Field(
        default=None, description="Each job's memory in MB, in place of the estimate."
    )
    runtime: Count | None = Field(default=None, description="Each job's minutes, in place of the estimate.")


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
    jobs: Jobs = Field(default=Jobs(), description="Where its jobs differ from the study's `jobs`.")

    @model_validator(mode="after")
    def _one_question(self) -> Self:
        if self.adequacy and self.audit:
            raise ValueError("either `adequacy` or `audit`")
        if self.outages and not self.adequacy:
            raise ValueError("`outages` only with `adequacy: true`")
        return self


class Config(BaseModel):
    """The config file of a study."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    format_version: Literal[1] = Field(1, description="The version of this file's format.")
    data: Data = Field(
        description="A folder, file or archive, or a list of them, relative to the config file."
    )
    read: ReadOptions = Field(ReadOptions(), description="The options of the format that `data` is in.")
    rationing: dict[str, Price] = Field({}, description="Cost per MWh not served, by customer class.")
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
        """Return the keywords of `optimize` or `transition` for a scenario, as plain JSON values."""
        settings = self.scenario(scenario)
        solver = {"solver_name": self.solver.name, "solver_options": self.solver.options}
        given = {key: value for key, value in solver.items() if value}
        asked, others = settings.transition or settings, {"data", "read", "adequacy", "audit", "jobs"}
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
