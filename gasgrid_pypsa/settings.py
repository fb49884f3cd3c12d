"""The options of a solve, validated once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from gasgrid_pypsa.errors import Fault, InputError, suggestion

Method = Literal[
    "exact", "sequential", "mpcc", "two-phase", "polynomial", "soc", "taylor", "stepwise", "transport"
]
METHODS: tuple[str, ...] = get_args(Method)
EXACT_METHODS = ("exact", "sequential", "mpcc", "two-phase")
LINEAR_METHODS = ("taylor", "stepwise", "transport")
RELAXATIONS = ("taylor", "soc")
METHODS_BY_SETTING = {
    "directions": ("taylor", "stepwise", "soc"),
    "points": ("taylor", "stepwise"),
    "degree": ("polynomial",),
    "bound": (*EXACT_METHODS, "polynomial"),
    "window": EXACT_METHODS,
    "overlap": EXACT_METHODS,
}
"""The settings that only some methods have."""
LINE_SETTINGS = ("line_formulation", "line_investment", "partial_retirement")
SPLIT_SNAPSHOTS, SPLIT_LAWS = 336, {"exact": 100_000}
OTHERS_SPLIT_LAWS = 10_000
"""`auto` splits above this many snapshots and pipe laws. Only `exact` grows in step with them."""
PTDF_GIVEN = "given"
Ptdf = Annotated[Any, PlainSerializer(lambda _: PTDF_GIVEN, when_used="json-unless-none")]
Count = Annotated[PositiveInt, BeforeValidator(lambda value: None if isinstance(value, bool) else value)]
Points = Annotated[list[tuple[float, float]], Field(min_length=1)]
Model = TypeVar("Model", bound=BaseModel)


class Settings(BaseModel):
    """The keywords of `optimize` and `prepare`, which are also the `solve` keys of a study's config."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    method: Method = Field(default="exact", description="The pipe law, and how it is solved.")
    linepack: bool = Field(
        default=True, description="Let pipes store gas. `transport` has no pressure to do so."
    )
    linepack_cycle: Literal["auto", "period", "day"] | Count = Field(
        default="auto",
        description="Where linepack starts anew besides each investment period: at jumps in time and at "
        "nominations (`auto`), nowhere (`period`), each calendar `day`, or after this many snapshots.",
    )
    directions: Literal["relaxed", "binary"] = Field(
        default="relaxed",
        description="For `taylor`, `stepwise` and `soc`: whether a pipe must choose one direction.",
    )
    points: Points | dict[str, Points] | None = Field(
        default=None,
        description="For `taylor` and `stepwise`: pairs of high and low pressure in bar, for all "
        "pipes or by pipe name. Automatic where not given.",
    )
    degree: Literal[1, 3, 5, 7, 9, 11, 13, 15] = Field(
        default=5, description="For `polynomial`: its odd degree."
    )
    bound: Literal["simple", "envelope", "global"] = Field(
        default="simple",
        description="How hard to work for the lower bound: one relaxation, the pipe law's convex `envelope`, "
        "or a `global` proof by SCIP.",
    )
    time_limit: PositiveFloat | None = Field(
        default=None, description="Seconds for all solver runs together."
    )
    window: Literal["auto", "whole"] | Count = Field(
        default="auto",
        description="For the exact methods: about how many snapshots to solve at once, or `whole`. "
        "With `auto`, only a large problem of more than 336 snapshots is split.",
    )
    overlap: Count = Field(
        default=24, description="How many snapshots on each side of a join are solved again."
    )
    line_formulation: Literal["cycles", "ptdf"] = Field(
        default="cycles", description="The voltage law where lines are candidates: sparse, or on the PTDF."
    )
    line_investment: Literal["binary", "relaxed"] = Field(
        default="binary", description="Whether candidate lines are built whole, or in any share."
    )
    partial_retirement: bool = Field(
        default=False, description="Derate a line whose lifetime ends within an investment period."
    )
    ptdf: SkipJsonSchema[Ptdf] = Field(
        default=None, repr=False, description="A DataFrame of branches by buses, with all candidates built."
    )

    @model_validator(mode="before")
    @classmethod
    def _ptdf_sets_the_form(cls, options: Any) -> Any:
        if not isinstance(options, dict) or options.get("ptdf") is None:
            return options
        if not hasattr(options["ptdf"], "columns") and str(options["ptdf"]) != PTDF_GIVEN:
            raise ValueError("`ptdf` as a pandas DataFrame of branches by buses")
        if options.get("line_formulation", "ptdf") != "ptdf":
            raise ValueError("`ptdf` only with line_formulation 'ptdf'")
        return options | {"line_formulation": "ptdf"}

    @model_validator(mode="after")
    def _refuse_what_has_no_effect(self) -> Self:
        for name, methods in METHODS_BY_SETTING.items():
            if self.method not in methods and getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"`{name}` only with method {' or '.join(methods)}, not '{self.method}'")
        if not self.may_split and (
            isinstance(self.window, int) or self.overlap != type(self).model_fields["overlap"].default
        ):
            raise ValueError("`window` and `overlap` only with bound 'simple', and no overlap for the whole")
        if isinstance(self.window, int) and self.window <= 2 * self.overlap:
            raise ValueError(f"a `window` of more than twice the `overlap`, which is {self.overlap}")
        return self

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Self:
        return parsed(cls, options, "Settings")

    @property
    def has_pressure(self) -> bool:
        return self.method != "transport"

    @property
    def has_linepack(self) -> bool:
        return self.linepack and self.has_pressure

    @property
    def is_exact(self) -> bool:
        """Whether the method solves the pipe law as an equality."""
        return self.method in EXACT_METHODS

    @property
    def may_split(self) -> bool:
        """Whether a long horizon may be solved in windows."""
        return self.is_exact and self.bound == "simple" and self.window != "whole"

    def splits(self, snapshots: int, laws: int) -> bool:
        """Say whether to try windows on a horizon with this many pipes times snapshots."""
        is_long = snapshots > SPLIT_SNAPSHOTS and laws > SPLIT_LAWS.get(self.method, OTHERS_SPLIT_LAWS)
        return self.may_split and (self.window != "auto" or is_long)

    @property
    def is_linear(self) -> bool:
        """Whether linopy holds the whole model, so that `n.optimize` can solve it."""
        return self.method in LINEAR_METHODS

    @property
    def has_exact_curves(self) -> bool:
        """Whether a plant's output is its cubic. `soc` takes pieces, to stay a convex relaxation."""
        return not self.is_linear and self.method != "soc"


