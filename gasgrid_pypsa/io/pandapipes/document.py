"""A pandapipes file as plain values and rows.

The file wraps each object with the names of a Python module and class. Those are only ever compared as text.
"""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gasgrid_pypsa.io.draft import Draft, Origin
from gasgrid_pypsa.io.files import read_json, refusal

NET, MULTI_NET = "pandapipesNet", "MultiNet"
MOST_BYTES = 300_000_000
_TRUTH = {"true": True, "false": False, "1": True, "0": False, "1.0": True, "0.0": False}


def class_of(value: Any) -> str:
    return str(value.get("_class", "")) if isinstance(value, dict) else ""


def unwrapped(value: Any) -> Any:
    """Take off one wrapper. What it holds is often JSON again, as text."""
    if not (isinstance(value, dict) and "_object" in value):
        return value
    inner = value["_object"]
    try:
        return json.loads(inner) if isinstance(inner, str) else inner
    except (ValueError, RecursionError):
        return inner


def as_number(value: Any) -> float:
    """Return NaN for what is no finite number."""
    value = unwrapped(value)
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return float(value) if is_number and abs(value) < 1e300 else math.nan


def load(path: Path) -> dict[str, Any]:
    """Return the entries of the net, each still in its wrapper."""
    content = read_json(path, MOST_BYTES)
    if class_of(content) == MULTI_NET:
        raise refusal(path, "one gas network, not a MultiNet; save its gas net alone with `to_json`")
    if class_of(content) != NET or not isinstance(net := unwrapped(content), dict):
        raise refusal(path, "a network as pandapipes' `to_json` writes it")
    return net


@dataclass
class Row:
    """One element. A cell that is wrong is refused to the draft, and reads as a harmless value."""

    kind: str
    index: Any
    cells: dict[str, Any]
    origin: Origin
    draft: Draft
    name: str = ""
    read: set[str] = field(default_factory=lambda: {"name"})

    def get(self, column: str, default: Any = None) -> Any:
        self.read.add(column)
        return self.cells.get(column, default)

    def refuse(self, column: str, expected: str) -> None:
        value = self.cells.get(column)
        self.draft.refuse(
            self.origin, column, str(value)[:80] if isinstance(value, dict | list) else value, expected
        )

    def number(self, column: str, default: float | None = None, least: float = -math.inf) -> float:
        """The default is for a table without the column, and never for an empty cell."""
        value = as_number(self.get(column, default))
        if not value >= least:
            self.refuse(column, "a number" if math.isinf(least) else f"a number of at least {least:g}")
            return max(least, 10.0)
        return value

    def flag(self, column: str) -> bool:
        word = str(unwrapped(self.get(column, True))).lower()
        if word not in _TRUTH:
            self.refuse(column, "true or false")
        return _TRUTH.get(word, True)

    def word(self, column: str, choices: Collection[str], default: str) -> str:
        if not isinstance(word := self.get(column, default), str) or word not in choices:
            self.refuse(column, f"one of {', '.join(choices)}")
            return default
        return word

    def other(self, column: str, rows: Mapping[Any, Row], kind: str = "junction") -> Row:
        """Follow a reference. Nothing can be built on a wrong one."""
        if (found := rows.get(as_number(self.get(column)))) is None:
            self.refuse(column, f"the index of a {kind}")
            raise Dangling
        return found


class Dangling(Exception):
    """An element refers to nothing, and has been refused."""


def rows_of(path: Path, kind: str, table: Any, draft: Draft) -> dict[Any, Row]:
    """Read a DataFrame in pandas' layout `split`, by its index."""
    frame, damaged = unwrapped(table), refusal(path, f"the table '{kind}' with its columns, index and data")
    try:
        columns, index, data = (frame[key] for key in ("columns", "index", "data"))
        rows = {
            key: dict(zip(map(str, columns), cells, strict=True))
            for key, cells in zip(index, data, strict=True)
        }
    except (TypeError, KeyError, ValueError):
        raise damaged from None
    if len(rows) < len(index) or len(set(map(str, columns))) < len(columns):
        raise refusal(path, f"each index and each column only once in the table '{kind}'")
    return {
        key: Row(kind, key, cells, Origin(f"{path}, {kind} {key}", text_of(cells.get("name"))), draft)
        for key, cells in rows.items()
    }


def text_of(value: Any) -> str:
    value = unwrapped(value)
    return "" if value is None or value != value else str(value).encode(errors="replace").decode().strip()
