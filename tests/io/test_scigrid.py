"""SciGRID_gas, on an illustrative grid in its two file formats, and on the published data."""

import json
import random
import zipfile

import geopandas as gpd
import numpy as np
import pytest
from shapely import box

import gasgrid_pypsa as gg
from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.io import scigrid
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.io.scigrid.grid import Reach, completed, read_sites, read_topology

NODES = {
    "Emden": (7.0, 53.0, "DE"),
    "Leer": (7.2, 53.0, "DE "),
    "Kassel": (9.0, 51.0, "DE"),
    "Liège": (5.5, 50.6, "BE"),
    "Sea": (4.0, 54.0, "XX"),
}


def pipe(start, end, diameter=900.0, capacity=20.0, pressure=80.0, both=0, told="make_Attrib(const)"):
    param = {"diameter_mm": diameter, "length_km": 100.0, "max_cap_M_m3_per_d": capacity}
    param |= {"max_pressure_bar": pressure, "is_bothDirection": both, "waterDepth_m": float("nan")}
    x, y, codes = map(list, zip(NODES[start], NODES[end], strict=True))
    row = {"node_id": [start, end], "lat": y, "long": x, "country_code": codes}
    return row | {"param": param, "method": {"is_bothDirection": told}}


def site(name, near, country=None, **param):
    x, y, code = NODES[near] if isinstance(near, str) else near
    return {"name": name, "lat": y + 0.01, "long": x, "country_code": country or code, "param": param}


CAVERN = {"max_cap_store2pipe_M_m3_per_d": 8, "max_cap_pipe2store_M_m3_per_d": 2, "max_workingGas_M_m3": 80}
TABLES = {
    "PipeSegments": [
        pipe("Emden", "Leer", pressure=100.0),
        pipe("Leer", "Kassel"),
        pipe("Kassel", "Emden", diameter=600.0, capacity=8.0, told="raw"),
        pipe("Liège", "Kassel", diameter=None, pressure=50.0),
        pipe("Sea", "Emden"),
    ],
    "Compressors": [site("Station", "Kassel", max_power_MW=30.0)],
    "Storages": [site("Cavern", "Leer", **CAVERN), site("Far", (20.0, 45.0, "RS"), **CAVERN)],
    "LNGs": [site("Port", "Emden", max_cap_store2pipe_M_m3_per_d=16)],
    "Productions": [site("Field", "Sea", max_supply_M_m3_per_d=1230)],
    "BorderPoints": [
        site(
            "Eynatten",
            "Kassel",
            from_country="DE",
            to_country="BE",
            max_cap_from_to_M_m3_per_d=9,
            max_cap_to_from_M_m3_per_d=4,
        ),
        site("Dornum", "Emden", from_country="NO ", to_country="DE", max_cap_from_to_M_m3_per_d=2),
    ],
    "Consumers": [site("A", "Kassel", max_demand_M_m3_per_d=3), site("B", "Liège", max_demand_M_m3_per_d=1)],
}


def as_csv(rows):
    header = ["id", "name", "node_id", "lat", "long", "country_code", "param", "uncertainty", "method"]
    lines = [
        ";".join(str({"id": f"E{i}", **row}.get(key, {})) for key in header) for i, row in enumerate(rows)
    ]
    return "\n".join([";".join(header), *lines, ""])


def as_geojson(rows):
    def feature(i, row):
        points = np.column_stack([row["long"], row["lat"]]).tolist()
        kind = (
            {"type": "LineString", "coordinates": points}
            if len(points) > 1
            else {"type": "Point", "coordinates": points[0]}
        )
        properties = {key: row[key] for key in row.keys() - {"lat", "long", "node_id"}}
        return {
            "type": "Feature",
            "geometry": kind,
            "properties": {"id": f"E{i}", "uncertainty": {}} | properties,
        }

    features = [feature(i, row) for i, row in enumerate(rows)]
    return json.dumps({"type": "FeatureCollection", "features": features}, indent=1, sort_keys=True)


def write(folder, suffix="csv", tables=TABLES):
    for table, rows in tables.items():
        text = (as_csv if suffix == "csv" else as_geojson)(rows)
        (folder / f"IGGIELGN_{table}.{suffix}").write_text(text, encoding="utf-8")
    return folder


def said(n):
    return " ".join(n.meta["gasgrid"]["assumptions"])