def parsed(
    model: type[Model], options: Mapping[str, Any], place: str, inner_keys: Iterable[str] = ()
) -> Model:
    """Validate options, raising `InputError` with every fault."""
    try:
        return model.model_validate(dict(options))
    except ValidationError as error:
        raise InputError(validation_faults(error, place, [*model.model_fields, *inner_keys])) from None


def validation_faults(error: ValidationError, place: str, known_keys: Iterable[str]) -> Iterator[Fault]:
    """Turn pydantic's errors into faults, one for each key however many types it may take."""
    known = list(known_keys)
    expected: dict[str, tuple[object, list[str]]] = {}
    for item in error.errors():
        path = [str(part) for part in item["loc"]]
        unknown = item["type"] == "extra_forbidden"
        last_key = max((i for i, part in enumerate(path) if part in known), default=len(path))
        key = ".".join(path if unknown else path[: last_key + 1])
        text = item["msg"].removeprefix("Input should be ").removeprefix("Value error, ")
        if unknown:
            text = "no such key" + suggestion(path[-1], known)
        value = None if item["type"] == "missing" else item["input"]
        expected.setdefault(key, (value, []))[1].append("a value" if item["type"] == "missing" else text)
    for key, (value, texts) in expected.items():
        shown = value if isinstance(value, int | float | str | None) else repr(value)
        yield Fault(place, "", key, shown, ", or ".join(dict.fromkeys(texts)))
