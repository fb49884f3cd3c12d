"""The settings of a solve: their validation, and their place in the signatures that take them."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import UnionType
from typing import Annotated, Any, Literal, Self, TypeVar, Union, get_args, get_origin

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

from gasgrid_pypsa import strategy
from gasgrid_pypsa.errors import Fault, InputError, suggestion

Method = Literal[
    "exact",
    "sequential",
    "mpcc",
    "two-phase",
    "polynomial",
    "soc",
    "taylor",
    "stepwise",
    "transport",
    "corridor",
]
METHODS: tuple[str, ...] = get_args(Method)
EXACT_METHODS = ("exact", "sequential", "mpcc", "two-phase")
LINEAR_METHODS = ("corridor", "taylor", "stepwise", "transport")
RELAXATIONS = ("taylor", "soc")
METHODS_BY_SETTING = {
    "directions": ("taylor", "stepwise", "soc"),
    "points": ("taylor", "stepwise"),
    "form": ("corridor",),
    "degree": ("polynomial",),
    "velocity_max": tuple(method for method in METHODS if method != "transport"),
    "bound": (*EXACT_METHODS, "polynomial"),
    "starts": ("exact",),
    "window": EXACT_METHODS,
    "overlap": EXACT_METHODS,
}
"""The settings that only some methods have."""
LINE_SETTINGS = ("line_formulation", "line_investment", "partial_retirement")
PTDF_GIVEN = "given"
Ptdf = Annotated[Any, PlainSerializer(lambda _: PTDF_GIVEN, when_used="json-unless-none")]
Count = Annotated[PositiveInt, BeforeValidator(lambda value: None if isinstance(value, bool) else value)]
Points = Annotated[list[tuple[float, float]], Field(min_length=1)]
Model = TypeVar("Model", bound=BaseModel)
Function = TypeVar("Function", bound=Callable[..., Any])


class Settings(BaseModel):
    """The keywords of `optimize` and `prepare`, which are also the `solve` keys of a study's config."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    method: Method = Field(
        default="exact",
        description="How the Weymouth equation is modelled and solved. `exact`, `sequential`, `mpcc` and "
        "`two-phase` solve it as an equality, `polynomial` and `stepwise` approximate it, `soc` and `taylor` "
        "relax it, and `transport` leaves pressure out. `corridor` is a linear program that obeys it, for "
        "pipelines with stations.",
    )
    linepack: bool = Field(
        default=True, description="Let pipes store gas. `transport` has no pressure to do so."
    )
    linepack_cycle: Literal["auto", "period", "day"] | Count = Field(
        default="auto",
        description="Where linepack starts anew besides each investment period: at jumps in time and at "
        "nominations (`auto`), nowhere (`period`), each calendar `day`, or after this many snapshots.",
    )
    velocity_max: PositiveFloat | None = Field(
        default=None,
        description="The greatest speed of gas in m/s, in every pipe that has a diameter and no such column.",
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
    form: Literal["inner", "outer"] = Field(
        default="inner",
        description="For `corridor`: the `inner` form gives a plan that obeys the physics, and the `outer` "
        "one a lower bound on the cost of any.",
    )
    bound: Literal["simple", "envelope", "global"] = Field(
        default="simple",
        description="How hard to work for the lower bound: one relaxation, the Weymouth equation's convex "
        "`envelope`, or a `global` proof by SCIP.",
    )
    starts: Annotated[Count, Field(le=1000)] = Field(
        default=1,
        description="For `exact`: how many local solves to make from different points, where a gap remains. "
        "The cheapest is kept, and all their costs are recorded.",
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
        default=24, description="How many snapshots on each side of a join between windows are solved again."
    )
    line_formulation: Literal["cycles", "ptdf"] = Field(
        default="cycles",
        description="Kirchhoff's voltage law where lines are candidates: on cycles, or on the PTDF.",
    )
    line_investment: Literal["binary", "relaxed"] = Field(
        default="binary", description="Whether candidate lines are built whole, or in any share."
    )
    partial_retirement: bool = Field(
        default=False, description="Derate a line whose lifetime ends within an investment period."
    )
    ptdf: SkipJsonSchema[Ptdf] = Field(
        default=None,
        repr=False,
        description="A DataFrame of branches by buses, with all candidates built. It sets "
        "`line_formulation` to `ptdf`.",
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
            raise ValueError(
                "`window` and `overlap` only with bound 'simple' and one start, and no overlap for the whole"
            )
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
        """Whether the method solves the Weymouth equation as an equality."""
        return self.method in EXACT_METHODS

    @property
    def is_relaxation(self) -> bool:
        """Whether the method allows every physical dispatch, and more."""
        return self.method in RELAXATIONS or self.form == "outer"

    @property
    def may_split(self) -> bool:
        """Whether a long horizon may be solved in windows."""
        return self.is_exact and self.bound == "simple" and self.starts == 1 and self.window != "whole"

    def splits(self, snapshots: int, equations: int) -> bool:
        """Say whether to try windows on a horizon with this many pipes times snapshots."""
        if not self.may_split or self.window != "auto":
            return self.may_split
        return (
            snapshots > strategy.WINDOWS_FROM_SNAPSHOTS
            and equations > strategy.WINDOWS_FROM_EQUATIONS[self.method]
        )

    @property
    def is_linear(self) -> bool:
        """Whether linopy holds the whole model, so that `n.optimize` can solve it."""
        return self.method in LINEAR_METHODS

    @property
    def has_exact_curves(self) -> bool:
        """Whether heat-rate curves and bilinear terms hold exactly. `soc` relaxes them too."""
        return not self.is_linear and self.method != "soc"


def takes_settings(*, without: Iterable[str] = ()) -> Callable[[Function], Function]:
    """List the settings that a function takes through `**keywords` in its signature and its docstring.

    The function is not wrapped, so it still sees only the keywords that a caller gave. A setting that it
    names itself keeps its default, and one that its docstring describes keeps that text.
    """
    fields = {name: field for name, field in Settings.model_fields.items() if name not in without}

    def decorate(function: Function) -> Function:
        signature, doc = inspect.signature(function), inspect.getdoc(function) or ""
        *own, rest = signature.parameters.values()
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=field.default)
            for name, field in fields.items()
            if name not in signature.parameters
        ]
        signature = signature.replace(parameters=[*own, *added, rest])
        entries = "".join(
            f"{name} : {_type_text(field.annotation)}, default {signature.parameters[name].default!r}\n"
            + textwrap.fill(field.description or "", 100, initial_indent="    ", subsequent_indent="    ")
            + "\n"
            for name, field in fields.items()
            if not re.search(rf"^{name} :", doc, re.MULTILINE)
        )
        function.__doc__ = doc.replace(f"\n**{rest.name}", f"\n{entries}**{rest.name}", 1)
        function.__signature__ = signature  # type: ignore[attr-defined]
        return function

    return decorate


def _type_text(annotation: Any) -> str:
    """Write a type as numpydoc does, such as `{'auto', 'whole'} or int`."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return f"{{{', '.join(map(repr, parts))}}}"
    if origin is Annotated:
        return _type_text(parts[0])
    if origin in (Union, UnionType):
        return " or ".join(_type_text(part) for part in parts if part is not type(None))
    return "pandas.DataFrame" if annotation is Any else str((origin or annotation).__name__)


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
