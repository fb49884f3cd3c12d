"""What is declared of a column."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Attribute:
    """A column. `limits` is the plausible range: a value outside it is most likely in another unit."""

    name: str
    unit: str
    meaning: str
    type: Literal["float", "str", "bool"] = "float"
    default: float = math.nan
    varying: bool = False
    limits: tuple[float, float] = (0.0, math.inf)
    positive: bool = False
    roles: tuple[str, ...] = ()
    """The `gas_role` values that may give this column; empty for any."""
    words: tuple[tuple[str, float], ...] = ()
    """Words that a static cell may hold in place of numbers."""


Tables = dict[str, dict[str, Attribute]]
"""Attributes by component and column."""


def table(*attributes: Attribute) -> dict[str, Attribute]:
    return {attribute.name: attribute for attribute in attributes}


def merged(*parts: Tables) -> Tables:
    whole: Tables = {}
    for part in parts:
        for component, attributes in part.items():
            whole[component] = whole.get(component, {}) | attributes
    return whole
