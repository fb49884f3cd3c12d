"""All grids here are illustrative. They are drawn in metres on UTM zone 32, whose scale is 0.9996 there."""

import json
import random
import shutil
import sqlite3
from contextlib import closing
from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import pypsa
import pytest
import shapely
from shapely import LineString, MultiLineString, Point

import gasgrid_pypsa as gg
from gasgrid_pypsa.io.gis import snap_points
from gasgrid_pypsa.io.gis.levels import usual_pressure

UTM, SCALE, ORIGIN = "EPSG:25832", 0.9996, (500_000, 5_200_000)
MAIN, SPUR = LineString([(0, 0), (4000, 0)]), LineString([(1000, 3), (1000, 2000)])


@pytest.fixture
def draw(tmp_path):
    def draw(name, shapes, crs=UTM, layer=None, **columns):
        moved = shapely.transform(shapes, lambda xy: xy + ORIGIN)
        gpd.GeoDataFrame(columns, geometry=moved, crs=UTM).to_crs(crs).to_file(tmp_path / name, layer=layer)
        return tmp_path / name

    return draw


@pytest.fixture
def read(tmp_path):
    def read(tables=None, **options):
        for name, text in (tables or {}).items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        return gg.read(tmp_path, **options)

    return read


def said(n):
    return "\n".join(n.meta["gasgrid"]["assumptions"])


def metres(n):
    return sorted((n.links.length[n.links.gas_role == "pipe"] * 1000 * SCALE).round())


@pytest.mark.parametrize(
    ("name", "crs"),
    [
        ("grid.shp", "EPSG:3857"),
        ("grid.gpkg", "EPSG:31467"),
        ("grid.geojson", "EPSG:4326"),
        ("g.geojson", "EPSG:2263"),
    ],
)
def test_formats_and_projections_give_one_grid(draw, read, name, crs):
    bend = MultiLineString([[(4004, 0), (4004, 300)], [(4004, 300), (4404, 300)]])
    draw(name, [MAIN, SPUR, bend], crs, DN=[300, 100, 200])
    n = read()
    assert metres(n) == [700, 1000, 1997, 3000]
    assert n.links.diameter.tolist() == [300, 300, 100, 200]
    assert pd.concat([n.links.bus0, n.links.bus1]).value_counts().tolist() == [3, 2, 1, 1, 1]
    assert n.buses.x.iloc[0] == pytest.approx(9)
    assert "is connected" in said(n)


def test_a_feature_may_lack_all_attributes_but_a_layer_not_come_twice(draw, read):
    draw("grid.gpkg", [MAIN, SPUR], built=pd.to_datetime(["1990-05-01", None]))
    assert read().links.build_year.tolist() == [1990, 1990, 0]
    draw("grid.geojson", [MAIN, SPUR], "EPSG:4326")
    with pytest.raises(gg.InputError, match="each layer only once"):
        read()


def test_a_tight_tolerance_lists_the_pieces_and_a_crossing_is_no_junction(draw, read):
    draw("grid.gpkg", [MAIN, SPUR, LineString([(3000, -500), (3000, 500)])])
    n = read(tolerance=1)
    assert metres(n) == [1000, 1997, 4000]
    assert "in 3 pieces" in said(n)
    assert "2.0 km with 'node 3', 'node 4', 3 m from the next piece" in said(n)


def test_short_pipes_and_parallel_lines_survive_the_tolerance(draw, read):
    chain = [(0, 0), (1000, 0), (1002, 0), (1004, 0), (2000, 0)]
    loop = [[(0, 0), (500, 6), (1000, 6)], [(1000, 6), (1500, 6), (2000, 0)]]
    draw("grid.gpkg", [LineString(part) for part in [*pairwise(chain), *loop]])
    n = read(tolerance=10)
    assert (metres(n), len(n.buses)) == ([2, 2, 996, 1000, 1000, 1000], 6)


