"""Which file or sheet holds which table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from gasgrid_pypsa.errors import Fault, InputError, name_some, suggestion
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.files import TABLE_SUFFIXES, WORKBOOK_SUFFIXES
from gasgrid_pypsa.io.folder.columns import COMPONENTS, TIME_TABLES, TableSpec
from gasgrid_pypsa.io.tables.cells import Source
from gasgrid_pypsa.io.tables.workbooks import only_source, sources_in

TABLES = (*COMPONENTS, *TIME_TABLES)


@dataclass
class Found:
    """`named` holds the sources that must be tables, under their names, and `spare` the other sheets."""

    named: list[tuple[str, Source]] = field(default_factory=list)
    spare: list[Source] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)

    def refuse(self, place: object, expected: str) -> None:
        self.faults.append(Fault(str(place), "", "", None, expected))


def is_table_file(path: Path) -> bool:
    return path.suffix.lower() in TABLE_SUFFIXES


def table_name(text: str) -> str:
    """Spell a file's or a sheet's name like a table: "Storage Units" is storage_units."""
    owner, dash, column = text.strip().lower().partition("-")
    return "_".join(owner.split()) + dash + column.strip()


def data_folder(files: Sequence[Path]) -> list[Path]:
    """Leave out the subfolders of the first folder that has the buses, such as another study's tables."""
    for path in sorted(filter(is_table_file, files), key=lambda path: len(path.parts)):
        if _has_buses(path):
            return [other for other in files if path.parent not in other.parent.parents]
    return list(files)


def find_sources(files: Iterable[Path], assumptions: Assumptions) -> Found:
    """Open the workbooks. A CSV file wins over a workbook or sheet of its name, as an export of it."""
    found, files = Found(), list(files)
    texts = [path for path in files if is_table_file(path) and path.suffix.lower() not in WORKBOOK_SUFFIXES]
    found.named += [(table_name(path.stem), Source(path)) for path in texts]
    exported = {name for name, _ in found.named}
    hidden = []
    for path in (path for path in files if path.suffix.lower() in WORKBOOK_SUFFIXES):
        if table_name(path.stem) in exported:
            hidden.append(path.name)
            continue
        for name, source in _sheets(path, found):
            if name in exported:
                hidden.append(source.label)
            else:
                found.named.append((name, source))
    assumptions.about(
        hidden, "{count} workbooks or sheets are not read, since a CSV file has their name: {names}."
    )
    _refuse_other_formats(found, files)
    return found


def match_tables(found: Found, known: Mapping[str, TableSpec], assumptions: Assumptions) -> dict[str, Source]:
    """Give each table its source. A sheet that is no table is left out, unless it nearly spells one."""
    names = [
        *TABLES,
        *(f"{name}-{column}" for name, kind in known.items() for column in sorted(kind.varying)),
    ]
    spelt = {name.lower(): name for name in names}
    sources: dict[str, Source] = {}
    for name, source in found.named:
        if name not in spelt:
            suffix = "" if source.part else source.path.suffix
            hint = suggestion(name + suffix, [name + suffix for name in names])
            listed = hint or f": {name_some(TABLES, len(TABLES))}"
            found.refuse(source.place(), f"the name of a known table{listed}")
        elif (first := sources.setdefault(spelt[name], source)) is not source:
            found.refuse(source.place(), f"only one file for this table, but there is also {first.label}")
    _pass_over_spare(found, sources, [name for name in names if name not in sources], assumptions)
    return sources


def _pass_over_spare(
    found: Found, sources: Mapping[str, Source], missing: list[str], assumptions: Assumptions
) -> None:
    used = {source.path for source in sources.values()}
    for source in found.spare:
        stem = "" if source.path in used else source.path.stem
        if hint := suggestion(source.part, missing, 0.8) or suggestion(stem, missing, 0.8):
            found.refuse(source.place(), f"the name of a known table{hint}")
    labels = [source.label for source in found.spare]
    assumptions.about(labels, "{count} sheets are not named like a table, and are not read: {names}.")


def _is_table(name: str) -> bool:
    return name.partition("-")[0] in TABLES


def _has_buses(path: Path) -> bool:
    if table_name(path.stem) == "buses":
        return True
    with suppress(InputError):  # reported when the tables are read
        return any(table_name(source.part) == "buses" for source in sources_in(path))
    return False


def _sheets(path: Path, found: Found) -> list[tuple[str, Source]]:
    """A workbook has a sheet for each table, or else is itself named like one."""
    try:
        sources = sources_in(path)
        tables = [(name, source) for source in sources if _is_table(name := table_name(source.part))]
        if _is_table(own := table_name(path.stem)) and (len(sources) < 2 or not tables):
            tables = [(own, only_source(path, sources))]
    except InputError as error:
        found.faults += error.faults
        return []
    found.spare += [source for source in sources if source not in dict(tables).values()]
    return tables


def _refuse_other_formats(found: Found, files: list[Path]) -> None:
    """Refuse a file such as pipes.ods, whose table would be missing."""
    names = {name for name, _ in found.named}
    for path in files:
        name = table_name(path.name.split(".")[0])
        if not is_table_file(path) and _is_table(name) and name not in names:
            found.refuse(path, f"the table as {name}.csv or {name}.xlsx")
