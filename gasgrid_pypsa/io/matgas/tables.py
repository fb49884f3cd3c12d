"""The tables of a matgas file, as rows whose cells have names."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

from gasgrid_pypsa.errors import name_some, suggestion
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.draft import Draft, Origin
from gasgrid_pypsa.io.files import place, refusal
from gasgrid_pypsa.io.matgas import syntax
from gasgrid_pypsa.io.matgas.syntax import Field, Script

_ENDS = "id fr_junction to_junction"
_PIPE = f"{_ENDS} diameter length friction_factor p_min p_max status"
_COMPRESSOR = (
    f"{_ENDS} c_ratio_min c_ratio_max power_max flow_min flow_max inlet_p_min inlet_p_max outlet_p_min "
    "outlet_p_max status"
)
_POINT = "id junction_id {0}_min {0}_max {0}_nominal is_dispatchable status"
COLUMNS = {
    "junction": ("id p_min p_max p_nominal junction_type status", "pipeline_name edi_id lat lon"),
    "pipe": (_PIPE, "is_bidirectional pipeline_name"),
    "compressor": (_COMPRESSOR, "operating_cost directionality"),
    "short_pipe": (f"{_ENDS} status", "is_bidirectional pipeline_name"),
    "resistor": (f"{_ENDS} drag diameter status", "is_bidirectional pipeline_name"),
    "loss_resistor": (f"{_ENDS} p_loss status", "is_bidirectional"),
    "regulator": (f"{_ENDS} reduction_factor_min reduction_factor_max flow_min flow_max status", ""),
    "valve": (f"{_ENDS} status", "flow_coefficient pipeline_name"),
    "ne_pipe": (f"{_PIPE} construction_cost", "is_bidirectional pipeline_name"),
    "ne_compressor": (f"{_COMPRESSOR} construction_cost", "operating_cost directionality"),
    "receipt": (_POINT.format("injection"), "offer_price"),
    "delivery": (_POINT.format("withdrawal"), "bid_price"),
    "transfer": (_POINT.format("withdrawal"), "bid_price offer_price"),
}
"""The columns that each table must have, and those that may follow, in GasModels' order."""
_EXTENSIONS = ("flow_direction", "flow_min", "flow_max", "is_bidirectional", "directionality", "elevation")
_LABELS = {"pipeline_name", "edi_id", "p_nominal", "name"}


@dataclass
class Row:
    """A wrong cell becomes a fault of the draft, and NaN."""

    kind: str
    line: str
    cells: dict[str, str]
    draft: Draft
    used: set[str]
    """The columns of its table that have been asked for."""

    @property
    def origin(self) -> Origin:
        return Origin(f"{self.line}, {self.kind}", _label(self.cells.get("id", "")))

    @property
    def name(self) -> str:
        """Ids are unique only within a table."""
        return f"{self.kind} {self.label('id')}"

    def label(self, column: str) -> str:
        self.used.add(column)
        return _label(self.cells[column])

    def number(self, column: str, default: float = math.nan, finite: bool = True) -> float:
        self.used.add(column)
        if column not in self.cells:
            return default
        value = syntax.number(self.cells[column])
        if value is None or math.isnan(value) or (finite and abs(value) > 1e30):
            self.draft.refuse(self.origin, column, syntax.text(self.cells[column])[:40], "a finite number")
            return math.nan
        return value

    def choice(self, column: str, allowed: Collection[int] = (0, 1), default: int = 0) -> int:
        value = self.number(column, default)
        if value not in allowed and not math.isnan(value):
            self.draft.refuse(self.origin, column, value, f"one of {', '.join(map(str, allowed))}")
        return int(value) if value in allowed else default