def test_names_of_ends_win_over_the_drawing(draw, read):
    lines = [MAIN, LineString([(4000, 900), (4000, 0)]), LineString([(-50, 0), (-500, 0)])]
    draw("grid.shp", lines, Start=["NA", "007", "NA"], End=["007", "Liège", "West"])
    n = read()
    assert n.links.loc["007 - Liège", ["bus0", "bus1"]].tolist() == ["Liège", "007"]
    assert set(n.buses.index) == {"NA", "007", "Liège", "West"}
    assert "1 nodes join line ends by name" in said(n)


def test_the_thesis_form_has_inches_and_lengths_from_mercator(draw, read):
    frame = gpd.read_file(draw("grid.shp", [MAIN], "EPSG:3857", Type=["High-Pressure"], Diameter=[12]))
    frame.assign(Length=frame.length / 1000).to_file(draw("grid.shp", [MAIN]))
    n = read()
    assert (metres(n), n.links.diameter.tolist()) == ([4000], [304.8])
    assert "read in inches" in said(n)


def test_a_town_grid_with_zeros_for_no_value(draw, read):
    town = {"Type": "MOP 100 mbar", "DN": [32, 63], "capacity": [0, 0.5], "p_max_barg": [0, 0.05]}
    draw("grid.gpkg", [MAIN, LineString([(4000, 0), (4000, 500)])], layer="lines", **town)
    draw("grid.gpkg", [Point(0, 1)], layer="compressors", Name=["booster"])
    n = read({"demand.csv": "node,p_set\n"})
    assert "demand.csv has no rows" in said(n)
    assert n.links.diameter.to_dict() == {"pipe 1": 32, "pipe 2": 63} and n.links.p_nom["pipe 2"] == 0.5
    assert n.links.p_nom["pipe 1"] > 0 and n.buses.pressure_max.min() == pytest.approx(1.063, abs=1e-3)
    assert "'capacity' is 0 in 1 rows" in said(n) and "1 points have no demand or supply" in said(n)
    ratings = [usual_pressure(name) - 1.01325 for name in ("MOP 100 mbar", "PN 0,1", "DP16", "4 barg", "4")]
    assert ratings == pytest.approx([0.1, 0.1, 16, 4, np.nan], nan_ok=True)


@pytest.fixture
def levels(draw):
    draw("high.shp", [MAIN], Type=["High-Pressure"], Start=["A"], End=["B"], Length=[4400.0])
    draw("mid.shp", [LineString([(4000, 0), (4000, 1000)]), SPUR], Start=["B", "C"], End=["D", "E"])
    return {
        "pipes.csv": "Start;End;Type;Capacity [GW];Yr.-con.\nB;A;high;0,1;1980\nB;D;Mid-Pressure;0,02;1990\n",
        "levels.csv": "level,pressure_min,mop,diameter\nhigh,30,39,\nmid,2,4,200\n",
        "demand.csv": "Node,Type,Yr.-dem. [GWh],Time-res.\nB,high,8.76,\nD,mid,7.44,winter\nB,,17.52,\n",
        "profiles.csv": "month,winter\n" + "".join(f"{i},{50 * (i in (1, 12))}\n" for i in range(1, 13)),
        "sources.csv": "node,source,price\nA,1e6,20\n",
    }


def test_levels_stations_and_tables(levels, read):
    n = read(levels)
    stations = n.links[n.links.gas_role == "regulator"]
    assert dict(zip(stations.bus0, stations.bus1, strict=True)) == {
        "B (High-Pressure)": "B (mid)",
        "C (High-Pressure)": "C (mid)",
    }
    pipes = n.links.loc[["A - B #1", "A - B #2", "B - D"]]
    assert pipes.length.tolist()[:2] == pytest.approx([1.1, 3.3])
    assert (pipes.p_nom.tolist(), pipes.build_year.tolist()) == ([100, 100, 20], [1980, 1980, 1990])
    # 100 MW are 2.1 kg/s; at 35 bar and 15 m/s they need 78 mm, and the pipe law gives 2.2 kg/s at 100 mm
    assert pipes.diameter.tolist() == [100, 100, 200]
    assert n.buses.loc["D", ["pressure_min", "pressure_max"]].tolist() == [2, 5.01325]
    assert n.loads.bus.tolist() == ["B (High-Pressure)", "D", "B (mid)"]
    assert n.get_switchable_as_dense("Load", "p_set").loc[1].tolist() == pytest.approx([1, 5, 2])