def test_a_low_pressure_dead_end_is_fed_through_a_regulator(tmp_path):
    pipes = [pipe("Emden", "Kassel"), pipe("Leer", "Emden", pressure=25.0)]
    n = gg.read(write(tmp_path, tables={"PipeSegments": pipes}))
    assert n.links.loc["E1 regulator", ["bus0", "bus1"]].tolist() == ["Emden", "E1 inlet"]
    n.add("Generator", "well", bus="Kassel", p_nom=1000, marginal_cost=10)
    n.add("Load", "town", bus="Leer", p_set=50)
    assert gg.optimize(n)[0] == "ok" and n.objective == pytest.approx(500)
    assert n.buses_t.pressure["E1 inlet"].item() <= 25 < 30 <= n.buses_t.pressure["Emden"].item()


def test_an_archive_as_published_gives_every_element(tmp_path):
    with zipfile.ZipFile(tmp_path / "IGGIELGN.zip", "w") as archive:
        archive.writestr("README", "text")
        for table, rows in TABLES.items():
            archive.writestr(f"data/IGGIELGN_{table}.csv", as_csv(rows))
            archive.writestr(f"data/IGGIELGN_{table}.geojson", as_geojson(rows))
        archive.writestr("data/IGGIELGN_PowerPlants.csv", as_csv([]))
    n = gg.read(tmp_path / "IGGIELGN.zip", demand=4000)
    gg.validate(n)
    assert n.buses.pressure_max.to_dict() == {"Emden": 100, "Kassel": 80, "Leer": 100, "Liège": 50, "Sea": 80}
    assert n.buses.pressure_min[["Leer", "Liège"]].tolist() == [30, 25]
    assert n.links.p_nom.tolist() == [8750, 8750, 3500, 8750, 8750]
    assert n.links.p_min_pu.tolist() == [-1, -1, 0, -1, -1]
    assert n.links.bus0[n.links.stations == 1].to_dict() == dict.fromkeys(["E1", "E2", "E3"], "Kassel")
    assert n.generators.p_nom.to_dict() == {
        "Port LNG": 7000,
        "Field production": 538125,
        "Dornum import": 875,
    }
    storage = n.storage_units.loc["Cavern gas storage"]
    assert (storage.bus, storage.p_nom, storage.p_min_pu, storage.max_hours) == ("Leer", 3500, -0.25, 240)
    assert n.loads.p_set.to_dict() == {"Kassel demand": 3000, "Liège demand": 1000}
    for words in (
        "1 pipes have no diameter",
        "'Far'",
        "1 production sites state over",
        "'IGGIELGN_PowerPlants.csv'",
    ):
        assert words in said(n)


def test_geojson_gives_the_same_grid_by_its_coordinates(tmp_path):
    n = gg.read(write(tmp_path, "geojson"))
    assert n.links.bus0["E2"] == "9.00000 51.00000"
    assert (len(n.buses), len(n.generators), len(n.loads)) == (5, 3, 0)
    assert n.links.diameter.tolist() == [900, 900, 600, 500, 900]


def test_a_choice_of_countries_turns_border_points_into_imports(tmp_path):
    n = gg.read(write(tmp_path), countries=["de"])
    assert sorted(n.buses.index) == ["Emden", "Kassel", "Leer"]
    assert n.generators.p_nom.to_dict() == {"Port LNG": 7000, "Eynatten import": 1750, "Dornum import": 875}
    assert "2 pipes lie outside" in said(n)


def test_regions_join_nodes_and_add_up_parallel_pipes(tmp_path):
    shapes = gpd.GeoDataFrame(
        {"name": ["north", "south"]}, geometry=[box(6, 52, 8, 54), box(8, 50, 10, 52)], crs=4326
    )
    shapes.to_crs(3035).to_file(tmp_path / "regions.gpkg")
    (tmp_path / "data").mkdir()
    n = gg.read(write(tmp_path / "data"), regions=[tmp_path / "regions.gpkg"])
    link = n.links.loc["gas pipeline south <-> north"]
    assert len(n.links) == 1
    assert link.length == pytest.approx(1.25 * 257.6, rel=1e-3)  # from 7.1 E 53 N to 9 E 51 N
    assert (link.p_nom, link.p_min_pu) == (12250, pytest.approx(-20 / 28))
    assert link.diameter == pytest.approx(np.hypot(900, 600))
    # By hand, for Z = 0.88: over 100 km, W is 253.5 MW/bar for 900 mm and 88.6 for 600 mm, and 1000 m³ hold
    # 11.04 MWh/bar.
    n.carriers["compressibility"] = 0.88
    pipes = gg.as_dataset(n, "pipes")
    assert pipes.weymouth.item() == pytest.approx((253.5 + 88.6) * (100 / link.length) ** 0.5, rel=2e-3)
    volume = np.pi / 4 * (0.81 + 0.36) * link.length
    assert pipes.linepack_per_bar.item() == pytest.approx(volume * 11.04, rel=1e-3)
    assert n.generators.bus.to_dict() == {"Port LNG": "north", "Dornum import": "north"}
    assert "2 nodes lie in no region" in said(n)


