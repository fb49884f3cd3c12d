"""A table as the page's script takes it, to show, sort and save."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Cell(NamedTuple):
    """Text that stands for a number. A CSV file gets the `value`, if there is one."""

    text: str
    value: float | None = None
    order: float | None = None
    """Its place in a sorted column, if that is not by its value or text."""
    tone: str = ""
    """`good`, `warn` or `bad`, or `time` for a snapshot, which stays on one line."""
    link: str = ""


class Table(NamedTuple):
    title: str
    heads: list[str]
    rows: list[list[Any]]
    decimals: list[int | None]
    """None for a column of text, and −1 for numbers that each get some significant digits."""
    sums: list[float | None]
    """The last row, if any column has a sum."""
    total: int
    """How many rows it has, with those that are cut."""
    note: str = ""
    is_open: bool = False

    def cut(self, most: int) -> Table:
        if len(self.rows) <= most:
            return self
        note = f"To keep the file small, it has only the first {most:,} of {len(self.rows):,} rows."
        return self._replace(rows=self.rows[:most], note=f"{self.note} {note} The result's Dataset has all.")


def table_of(
    title: str,
    frame: pd.DataFrame,
    note: str = "",
    *,
    aligned: Collection[str] = (),
    summed: Collection[str] = (),
    infinite: str = "no valid state",
) -> Table:
    """Leave out empty columns. Those that are `aligned` or `summed` have the same decimals in every row."""
    heads, columns, decimals, sums = [], [], [], []
    frame = frame.infer_objects()
    largest_sum = frame[list(summed)].abs().sum().max()
    for head, column in frame.items():
        is_number = column.dtype.kind in "if"
        cells = [_cell(value, infinite, 15 if head in summed else 7) for value in column.tolist()]
        if all(cell in (None, "") for cell in cells):
            continue
        own: int | None = -1 if is_number else None
        if is_number and (head in aligned or head in summed):
            largest = largest_sum if head in summed else column[np.isfinite(column)].abs().max()
            own = int(np.clip(3 + (head in summed) - np.floor(np.log10(largest)), 0, 4)) if largest > 0 else 0
        heads.append(str(head))
        columns.append(cells)
        decimals.append(own)
        sums.append(float(column.sum()) if head in summed else None)
    return Table(
        title, heads, [list(row) for row in zip(*columns, strict=True)], decimals, sums, len(frame), note
    )


def _cell(value: Any, infinite: str, digits: int) -> Any:
    if isinstance(value, Cell):
        return {
            key: each for key, each in value._asdict().items() if each not in (None, "") and each == each
        } or None
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.isna(value):
        return None
    if isinstance(value, int | float | np.number):
        return {"text": infinite, "order": 1e308} if np.isinf(value) else float(f"{value:.{digits}g}")
    return str(value)
