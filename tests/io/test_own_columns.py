"""A user's own columns, from the tables to the results. The grid is illustrative."""

from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pypsa
import pytest
import xarray as xr

import gasgrid_pypsa as gg
from gasgrid_pypsa.analysis.dataset.own_columns import own_table
from gasgrid_pypsa.analysis.dataset.run import runs_of
from gasgrid_pypsa.components.own_columns import own_names

TABLES = {
    "buses": "name,carrier,pressure_min,pressure_max,postcode\na,gas,30,50,01067\nb,gas,30,50,10115\n"
    "c,gas,30,70,\n",
    "pipes": "name,bus0,bus1,weymouth,owner,kind,tariff [EUR/MWh],section\nmain,a,b,10,=Nord,steel,0.5,1.1\n",
    "compressors": "name,bus0,bus1,ratio_max,Owner,section\nlift,b,c,1.5,NA,north\n",
    "candidate_pipes": "name,bus0,bus1,length,diameter,cost_per_km,owner\nloop,a,b,50,500,1,Süd\n",
    "generators": "name,bus,p_nom,marginal_cost,owner,contract\nwell,a,2000,10,Nord,4711\n",
    "loads": "name,bus,p_set,rationing_price,owner\ntown,b,500,900,Stadt\nworks,c,10,,Mill\n",
}


def read(folder, **changed):
    for name, text in (TABLES | changed).items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return gg.read(folder)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    n = read(tmp_path_factory.mktemp("tables"))
    assert gg.optimize(n, method="transport")[0] == "ok"
    return n


@pytest.fixture(scope="module")
def data(solved):
    return gg.results(solved)


def test_they_reach_the_stored_network_and_are_named_once(solved, tmp_path):
    gg.write(solved, tmp_path / "solved.nc")
    n = gg.read(tmp_path / "solved.nc")
    assert n.links.owner.to_dict() == {"main": "=Nord", "lift": "NA", "loop 500 mm": "Süd"}
    assert n.buses.postcode.tolist() == ["01067", "10115", ""]
    assert n.links.section.tolist() == ["1.1", "north", ""]
    assert n.links["tariff [EUR per MWh]"]["main"] == 0.5
    assert n.meta["gasgrid"]["assumptions"][0].endswith(
        "(6): 'postcode', 'owner', 'kind', 'tariff [EUR per MWh]', 'section', 'contract'."
    )


def test_they_reach_the_dataset_and_its_file(data, tmp_path):
    data.to_netcdf(tmp_path / "results.nc")
    data = xr.load_dataset(tmp_path / "results.nc")
    assert data.link_owner.data.tolist() == ["=Nord", "NA", "Süd"]
    assert data.link_own_kind.data.tolist() == ["steel", "", ""]
    assert data.link_kind.data.tolist() == ["pipe", "compressor", "pipe"]
    assert data.load_owner.to_pandas().to_dict() == {"town": "Stadt", "works": "Mill"}
    assert data.generator_contract.data.tolist() == [4711]
    assert data.link_tariff_EUR_per_MWh.units == "EUR per MWh"
    assert list(own_table(data, "link")) == ["owner", "kind", "tariff [EUR per MWh]", "section"]
    assert list(own_table(data, "generator")) == ["owner", "contract"]
    assert data.generation.groupby(data.generator_owner).sum().item() == pytest.approx(510)


def test_costs_add_up_by_owner(solved, data):
    by_hand = {"Nord": 510 * 10, "Süd": 50 * 1}
    plan = gg.plan(solved, all_assets=True).groupby("owner").cost.sum()
    stored = data.asset_cost.sum("cost_term").groupby(data.asset_owner).sum().to_pandas()
    for costs in (plan, stored):
        assert costs[costs > 1e-6].to_dict() == pytest.approx(by_hand)
    assert gg.plan(solved).owner.tolist() == ["Süd"]


def test_rationing_belongs_to_the_owner_of_its_load(tmp_path):
    n = read(tmp_path, generators="name,bus,p_nom,marginal_cost,owner\nwell,a,410,10,Nord\n")
    gg.optimize(n, method="transport")
    costs = gg.plan(n, all_assets=True).groupby("owner").cost.sum()
    assert costs["Stadt"] == pytest.approx(100 * 900) and costs.get("", 0) == 0
    assert gg.results(n).asset_owner.sel(asset="Generator town rationing") == "Stadt"


