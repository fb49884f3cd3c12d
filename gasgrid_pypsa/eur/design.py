"""What is assumed of the pipelines of each gas, and the options that override it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from gasgrid_pypsa.settings import parsed


class Design(NamedTuple):
    """The pipe that a gas's cost is for has this `diameter` in mm, and `capacity` in MW or t/h."""

    pressure_min: float
    pressure_max: float
    diameter: float
    capacity: float
    spacing: float = 100.0
    ratio_max: float = 1.6


GASEOUS_CO2 = "gaseous CO2"
# The sizes are those behind the costs in PyPSA/technology-data. Hydrogen: 48 inches carry 16.9 GW (European
# Hydrogen Backbone, 2021 and 2023). CO2: 12 inches carry 120 to 500 t/h (Danish Energy Agency, Technology
# Data for Energy Transport, 2021), which only a dense fluid can. Natural gas has PyPSA-Eur's own rule.
# Gaseous CO2 takes the same share of its range as natural gas does.
DESIGNS = {
    "gas": Design(40.0, 80.0, 1200.0, 21_700.0),
    "H2": Design(40.0, 80.0, 1200.0, 16_900.0),
    "CO2": Design(80.0, 150.0, 305.0, 310.0),
    GASEOUS_CO2: Design(20.0, 35.0, 1200.0, 1085.0),
}
RETROFIT_RATIO = 0.6
"""PyPSA-Eur's default for the MW of hydrogen in a pipe that carried one of natural gas."""

COMPRESSION = "Whether stations draw power by their `load`, or PyPSA-Eur's `fixed` share of the flow."

Gas = Literal["gas", "H2", "CO2"]
Bar = Annotated[float, Field(gt=0, le=500, strict=True)]
Spacing = Annotated[float, Field(ge=10, strict=True)]
Snapshot = Annotated[str, BeforeValidator(lambda value: value if value is None else str(value))]
Ratio = Annotated[float, Field(ge=1, le=100, strict=True)]


class Assumed(BaseModel):
    """What users may set of each gas. One number stands for all gases."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    pressure: dict[Gas, tuple[Bar, Bar]] = Field(
        default={}, description="Each gas's range in bar, as `{H2: [30, 70]}`."
    )
    spacing: dict[Gas, Spacing] = Field(
        default={}, description="The most km between compressor stations, by gas or as one number."
    )
    ratio_max: dict[Gas, Ratio] = Field(
        default={}, description="Their greatest ratio, by gas or as one number."
    )
    compression: Literal["load", "fixed"] | None = Field(default=None, description=COMPRESSION)

    @field_validator("spacing", "ratio_max", mode="before", json_schema_input_type=float | dict[Gas, float])
    @classmethod
    def _for_all_gases(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping) else dict.fromkeys(get_args(Gas), value)

    @field_validator("pressure")
    @classmethod
    def _in_order(cls, ranges: dict[Gas, tuple[float, float]]) -> Any:
        if any(low >= high for low, high in ranges.values()):
            raise ValueError("the lowest pressure, and then a higher one")
        return ranges


class Overrides(Assumed):
    """The keywords of `add_gas_physics`."""

    carriers: Annotated[list[str], Field(min_length=1)] | None = None

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Self:
        return parsed(cls, {key: value for key, value in options.items() if value is not None}, "Gas physics")


class AuditOptions(Assumed):
    """The options of `audit` in a study's config."""

    start: Snapshot | None = Field(default=None, description="The first snapshot, such as 2013-01-14.")
    end: Snapshot | None = Field(default=None, description="The last snapshot, or the last day.")
    compression: Literal["load", "fixed"] = Field(default="load", description=COMPRESSION)
    cost: bool = Field(default=True, description="Dispatch the whole network again, for the extra cost.")
    cost_method: Literal["auto", "exact", "corridor"] = Field(
        default="auto", description="The physics of that dispatch. `auto` takes corridors for a large grid."
    )
    shedding_price: float = Field(default=1e4, gt=0, description="Cost of a MWh, or t, that is not carried.")