def test_levels_give_a_network_that_solves(levels, read, tmp_path):
    gg.write(read(levels), tmp_path / "n.nc")
    n = gg.read(tmp_path / "n.nc")
    assert gg.optimize(n, linepack=False)[0] == "ok"
    assert n.objective == pytest.approx(20 * (8760 + 7440 + 17520))


def test_points_split_the_nearest_pipe(draw, read):
    draw("grid.gpkg", [MAIN], layer="pipes", weymouth=[10.0], transport_cost=[2.0])
    plants = [Point(1000, 300), Point(1004, -400), Point(4300, 400)]
    draw("grid.gpkg", plants, "EPSG:4326", layer="biogas", Name=["a", "b", "c"], capacity=[1, 2, 3])
    draw("grid.gpkg", [Point(0, 1)], layer="nodes", Name=["Entry"], p_max=[50], elevation=[400])
    n = read({"works.csv": f"name,x,y,demand [kWh/d]\nmill,{ORIGIN[0] + 3000},{ORIGIN[1]},48000\n"})
    assert n.generators.bus.tolist() == ["a", "a", "node 2"]
    assert (n.generators.connection_length * SCALE).tolist() == pytest.approx([0.3, 0.4, 0.5], rel=1e-4)
    assert n.links.bus0.tolist() == ["Entry", "a", "mill"]
    assert metres(n) == [1000, 1000, 2000]
    assert ((n.links.weymouth**-2).sum(), n.links.transport_cost.sum()) == pytest.approx((0.01, 2))
    assert (n.loads.p_set["mill"], n.buses.pressure_max["a"]) == (2, 50)
    assert "read as absolute; for gauge, state [barg]: 'p_max of grid.gpkg (nodes)'" in said(n)


@pytest.mark.parametrize(
    "shape", [Point(2000, 60), LineString([(2000, 100), (2000, 0)])], ids=["point", "line"]
)
def test_a_station_may_be_drawn(draw, read, shape):
    draw("grid.gpkg", [MAIN, LineString([(2000, 100), (2000, 900)])], layer="lines", MOP=[70, 4])
    draw("grid.gpkg", [shape], layer="regulators", Name=["gate"], capacity=[7])
    n = read()
    gate = n.links.loc["gate"]
    assert n.buses.pressure_max[[gate.bus0, gate.bus1]].tolist() == [71.01325, 5.01325]
    assert (gate.p_nom, gate.gas_role, metres(n)) == (7, "regulator", [800, 2000, 2000])


def test_a_missing_system_and_own_columns_are_given_as_options(draw, read, tmp_path):
    draw("grid.shp", [MAIN], NW=[4], OWNER=["Liège"])
    for suffix in ("prj", "cpg"):
        (tmp_path / f"grid.{suffix}").unlink()
    with pytest.raises(gg.InputError, match=r"grid.shp: .*give the option crs"):
        read()
    n = read(crs=UTM, columns=["NW=diameter [in]", "owner=name"])
    assert (metres(n), n.links.diameter.to_dict()) == ([4000], {"Liège": 101.6})