def test_joined_runs_share_what_they_agree_on(data):
    other = data.assign(generator_contract=data.generator_contract.copy(data=np.array(["spot"], object)))
    joined = gg.results({"base": data, "other": other.drop_sel(link="lift")})
    assert joined.link_owner.dims == joined.link_tariff_EUR_per_MWh.dims == ("link",)
    assert joined.generator_contract.data.tolist() == [["4711"], ["spot"]]
    assert own_table(runs_of(joined)[1].data, "link").owner.tolist() == ["=Nord", "Süd"]


def test_a_workbook_has_them_beside_each_component_as_text(data, tmp_path):
    gg.write_summary(data, tmp_path / "summary.xlsx")
    sheets = pd.read_excel(tmp_path / "summary.xlsx", sheet_name=None, dtype=object, keep_default_na=False)
    assert sheets["built"][["name", "owner"]].to_numpy().tolist() == [["loop 500 mm", "Süd"]]
    assert sheets["gases"][["supply", "unit"]].to_numpy().tolist() == [[pytest.approx(510), "MWh"]]
    own = sheets["own columns"].set_index("name")
    assert (own.postcode["a"], own.owner["main"], own.contract["well"]) == ("01067", "=Nord", 4711)
    cells = openpyxl.load_workbook(tmp_path / "summary.xlsx")["own columns"].iter_rows()
    assert "f" not in {cell.data_type for row in cells for cell in row}


def test_a_sheet_says_what_is_text(tmp_path, workbook):
    rows = [
        ["name", "meter", "code", "share", "laid"],
        ["a", "12", (7, "000"), (0.8, "0%"), datetime(1985, 3, 1)],
    ]
    n = gg.read(workbook(tmp_path / "grid.xlsx", {"buses": rows}))
    assert n.buses.loc["a", rows[0][1:]].tolist() == ["12", "007", 0.8, "1985-03-01"]


def test_csv_cells_are_numbers_only_if_nothing_is_lost(tmp_path):
    (tmp_path / "buses.csv").write_text("name;km;part;homes;id\na;1 000,5;1.1;1.234;12E3\nb;n/a;1.10;5;4\n")
    buses = gg.read(tmp_path).buses
    assert buses.km.tolist() == pytest.approx([1000.5, np.nan], nan_ok=True)
    assert buses[["part", "homes", "id"]].to_numpy().tolist() == [
        ["1.1", "1.234", "12E3"],
        ["1.10", "5", "4"],
    ]


def test_slips_are_flagged_and_other_words_are_not(tmp_path):
    slips = {"lenght": "length", "diamter [mm]": "diameter", "p_nmo": "p_nom", "max_pressure": "pressure_max"}
    slips |= {"diam": "diameter", "capacity [MW]": "p_nom", "roughness_um2": "roughness", "activ": "active"}
    elsewhere = ["ratio_max", "p_nom_opt", "elevation", "t_laid", "added_by", "status"]
    own = ["owner", "operator", "material", "condition", "country", "project", "TSO", "id", "own_lenght"]
    headers = [*slips, *elsewhere, *own]
    pipes = f"name,bus0,bus1,{','.join(headers)}\nmain,a,b{',1' * len(headers)}\n"
    with pytest.raises(gg.InputError) as refusal:
        read(tmp_path, pipes=pipes)
    said = {fault.value: fault.expected for fault in refusal.value.faults}
    assert list(said) == [*slips, *elsewhere]
    assert all(f"did you mean '{meant}'" in said[header] for header, meant in slips.items())
    assert "name it 'own_ratio_max'" in said["ratio_max"]


def test_what_pypsa_derives_is_not_taken_for_the_users():
    n = pypsa.Network()
    n.add("Bus", ["x", "y"])
    n.add("Line", "line", bus0="x", bus1="y", x=1.0, owner="Nord")
    n.add("Transformer", "transformer", bus0="x", bus1="y", x=0.1, s_nom=1.0)
    n.add("Link", "plant", bus0="x", bus1="y", bus2="x", efficiency2=0.1)
    n.determine_network_topology()
    n.calculate_dependent_values()
    assert [name for key in ("Bus", "Line", "Transformer", "Link") for name in own_names(n, key)] == ["owner"]


def test_a_column_stands_only_once(tmp_path):
    with pytest.raises(gg.InputError, match="the column 'Owner' only once"):
        read(tmp_path, loads="name,bus,owner,Owner\ntown,b,x,y\n")