def read_tables(script: Script, draft: Draft) -> dict[str, list[Row]]:
    """Name the cells of the known tables, and join each with its extension `<table>_data`."""
    tables = {}
    for kind in COLUMNS:
        table = script.fields.get(kind, Field(0, [], False))
        names, used = _column_names(script, kind, table), set[str]()
        tables[kind] = [
            Row(kind, place(script.path, line), dict(zip(names, cells, strict=True)), draft, used)
            for line, cells in table.rows
        ]
        if extension := script.fields.get(f"{kind}_data"):
            _extend(script, f"{kind}_data", extension, tables[kind])
    return tables


def tell_unused(script: Script, tables: dict[str, list[Row]], assumptions: Assumptions) -> None:
    """Mention the tables and columns that nothing has asked for, and refuse those that look misspelt."""
    known = [*COLUMNS, *(f"{kind}_data" for kind in COLUMNS)]
    for name, table in script.fields.items():
        if name not in known and name != "sources" and sum(len(cells) for _, cells in table.rows) > 1:
            if hint := suggestion(name[:40], known, cutoff=0.85):
                raise refusal(script.path, f"a known table, not {name[:40]}{hint}", table.line)
            assumptions.add(f"The table {name[:40]} ({{count}} rows) is left out.", len(table.rows))
    for kind, rows in tables.items():
        if unused := [name for row in rows[:1] for name in row.cells if name not in row.used | _LABELS]:
            for name in set(unused) - set(_EXTENSIONS):
                if hint := suggestion(name[:40], rows[0].used, cutoff=0.87):
                    raise refusal(
                        script.path,
                        f"a known column of {kind}, not {name[:40]}{hint}",
                        script.fields[kind].line,
                    )
            assumptions.add(
                f"Columns of {kind} ({{count}} rows) that are not used: {name_some(unused, 8)}.", len(rows)
            )


def _label(cell: str) -> str:
    """1, 1.0 and '1' are one id."""
    value = None if cell.isdigit() and cell[0] != "0" else syntax.number(cell)
    return f"{value:.0f}" if value is not None and value.is_integer() else cell and syntax.text(cell).strip()


def _column_names(script: Script, kind: str, table: Field) -> list[str]:
    """Go by the header, or else by position. Published headers often name more columns than the rows fill."""
    required, optional = (names.split() for names in COLUMNS[kind])
    width = len(table.rows[0][1]) if table.rows else 0
    if not width:
        return []
    if table.is_named:
        names = _named(script, kind, table)
    else:
        header, usual = _plain_header(script, table, required), [*required, *optional]
        names = (usual if header == usual[: len(header)] else header)[:width]
        names += [f"column {position + 1}" for position in range(len(names), width)]
    if missing := [name for name in required if name not in names]:
        raise refusal(script.path, f"the columns {name_some(missing)} in {kind} too", table.rows[0][0])
    return names


def _plain_header(script: Script, table: Field, required: list[str]) -> list[str]:
    """Return the comment above a table if it names the columns. In another order it may be out of date."""
    words = table.comment
    if not set(required) <= set(words) or len(set(words)) < len(words):
        return []
    if [word for word in words if word in required] != required:
        expected = f"the columns {' '.join(required)} in this order, or %column_names% before the header"
        raise refusal(script.path, expected, table.line)
    return words[words.index("id") :]


def _named(script: Script, name: str, table: Field) -> list[str]:
    width = len(table.rows[0][1])
    if not table.is_named or not len(set(table.comment)) == len(table.comment) >= width:
        raise refusal(
            script.path, f"a line %column_names% with {width} different names above {name}", table.line
        )
    return table.comment[:width]


def _extend(script: Script, name: str, extension: Field, rows: list[Row]) -> None:
    if len(extension.rows) != len(rows):
        expected = f"{len(rows)} rows in {name}, like the table that it extends, not {len(extension.rows)}"
        raise refusal(script.path, expected, extension.line)
    for row, (_, cells) in zip(rows, extension.rows, strict=True):
        further = dict(zip(_named(script, name, extension), cells, strict=True))
        if twice := sorted(further.keys() & row.cells.keys()):
            raise refusal(script.path, f"new columns in {name}, not {name_some(twice)} again", extension.line)
        row.cells |= further