@pytest.mark.parametrize(
    ("columns", "tables", "message"),
    [
        ({"diamter": [300, 300]}, {}, "did you mean 'diameter'"),
        ({"diameter": [32, 63]}, {}, "both mm and inches"),
        ({"diameter": [300, -1]}, {}, "feature 2: diameter is -1"),
        ({"p_max": [0.1, 0.1]}, {}, "feature 1: .*below the atmosphere"),
        ({"length": [40, 20]}, {}, "10 times the km on the map"),
        ({"Name": ["a", "a"]}, {}, "feature 2: name is 'a'.*feature 1 has it too"),
        ({"level": ["red", "green"]}, {}, "level 'red' has no pressure"),
        ({}, {"demand.csv": "node,p_set\nLiege,1\n"}, "line 2: node is 'Liege'.*did you mean 'Liège'"),
        ({}, {"demand.csv": "node,amount\nA,1\n"}, "a column 'p_set'.*'amount'"),
        ({}, {"demand.csv": "node,annual_demand,profile\nA,1,H0\n"}, "profiles 'H0'"),
        ({}, {"demand.csv": "lon,lat,p_set\n47,9,1\n"}, "line 2: .*are x and y swapped"),
        ({}, {"pipes.csv": "start,end,p_nom\nA,B,1\nB,A,2\n"}, "line 3: .*line 2 is for the same"),
        ({}, {"pipes.csv": "start,end,p_nom\nA,Z,1\n"}, "line 2: end is 'Z'"),
    ],
)
def test_refusals(draw, read, columns, tables, message):
    draw("grid.geojson", [MAIN, SPUR], start=["A", "C"], end=["B", "Liège"], **columns)
    with pytest.raises(gg.InputError, match=message):
        read(tables)


