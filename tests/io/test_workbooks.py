import io
import random
import re
import zipfile
from datetime import datetime

import pandas as pd
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.io.tables import workbooks
from gasgrid_pypsa.io.tables.columns import Column
from tests.io.one_table import read_table

COLUMNS = [
    Column("name", "str", required=True, key=True),
    Column("length", unit="km"),
    Column("share"),
    Column("active", "bool"),
    Column("snapshot", "time"),
]
SHEET = "xl/worksheets/sheet1.xml"
# Illustrative data.
GRID = {
    "Buses": [
        ["name", "carrier", "pressure_min", "pressure_max"],
        ["NA", "gas", 30, 50],
        [(7, "000"), "gas", 30, 50],
    ],
    "Pipes": [["name", "bus0", "bus1", "weymouth"], [1, "NA", "007", 10]],
    "loads": [["name", "bus"], ["Liège", "007"]],
    "snapshots": [["snapshot"], [datetime(2030, 4, 3)], [datetime(2030, 4, 3, 1)]],
    "loads-p_set": [["snapshot", "Liège [GW]"], [datetime(2030, 4, 3), 0.1], ["2030-04-03 01:00", "0,2"]],
}


@pytest.fixture(params=["xlsx", "xls"])
def read(request, tmp_path, workbook):
    def read(rows, merged=()):
        return read_table(workbook(tmp_path / f"pipes.{request.param}", {"Tabelle1": rows}, merged), COLUMNS)

    return read


def edited(path, part, change):
    data = io.BytesIO(path.read_bytes())
    with zipfile.ZipFile(data) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return path


def test_cells_read_as_they_are_shown(read):
    rows = [
        ["Pipes of the grid"],
        [],
        [None, " Name", "LENGTH [m]", "share [%]", "active", "snapshot"],
        [None, "NA", 1.234, (0.8, "0%"), True, datetime(2030, 4, 3, 8)],
        [],
        [None, (7, "000"), " 1 500,5 ", 80, "no", "13.04.2030"],
        [None, 12, (2000, "#,##0"), "80 %", 1],
    ]
    table = read(rows, merged=["A1:F1"])
    assert table.index.tolist() == [4, 6, 7]
    assert table["name"].tolist() == ["NA", "007", "12"]
    assert table["length"].tolist() == [0.001234, 1.5005, 2]
    assert table["share"].tolist() == [0.8] * 3
    assert table["active"].tolist() == [True, False, True]
    assert table["snapshot"].tolist() == [datetime(2030, 4, 3, 8), datetime(2030, 4, 13), None]


def test_a_cell_merged_down_holds_for_each_row(read):
    assert read([["name", "length"], ["a", 5], ["b"], ["c"]], ["B2:B3"])["length"].fillna(0).tolist() == [
        5,
        5,
        0,
    ]


@pytest.mark.parametrize(
    ("row", "merged", "message"),
    [
        (["a", "=2*3"], [], "length is '=...'; expected .*formula"),
        (["a", "1,234"], [], "write 1234"),
        (["a", (0.5, "0%")], [], "length is '50%'; expected a number"),
        (["a", (1500, '0 "m"')], [], "the unit 'm' in the header"),
        (["a", datetime(2030, 5, 1)], [], "expected a number"),
        ([datetime(2030, 2, 1), 1], [], "made a date of it"),
        (["Northern pipes"], ["A2:B2"], "merged across columns"),
        (["a", 1, 2], [], "a cell with no header"),
    ],
)
def test_refusals_name_sheet_and_row(read, row, merged, message):
    with pytest.raises(gg.InputError, match=f"sheet 'Tabelle1', row 2: .*{message}"):
        read([["name", "length"], row], merged)