@pytest.mark.parametrize(
    ("diameters", "capacity"), [([900.0, 500.0], 20.0), ([1400.0] * 30, 20.0), ([1400.0] * 30, None)]
)
def test_merged_pipes_are_their_parts_under_the_real_gas(tmp_path, diameters, capacity):
    pipes = [pipe("Emden", "Kassel", diameter, capacity) for diameter in diameters]
    write(tmp_path, tables={"PipeSegments": pipes})
    parts, merged = gg.read(tmp_path), gg.read(tmp_path, clusters=2)
    parts.links["length"] = merged.links.length.item()
    gg.validate(merged)
    for column in ("weymouth", "linepack_per_bar"):
        one, other = (gg.as_dataset(n, "pipes")[column].sum().item() for n in (parts, merged))
        assert one == pytest.approx(other, rel=1e-9)
    assert Grid.read(merged).pipes.real_law.all()
    merged.links["weymouth"] *= 0.5
    halved = gg.as_dataset(merged, "pipes").weymouth.sum().item()
    assert halved == pytest.approx(gg.as_dataset(parts, "pipes").weymouth.sum().item() / 2)


def test_a_pipe_has_the_power_of_the_stations_at_its_ends(tmp_path):
    stations = [site(name, "Kassel", max_power_MW=power) for name, power in (("A", 30.0), ("B", 12.0))]
    stations += [site("C", "Leer", max_power_MW=5.0), site("D", "Liège", max_power_MW=None)]
    n = gg.read(write(tmp_path, tables=TABLES | {"Compressors": stations}))
    gg.validate(n)
    assert n.links.power_max.dropna().to_dict() == {"E0": 5, "E1": 47, "E2": 42}
    assert "1 pipes end at a compressor station of unknown power" in said(n)


def test_clusters_join_the_nearest_nodes(tmp_path):
    n = gg.read(write(tmp_path), clusters=4, demand=3000)
    assert sorted(n.buses.index) == ["BE 0", "DE 0", "DE 1", "XX 0"]
    assert n.generators.bus["Port LNG"] == n.storage_units.bus.item()
    assert n.loads.p_set.sum() == pytest.approx(3000)
    assert "1 border points let no gas in" in said(n)


def test_clusters_solve(tmp_path):
    n = gg.read(write(tmp_path), clusters=4, demand=3000)
    n.generators["marginal_cost"] = 20.0
    assert gg.optimize(n)[0] == "ok"
    assert n.objective == pytest.approx(60000)
    assert gg.check(n).ok


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"countries": ["Germany"]}, "got 'Germany'; expected some of BE, DE"),
        ({"countries": ["BE"]}, "no pipe has both ends in BE"),
        ({"clusters": 6}, "from 2 to the 5 nodes"),
        ({"clusters": 2, "regions": "x.shp"}, "not both"),
        ({"regions": "x.shp"}, "no such file"),
        ({"regions": gpd.GeoDataFrame(geometry=[box(0, 0, 1, 1)], crs=4326)}, "column 'name'"),
        ({"demand": -1}, "above 0"),
    ],
)
def test_wrong_options_are_refused(tmp_path, options, message):
    with pytest.raises(gg.InputError, match=message):
        gg.read(write(tmp_path), **options)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("E1;", "E0;", "line 3: id is 'E0'; expected an id of its own"),
        ("600.0", "0.6", "line 4, element 'E2': diameter_mm is 0.6"),
        ("600.0", "__import__('os').getcwd()", "line 4: param .* plain values"),
        ("600.0", "[" * 500 + "]" * 500, "line 4: param .* plain values"),
        ("[53.0, 53.0]", "[530.0, 53.0]", "line 2: lat"),
        ("'Sea', 'Emden'", "'Kassel', 'Emden'", "'E4': node_id is 'Kassel'; expected one place"),
        (";param;", ";parm;", "one column 'param' .is it 'parm'"),
    ],
    ids=["twice", "unit", "code", "nesting", "latitude", "node", "header"],
)
def test_a_fault_is_named_with_its_place(tmp_path, old, new, message):
    path = tmp_path / "IGGINL_PipeSegments.csv"
    path.write_text(as_csv(TABLES["PipeSegments"]).replace(old, new), encoding="utf-8")
    with pytest.raises(gg.InputError, match=message):
        gg.read(path)


