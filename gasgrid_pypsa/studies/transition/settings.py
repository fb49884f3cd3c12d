"""The settings of a transition plan. Defaults and tables are from Moretto's thesis on Piedmont (2024)."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, field_validator, model_validator

from gasgrid_pypsa.settings import Function, _type_text, parsed

MM_PER_INCH = 25.4
SECTORS = ("distribution", "industry", "transport", "thermoelectric")

_MW_BY_INCH = {
    **{5: 172, 6: 245, 8: 452, 10: 739, 12: 1104, 14: 1550, 16: 2075, 18: 2679, 20: 3362},
    **{22: 4126, 24: 4968, 26: 5890, 30: 7973, 34: 10373, 36: 11692, 42: 16127, 48: 21277},
}
CAPACITIES = {round(inch * MM_PER_INCH, 1): float(mw) for inch, mw in _MW_BY_INCH.items()}
"""Table 4.14: MW of higher heating value, by diameter in mm."""

LEVEL_COSTS = {"transmission": (111.0, 2.0), "high-pressure": (869.0, 16.0)}
"""Table 4.18: the investment, and the fixed cost of a year, in EUR per MW and km."""

PROFILES = {
    "A": [0.1353, 0.1042, 0.0988, 0.0717, 0.0582, 0.0568, 0.065, 0.0555, 0.065, 0.0731, 0.0961, 0.1204],
    "B": [1 / 12] * 12,
}
"""Table 4.1: each month's share of the year. Distribution has A, and all other sectors B."""

_PERCENT = {
    "DE": ((6.0, 1.7, -35.7, 7.0), (4.7, 3.9, 5.9, 3.1)),
    "GA": ((6.0, 1.7, -35.7, 7.0), (4.2, 4.3, 5.9, 2.7)),
    "LT": ((6.0, 2.6, -38.6, 5.3), (1.6, 0.6, 3.9, -0.5)),
}
DECLINE = {
    name: {
        sector: {2025: early / 100, 2030: late / 100}
        for sector, early, late in zip(SECTORS, *spans, strict=True)
    }
    for name, spans in _PERCENT.items()
}
"""Tables 4.4 to 4.6: Distributed Energy, Global Ambition and Late Transition, by sector and first year."""


MOST_YEARS = 100
MOST_SIZES = 50
_STRICT = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

Year = Annotated[int, Field(ge=1900, le=2300)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]
Amount = Annotated[float, Field(ge=0, strict=True)]
Rate = Annotated[float, Field(ge=-1, le=1, strict=True)]
Diameter = Annotated[float, Field(ge=15, le=5000)]
Profile = Annotated[list[Amount], Field(min_length=12, max_length=12)]


class Level(BaseModel):
    """The unit costs of a network level."""

    model_config = _STRICT

    investment: Amount = Field(description="Per MW and km of a new pipe.")
    fixed: Amount = Field(default=0.0, description="Per MW, km and year of any pipe in service.")
    fixed_per_mw: Amount = Field(default=0.0, description="Per MW and year, whatever the length.")