def test_a_formula_counts_with_its_stored_result_unless_that_is_a_placeholder(tmp_path, workbook):
    def stored(value):
        path = workbook(tmp_path / "pipes.xlsx", {"a": [["name", "length"], ["a", "=2*3"]]})
        return edited(path, SHEET, lambda xml: re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % value, xml))

    assert read_table(stored(6), COLUMNS)["length"].tolist() == [6]
    with pytest.raises(gg.InputError, match="recalculate"):
        read_table(stored(0), COLUMNS)
    calculated = edited(stored(0), "xl/workbook.xml", lambda xml: xml.replace(b'fullCalcOnLoad="1"', b""))
    assert read_table(calculated, COLUMNS)["length"].tolist() == [0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "b">]><worksheet', "without XML entities"),
        (b"<sheetData>", b"<a>" * 200 + b"<sheetData>", "levels deep"),
        (b'<row r="2"', b'<row r="2000000000"', "rows in rising order"),
        (
            b"</sheetData>",
            b"".join(b'<row r="%d"><c r="XFD%d"/></row>' % (i, i) for i in range(3, 400)),
            "cells",
        ),
        (
            b"</sheetData>",
            b'</sheetData><mergeCells><mergeCell ref="A2:XFD999999"/></mergeCells>',
            "merged cells",
        ),
        (b"</sheetData>", b" " * 200_000 + b"</sheetData>", "when unpacked"),
        (b't="n"><v>1</v>', b't="e"><v>#N/A</v>', "a spreadsheet's error"),
        (b"</worksheet>", b"", "an Excel workbook that is whole"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits_and_damage(tmp_path, workbook, monkeypatch, old, new, message):
    monkeypatch.setattr(workbooks, "MOST_UNPACKED", 100_000)
    path = workbook(tmp_path / "pipes.xlsx", {"a": [["name", "length"], ["a", 1]]})
    with pytest.raises(gg.InputError, match=f"pipes.xlsx.*({message})"):
        read_table(edited(path, SHEET, lambda xml: xml.replace(old, new)), COLUMNS)


def test_text_under_the_suffix_of_a_workbook(tmp_path):
    (path := tmp_path / "pipes.xls").write_text("name\tlength\na\t1,5\n")
    assert read_table(path, COLUMNS)["length"].tolist() == [1.5]


@pytest.mark.parametrize("form", ["one workbook", "a workbook each"])
def test_workbooks_give_the_network(tmp_path, workbook, form):
    if form == "one workbook":
        n = gg.read(workbook(tmp_path / "grid.xlsx", GRID | {"Read me": [["Illustrative."]]}))
        assert "not read: 'grid.xlsx (Read me)'" in n.meta["gasgrid"]["assumptions"][0]
    else:
        for i, (name, rows) in enumerate(GRID.items()):
            workbook(tmp_path / f"{name}.{('xls', 'xlsx')[i % 2]}", {"Sheet1": rows, "Sheet2": []})
        n = gg.read(tmp_path)
    assert n.buses.index.tolist() == ["NA", "007"]
    assert n.links.p_nom.to_dict() == {"1": 400}
    assert n.loads_t.p_set["Liège"].to_dict() == {
        pd.Timestamp(2030, 4, 3): 100,
        pd.Timestamp(2030, 4, 3, 1): 200,
    }


@pytest.mark.parametrize(
    ("name", "sheets", "message"),
    [
        ("more.xlsx", {"generatrs": [["name"]]}, "sheet 'generatrs'.*did you mean 'generators'"),
        ("generatrs.xlsx", {"Sheet1": [["name"]]}, "did you mean 'generators'"),
        ("stores.xlsx", {"old": [["name"]], "new": [["name"]]}, "one sheet with data.*'old', 'new'"),
        ("pipes.xlsx", {"Sheet1": [["name"]]}, r"also grid.xlsx \(Pipes\)"),
    ],
)
def test_no_sheet_is_passed_over_in_silence(tmp_path, workbook, name, sheets, message):
    workbook(tmp_path / "grid.xlsx", GRID)
    workbook(tmp_path / name, sheets)
    with pytest.raises(gg.InputError, match=message):
        gg.read(tmp_path)


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_a_damaged_workbook_gives_a_table_or_a_refusal(tmp_path, workbook, damage, suffix):
    rows = [["name", "length", "snapshot"], ["a", 1.5, datetime(2030, 1, 2)], [(7, "000"), "2,5"]]
    path = workbook(tmp_path / f"pipes.{suffix}", {"a": rows}, ["C2:C3"])
    whole, rng, outcomes = path.read_bytes(), random.Random(3), set()
    for i in range(30):
        path.write_bytes(whole)
        if suffix == "xlsx" and i % 3:
            edited(
                path, rng.choice([SHEET, "xl/styles.xml", "docProps/app.xml"]), lambda xml: damage(rng, xml)
            )
        else:
            path.write_bytes(damage(rng, whole))
        try:
            outcomes.add(type(read_table(path, COLUMNS)))
        except gg.InputError as error:
            outcomes.add(path.name in str(error))
    assert outcomes == {pd.DataFrame, True}
