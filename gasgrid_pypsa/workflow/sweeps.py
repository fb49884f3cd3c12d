"""Expanding a scenario's `sweep` into a scenario for each combination of its values."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

from gasgrid_pypsa.errors import Fault, name_some, suggestion

MOST_SCENARIOS = 1000
"""Of one sweep."""
_NAME = "[A-Za-z][A-Za-z0-9_]*"
_KEYWORDS_OF_SEL = ("method", "tolerance", "drop", "indexers")


def expanded(scenarios: Mapping[Any, Any], file: str, faults: list[Fault]) -> dict[Any, Any]:
    """Return the scenarios, as yet unchecked. Each one of a sweep says under `swept` where it stands."""
    found: dict[Any, Any] = {}
    for name, own in scenarios.items():
        made = [(name, own)]
        if isinstance(own, Mapping) and "sweep" in own:
            rest = {key: value for key, value in own.items() if key != "sweep"}
            wrong = list(_faults(own["sweep"], rest, f"{file}, scenario {str(name)!r}"))
            faults += wrong
            made = [(name, None)] if wrong else list(_points(str(name), own["sweep"], rest))
        for full_name, content in made:
            if full_name in found:
                faults.append(Fault(file, "", "a scenario's name", full_name, "one that no sweep makes too"))
            found[full_name] = content
    return found


def value_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _points(name: str, sweep: Mapping[str, list[Any]], content: Any) -> Iterator[tuple[str, Any]]:
    for values in product(*sweep.values()):
        at = dict(zip(sweep, values, strict=True))
        words = (f"{key}={value_text(value)}" for key, value in at.items())
        yield " ".join([name, *words]), _filled(content, at) | {"swept": {"of": name, "at": at}}


def _filled(content: Any, values: Mapping[str, Any]) -> Any:
    if isinstance(content, Mapping):
        return {key: _filled(value, values) for key, value in content.items()}
    if isinstance(content, list):
        return [_filled(value, values) for value in content]
    return values[content[1:]] if list(_placeholders(content)) else content


def _placeholders(content: Any) -> Iterator[str]:
    if isinstance(content, Mapping | list):
        for value in content.values() if isinstance(content, Mapping) else content:
            yield from _placeholders(value)
    elif isinstance(content, str) and re.fullmatch(rf"\${_NAME}", content):
        yield content[1:]


def _faults(sweep: Any, content: Any, place: str) -> Iterator[Fault]:
    if not isinstance(sweep, Mapping) or not sweep:
        yield Fault(place, "", "sweep", repr(sweep), "parameters with their values, as in {factor: [1, 1.2]}")
        return
    used, keys = list(_placeholders(content)), list(map(str, sweep))
    for key in used:
        if key not in sweep:
            expected = f"a parameter of its sweep: {name_some(keys)}{suggestion(key, keys)}"
            yield Fault(place, "", "a value", f"${key}", expected)
    for key, values in zip(keys, sweep.values(), strict=True):
        if expected := _wrong_name(key) or ("" if key in used else f"one that the scenario uses, as ${key}"):
            yield Fault(f"{place}, sweep", "", "a parameter", key, expected)
        if not isinstance(values, list) or not values or not all(map(_is_plain, values)):
            yield Fault(f"{place}, sweep", "", key, repr(values), "a list of finite numbers or of words")
        elif len(set(map(value_text, values))) < len(values):
            yield Fault(f"{place}, sweep", "", key, repr(values), "each value once")
    if (count := math.prod(len(x) for x in sweep.values() if isinstance(x, list))) > MOST_SCENARIOS:
        yield Fault(place, "", "sweep", f"{count:,} combinations", f"at most {MOST_SCENARIOS:,}")


def _is_plain(value: object) -> bool:
    return math.isfinite(value) if isinstance(value, float) else isinstance(value, int | str) and value != ""


def _wrong_name(key: str) -> str:
    """A parameter names a dimension of the joined Dataset, and a column of the summary."""
    from gasgrid_pypsa.analysis.dataset.variables import RUN, RUN_NAME, VARIABLES  # it imports pandas

    if not re.fullmatch(_NAME, key):
        return "letters, digits and underscores, with a letter first"
    dims = (dim for variable in VARIABLES.values() for dim in variable.dims)
    if key in {*VARIABLES, *dims, RUN, RUN_NAME, "file", *_KEYWORDS_OF_SEL}:
        return f"another name, such as 'swept_{key}', since this one has a meaning in the results' Dataset"
    return ""