@pytest.mark.parametrize("name", ["grid.shp", "grid.gpkg", "grid.geojson"])
def test_a_file_that_points_to_another_is_not_followed(draw, tmp_path, name):
    other, path = draw("other.geojson", [MAIN]), draw(name, [MAIN])
    layer = f'<OGRVRTLayer name="other"><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>'
    path.write_text(f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>")
    with pytest.raises(gg.InputError, match=name):
        gg.read(path)


def test_views_linked_systems_and_deep_nesting_are_not_read(draw, tmp_path):
    with closing(sqlite3.connect(path := draw("grid.gpkg", [MAIN]), isolation_level=None)) as database:
        database.execute("CREATE VIEW twin AS SELECT * FROM grid")
        database.execute("INSERT INTO gpkg_contents (table_name, data_type) VALUES ('twin', 'features')")
    assert "views or rasters, and are not read: 'twin'" in said(gg.read(path))
    content = json.loads((path := draw("grid.geojson", [MAIN])).read_text())
    content["crs"] = {"type": "link", "properties": {"href": "grid.prj"}}
    for text, message in [(json.dumps(content), "links are not followed"), ("[" * 100_000, "deep nesting")]:
        path.write_text(text)
        with pytest.raises(gg.InputError, match=message):
            gg.read(path)


@pytest.mark.parametrize("suffix", ["shp", "shx", "dbf"])
def test_a_shapefile_that_is_cut_short(draw, suffix):
    part = (path := draw("grid.shp", [MAIN, SPUR], DN=[300, 100])).with_suffix(f".{suffix}")
    part.write_bytes(part.read_bytes()[:-6])
    with pytest.raises(gg.InputError, match=f"grid.{suffix}: .*cut short"):
        gg.read(path)


@pytest.mark.parametrize("seed", range(10))
def test_damaged_files_give_a_network_or_a_refusal(levels, draw, read, damage, tmp_path, seed):
    draw("plants.geojson", [Point(500, 50)], Name=["farm"], p_nom=[1])
    draw("low.gpkg", [LineString([(1000, 2000), (900, 2000)])], DN=[100])
    for name, text in levels.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    rng, outcomes = random.Random(seed), set()
    for path in [
        tmp_path / name for name in ("high.shp", "mid.dbf", "plants.geojson", "low.gpkg")
    ] + rng.sample(sorted(tmp_path.iterdir()), 2):
        whole = path.read_bytes()
        path.write_bytes(damage(rng, whole))
        try:
            outcomes.add(type(read()))
        except gg.InputError as error:
            outcomes.add(type(error))
        path.write_bytes(whole)
    assert outcomes and outcomes <= {pypsa.Network, gg.InputError}


@pytest.fixture
def equator():
    n = pypsa.Network(snapshots=range(2))
    n.add("Bus", ["A", "B"], x=[0.0, 1.0], y=0.0, carrier="gas", pressure_min=[50, 30], pressure_max=50)
    n.buses_t["pressure_min"] = pd.DataFrame({"B": [30.0, 35.0]}, n.snapshots)
    weymouth = pd.DataFrame({"p": [10.0, 20.0]}, n.snapshots)
    gg.add_pipes(n, ["p"], "A", "B", length=120, weymouth=weymouth, linepack_per_bar=8, p_nom=300)
    return n


def test_snapping_splits_a_pipe_into_parts_that_act_like_it(equator):
    found = snap_points(equator, pd.DataFrame({"x": [0.25, 1.1], "y": [0.1, 0]}, ["farm", "far end"]))
    assert found[["bus", "pipe"]].to_numpy().tolist() == [["farm", "p"], ["B", ""]]
    # a tenth of a degree along a meridian, and along the equator
    assert found.distance.tolist() == pytest.approx([11.0574, 11.1319], abs=1e-4)
    assert equator.links.length.to_dict() == pytest.approx({"p #1": 30, "p #2": 90}, rel=1e-5)
    assert equator.links.linepack_per_bar.tolist() == pytest.approx([2, 6], rel=1e-5)
    assert equator.links_t.weymouth["p #1"].tolist() == pytest.approx([20, 40], rel=1e-5)
    assert equator.buses_t.pressure_min["farm"].tolist() == [30, 35]
    gg.validate(equator)


def test_a_refused_snap_leaves_the_network(equator):
    for y, options, boost, message in [
        (1, {}, 1, "max_distance"),
        (np.nan, {}, 1, "latitude"),
        (0, {"level": "mid"}, 1, "level"),
        (0, {}, 2, "compresses"),
    ]:
        equator.links["boost_max"] = boost
        with pytest.raises(gg.InputError, match=message):
            snap_points(equator, pd.DataFrame({"x": [0.5], "y": [y]}, ["farm"]), **options)
        assert (len(equator.buses), equator.links.index.tolist()) == (2, ["p"])


def test_vorarlberg(reference, tmp_path):
    folder = reference / "data" / "vorarlberg"
    n = gg.read(shutil.make_archive(tmp_path / "vorarlberg", "zip", folder))
    gg.validate(n)
    pipes = n.links[n.links.gas_role == "pipe"]
    assert pipes.groupby("p_nom").size().to_dict() == {500: 27, 1000: 15, 10000: 1}
    assert set(zip(pipes.build_year, pipes.lifetime, strict=True)) == {(1980, 50)}
    energy = n.snapshot_weightings.generators @ n.loads_t.p_set
    assert energy.tolist() == pytest.approx(pd.read_excel(folder / "INPUT_Demand.xlsx")["Yr.-dem."].tolist())
    assert n.generators.e_sum_max.to_dict() == {"Hörbranz supply": 1e10}
    assert (said(n).count("is connected"), said(n).count("in 5 pieces"), "no way" in said(n)) == (2, 1, False)


@pytest.mark.parametrize(("low", "high"), [(10, 16), (60, 100)])
def test_a_derived_diameter_is_the_least_that_carries_the_real_gas(draw, read, low, high):
    """The pipes are so long that pressure limits them, and not their speed."""
    capacities = np.geomspace(500, 5000, 12)
    lines = [LineString([(1000 * i, 0), (1000 * i, 300_000)]) for i in range(12)]
    draw("grid.gpkg", lines, p_nom=capacities, pressure_min=low, pressure_max=high)
    n = read()
    pipes = n.links.copy()
    for step, carries in ((0, True), (25, False)):
        names = pipes.index + f" less {step}"
        ends, sizes = (pipes.bus0.tolist(), pipes.bus1.tolist()), (pipes.diameter - step).tolist()
        gg.add_pipes(n, names, *ends, length=pipes.length.tolist(), diameter=sizes)
        assert ((n.links.p_nom[names].to_numpy() >= pipes.p_nom.to_numpy()) == carries).all()