class TransitionSettings(BaseModel):
    """The keywords of `transition`, which are also the `transition` keys of a study's config."""

    model_config = _STRICT

    first_year: Year = Field(default=2025, description="The year of the given demand, and of the prices.")
    last_year: Year = Field(default=2050, description="The last year, in which the book value is charged.")
    demand: Literal["constant", "DE", "GA", "LT"] | dict[str, Rate | dict[Year, Rate]] = Field(
        default="constant",
        description="A scenario of the thesis, or each sector's yearly rate of decline: one share, or one "
        "from each given year on.",
    )
    decline_basis: Literal["span", "first_year", "previous_year"] = Field(
        default="span",
        description="Whose demand a rate is a share of. A `span` starts in each year that has a rate.",
    )
    sector_totals: dict[str, Amount] = Field(
        default={}, description="MWh in the first year, which the Loads of a sector are scaled to."
    )
    profiles: dict[str, Profile] = Field(
        default={}, description="Twelve shares of the year, by name, besides the thesis's A and B."
    )
    biomethane: Literal["none", "all", "chosen"] = Field(
        default="none",
        description="No plant; all connected and fully injected; or both chosen by the model.",
    )
    reverse_flow: bool = Field(default=False, description="Let every regulator send gas back up.")
    methane_heating_value: float = Field(
        default=10.92, ge=8, le=13, description="kWh/Sm³ in a plant's output from `electric_size`."
    )
    connection_share: Share = Field(
        default=0.2, description="The grid operator's share of the investment in a connection."
    )
    connection_level: str | None = Field(
        default=None, description="The level whose unit costs connections have. By default their bus's."
    )
    free_at_ends: bool = Field(
        default=True,
        description="A connection costs nothing at a bus with a Load and one pipe, below `transmission`.",
    )
    levels: dict[str, Level] = Field(
        default={},
        description="`investment`, `fixed` and `fixed_per_mw` by level, besides the thesis's two levels.",
    )
    wacc: Share = Field(default=0.05, description="The yearly charge on the book value.")
    discount_rate: Share = Field(default=0.025, description="The yearly rate that costs are discounted at.")
    depreciation_years: PositiveFloat = Field(default=20.0, description="Until a book value is zero.")
    capacity: Literal["table", "velocity"] = Field(
        default="table",
        description="From `capacities`, or from `velocity_max` at the pipe's lowest allowed pressure.",
    )
    capacities: dict[Diameter, PositiveFloat] | None = Field(
        default=None, min_length=1, max_length=MOST_SIZES, description="MW by mm, for the thesis's table."
    )
    diameters: list[Diameter] | None = Field(
        default=None,
        min_length=1,
        max_length=MOST_SIZES,
        description="The diameters on offer, in mm. By default those of the table.",
    )
    tolerance: Share = Field(default=0.1, description="The share by which a flow may exceed a capacity.")
    hydraulics: bool = Field(default=True, description="Check pressure and velocity, and repair the plan.")
    velocity_max: PositiveFloat = Field(default=25.0, description="The greatest gas velocity, in m/s.")
    loop_capacity: bool = Field(
        default=False, description="Hold the flows that pressure drives round loops to the capacities too."
    )
    gap: Share | None = Field(
        default=None, description="The gap to stop at. By default 1 %, or none for up to 20 decisions."
    )
    time_limit: PositiveFloat = Field(default=600.0, description="Seconds for the search.")

    @field_validator("demand", mode="before")
    @classmethod
    def _in_any_case(cls, value: Any) -> Any:
        return value.upper() if isinstance(value, str) and value.upper() in DECLINE else value

    @field_validator("demand", "sector_totals", "profiles", "levels")
    @classmethod
    def _distinct_names(cls, value: Any) -> Any:
        if isinstance(value, dict) and len({key_of(name) for name in value}) < len(value):
            raise ValueError("names that differ in more than letter case and hyphens")
        return value

    @field_validator("profiles")
    @classmethod
    def _whole_years(cls, profiles: dict[str, list[float]]) -> dict[str, list[float]]:
        for name, shares in profiles.items():
            if abs(sum(shares) - 1) > 0.01:
                raise ValueError(f"shares that sum to 1, but those of '{name}' sum to {sum(shares):g}")
        return profiles

    @field_validator("capacities")
    @classmethod
    def _rising(cls, table: dict[float, float] | None) -> dict[float, float] | None:
        ordered = [mw for _, mw in sorted((table or {}).items())]
        if ordered != sorted(set(ordered)):
            raise ValueError("capacities that rise with the diameter")
        return table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not 0 <= self.last_year - self.first_year < MOST_YEARS:
            raise ValueError(f"1 to {MOST_YEARS} years from `first_year` to `last_year`")
        if self.capacities is not None and self.capacity != "table":
            raise ValueError("`capacities` only with capacity 'table'; list sizes in `diameters`")
        if self.loop_capacity and not self.hydraulics:
            raise ValueError("`loop_capacity` only with `hydraulics`")
        return self

    @classmethod
    def parse(cls, options: Mapping[str, Any], place: str = "Settings") -> Self:
        return parsed(cls, options, place, Level.model_fields)

    @property
    def table(self) -> dict[float, float]:
        return dict(sorted((self.capacities or CAPACITIES).items()))

    @property
    def sizes(self) -> list[float]:
        return sorted(set(self.diameters or self.table))

    @property
    def unit_costs(self) -> dict[str, Level]:
        known = {name: Level(investment=new, fixed=kept) for name, (new, kept) in LEVEL_COSTS.items()}
        return {key_of(name): level for name, level in (known | self.levels).items()}

    @property
    def decline(self) -> dict[str, dict[int, float]] | None:
        """Each sector's rates by their first year, or None for constant demand."""
        if isinstance(self.demand, str):
            return DECLINE.get(self.demand)
        return {
            key_of(sector): rates if isinstance(rates, dict) else {self.first_year: rates}
            for sector, rates in self.demand.items()
        }


def takes_transition_settings(function: Function) -> Function:
    """List the settings that a function takes through `**options` in its signature and its docstring."""
    signature, entries = inspect.signature(function), ""
    *own, rest = signature.parameters.values()
    for name, field in TransitionSettings.model_fields.items():
        own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=field.default))
        text = textwrap.indent(textwrap.fill(field.description or "", 96), "    ")
        entries += f"{name} : {_type_text(field.annotation)}, default {field.default!r}\n{text}\n"
    function.__doc__ = (inspect.getdoc(function) or "").replace("**options", f"{entries}**options", 1)
    function.__signature__ = signature.replace(parameters=[*own, rest])  # type: ignore[attr-defined]
    return function


def key_of(name: str) -> str:
    """Match the names of levels, sectors and profiles in any letter case, with spaces or hyphens."""
    return "-".join(name.casefold().replace("_", " ").replace("-", " ").split())