def test_a_zero_is_no_value_and_a_layer_of_this_name_is_no_data_set(tmp_path):
    path = tmp_path / "PipeSegments.csv"
    path.write_text(as_csv([pipe("Emden", "Leer", diameter=0, pressure=0)]), encoding="utf-8")
    assert read_topology(path)[0].pipes[["diameter", "pressure"]].isna().all(axis=None)
    path = path.with_suffix(".geojson")
    path.write_text('{"features": [{"geometry": {"type": "LineString"}, "properties": {"DN": 300}}]}')
    assert not scigrid.recognises([path])


def test_sites_alone_or_two_data_sets_are_refused(tmp_path):
    write(tmp_path)
    with pytest.raises(gg.InputError, match="without pipes"):
        gg.read(tmp_path / "IGGIELGN_LNGs.csv")
    (tmp_path / "INET_PipeSegments.csv").write_text(as_csv(TABLES["PipeSegments"]), encoding="utf-8")
    with pytest.raises(gg.InputError, match="one data set only"):
        gg.read(tmp_path)


def damaged(text, rng):
    at = rng.randrange(len(text))
    junk = rng.choice(
        ["", "", "None", "[]", "{}", "-", ";", '"', "\n", "1e999", "'x'", "null", "[[", "9" * 30]
    )
    return rng.choice(
        [text[:at], text[:at] + junk + text[at + rng.randrange(12) :], text[:at] + text[at // 2 :]]
    )


@pytest.mark.parametrize("suffix", ["csv", "geojson"])
def test_damaged_files_give_sound_tables_or_a_refusal(tmp_path, suffix):
    rng, outcomes = random.Random(6), set()
    nodes = read_topology(write(tmp_path, suffix) / f"IGGIELGN_PipeSegments.{suffix}")[0].nodes
    for table in ["PipeSegments", *TABLES] * 4:
        path = tmp_path / f"damaged.{suffix}"
        path.write_text(
            damaged((as_csv if suffix == "csv" else as_geojson)(TABLES[table]), rng), encoding="utf-8"
        )
        try:
            if table == "PipeSegments":
                found = completed(*read_topology(path), Assumptions()).pipes[["length", "diameter"]]
            else:
                found = read_sites(table, path, Reach(nodes, None, 50), Assumptions()).filter(["size"])
            assert (np.isfinite(found) & (found > 0)).all(axis=None)
            outcomes.add("read")
        except gg.InputError as error:
            assert "damaged" in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("seed", range(4))
def test_damaged_data_sets_give_a_valid_network_or_a_refusal(tmp_path, seed):
    rng, suffix = random.Random(seed), ["csv", "geojson"][seed % 2]
    for _ in range(60):
        path = write(tmp_path, suffix) / f"IGGIELGN_{rng.choice(list(TABLES))}.{suffix}"
        path.write_text(damaged(path.read_text(encoding="utf-8"), rng), encoding="utf-8")
        try:
            n = gg.read(tmp_path, **rng.choice([{}, {"clusters": 3}, {"countries": ["DE"], "demand": 1}]))
        except gg.InputError:
            continue
        gg.validate(n)


def test_europe_as_published(reference):
    n = gg.read(reference / "data/scigrid-gas.zip")
    regulators = (n.links.gas_role == "regulator").sum()
    assert (len(n.buses), len(n.links)) == (1603 + regulators, 2135 + regulators)  # one segment has no length
    assert n.links.length.sum() == pytest.approx(2136 * 41.23998, rel=1e-6)
    assert n.generators.p_nom["Barcelona LNG"] == pytest.approx(51.1831809156 * 437.5)
