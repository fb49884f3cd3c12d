"""`mttf` and `mttr` in tables. The rates are illustrative."""

import io

import pandas as pd
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.components.attributes import FAILURE_INPUTS

FAILING = {
    "generators": ("Generator", "name,bus,p_nom", "unit,x,10"),
    "pipes": ("Link", "name,bus0,bus1,weymouth", "pipe,a,b,10"),
    "compressors": ("Link", "name,bus0,bus1,ratio_max", "station,a,b,1.5"),
    "links": ("Link", "name,bus0,bus1,p_nom", "plant,b,x,10"),
    "lines": ("Line", "name,bus0,bus1,x", "line,x,y,1"),
    "transformers": ("Transformer", "name,bus0,bus1,x,s_nom", "transformer,x,y,0.1,10"),
    "storage_units": ("StorageUnit", "name,bus,p_nom", "battery,x,10"),
    "stores": ("Store", "name,bus,e_nom", "cavern,a,10"),
}
NAMES = {row.partition(",")[0]: component for component, _, row in FAILING.values()}
BUSES = "name,carrier,pressure_min,pressure_max\na,gas,30,50\nb,gas,30,50\nx,AC,,\ny,AC,,\n"


def read(folder, heads, cells, workbook=False):
    tables = {name: f"{head},{heads}\n{row},{cells}\n" for name, (_, head, row) in FAILING.items()}
    tables["buses"] = BUSES
    if not workbook:
        for name, text in tables.items():
            (folder / f"{name}.csv").write_text(text)
        return gg.read(folder)
    with pd.ExcelWriter(folder / "grid.xlsx") as book:
        for name, text in tables.items():
            pd.read_csv(io.StringIO(text)).to_excel(book, sheet_name=name, index=False)
    return gg.read(folder / "grid.xlsx")


@pytest.mark.parametrize(
    ("heads", "cells", "workbook"),
    [("mttf [a],MTTR (d)", "0.5,2", False), ("mttf,mttr [h]", "4380,48", True)],
)
def test_all_that_can_fail_has_its_rates_in_hours(heads, cells, workbook, tmp_path):
    n = read(tmp_path, heads, cells, workbook)
    assert set(NAMES.values()) == set(FAILURE_INPUTS)
    for name, component in NAMES.items():
        assert n.c[component].static.loc[name, ["mttf", "mttr"]].tolist() == [4380, 48]


@pytest.mark.parametrize(("heads", "cells", "column"), [("mttf,mttr", "-5,2", "mttf"), ("mttf", "5", "mttr")])
def test_negative_or_single_rates_are_refused_by_name(heads, cells, column, tmp_path):
    with pytest.raises(gg.InputError) as refusal:
        gg.validate(read(tmp_path, heads, cells))
    assert {(fault.name, fault.column) for fault in refusal.value.faults} == {
        (name, column) for name in NAMES
    }
