import random

import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg

# Illustrative data.
TABLES = {
    "buses.csv": "name,carrier,pressure_min,pressure_max,source\nNA,gas,30,50,a map\n007,gas,30,50,\n"
    "Liège,gas,30,70,\npower,,,,\n",
    "pipes.csv": "name,bus0,bus1,weymouth,p_nom,p_min_pu\n1,NA,007,10,,\n2,NA,007,10,55,0\n3,NA,007,20,,\n",
    "compressors.csv": "name,bus0,bus1,ratio_max,fuel,electricity,electricity_bus\n"
    "burning,007,Liège,1.5,2%,,\nelectric,007,Liège,1.4,,0.01,power\n",
    "links.csv": "name,bus0,bus1,bus2,efficiency,efficiency2,p_nom\nplant,Liège,power,,0.5,,100\n"
    "mixer,Liège,power,NA,,-0.1,0\n",
    "generators.csv": "name,bus,p_nom [GW],marginal_cost,active\nwell,NA,1,20,\nspare,NA,1,,no\n",
    "loads.csv": "name,bus,p_set,customer_class\ntown\xa0(old),Liège,,homes\nworks,007,5,\n",
    "snapshots.csv": "snapshot,weight [min]\n2030-01-15 00:00,120\n2030-01-15 02:00,180\n",
    "loads-p_set.csv": "snapshot;town (old) [kW]\n15.01.2030 02:00;20000\n15.01.2030 00:00;10000\n",
}
PERIODS = "period,snapshot\n" + "".join(f"{p},2030-01-15 0{h}:00\n" for p in (2030, 2040) for h in (0, 2))


@pytest.fixture
def read(tmp_path):
    def read(changes=None):
        for name, content in (TABLES | (changes or {})).items():
            if content is not None:
                (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return gg.read(tmp_path)

    return read


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    others = {"README.md": "Not a table.", ".~lock.buses.csv": "", "buses.xlsx": "The original."}
    for name, content in (TABLES | others).items():
        (folder / name).write_text(content, encoding="utf-8")
    return gg.read(folder)


def test_tables_become_components_in_their_order(clean):
    n = clean
    gg.validate(n)
    assert n.buses.index.tolist() == ["NA", "007", "Liège", "power"]
    assert n.links.index.tolist() == ["1", "2", "3", "burning", "electric", "plant", "mixer"]
    assert n.links.gas_role.iloc[:5].tolist() == ["pipe"] * 3 + ["compressor"] * 2
    assert n.generators.p_nom.tolist() == [1000, 1000]
    assert {"gas", "AC"} <= set(n.carriers.index)


def test_an_empty_cell_takes_the_default(clean):
    n = clean
    # W·√(50² − 30²) where no capacity is given
    assert n.links.p_nom.iloc[:3].tolist() == pytest.approx([400, 55, 800])
    assert n.links.p_min_pu.iloc[:3].tolist() == [-1, 0, -1]
    assert n.links.efficiency.iloc[3:].tolist() == pytest.approx([0.98, 1, 0.5, 1])
    assert n.links.bus2.iloc[3:].tolist() == ["", "power", "", "NA"]
    assert n.links.efficiency2[["electric", "mixer"]].tolist() == [-0.01, -0.1]
    assert n.generators.active.tolist() == [True, False]
    assert n.generators.marginal_cost.tolist() == [20, 0]
    assert n.buses.carrier["power"] == "AC"
    assert np.isnan(n.buses.pressure_max["power"])


def test_time_series_are_matched_by_snapshot(clean):
    n = clean
    assert n.snapshots.tolist() == [pd.Timestamp("2030-01-15 00:00"), pd.Timestamp("2030-01-15 02:00")]
    assert n.snapshot_weightings.to_numpy().tolist() == [[2, 2, 2], [3, 3, 3]]
    assert n.get_switchable_as_dense("Load", "p_set").to_numpy().tolist() == [[10, 5], [20, 5]]


def test_gas_columns_may_vary_and_count_for_the_capacity(read):
    def series(name, first, second):
        return f"snapshot,{name}\n2030-01-15 00:00,{first}\n2030-01-15 02:00,{second}\n"

    n = read(
        {
            "pipes-weymouth.csv": series("1", 10, 30),
            "buses-pressure_min.csv": series("Liège", 35, 40),
            "pipes-p_max_pu.csv": series("3", 1, 0.5),
            "links-p_max_pu.csv": series("plant", 0.2, 0.3),
        }
    )
    assert n.links.p_nom["1"] == pytest.approx(30 * 40)
    assert n.buses_t.pressure_min["Liège"].tolist() == [35, 40]
    assert n.links_t.p_max_pu.to_dict("list") == {"3": [1, 0.5], "plant": [0.2, 0.3]}
    assert n.links_t.p_min_pu["3"].tolist() == [-1, -0.5]


def test_snapshots_may_be_names_and_other_formats_are_mentioned(tmp_path):
    files = {
        "buses.csv": "name\na",
        "lines.csv": "name,bus0,bus1",
        "snapshots.csv": "snapshot\nwinter\nsummer",
    }
    for name, text in (files | {"grid.shp": ""}).items():
        (tmp_path / name).write_text(text)
    n = gg.read(tmp_path)
    assert n.snapshots.tolist() == ["winter", "summer"]
    assert n.meta["gasgrid"]["assumptions"] == ["Files that are not used (1): 'grid.shp'."]


def test_investment_periods(read):
    n = read(
        {
            "snapshots.csv": PERIODS,
            "investment_periods.csv": "period,years,objective\n2040,5,3\n2030,10,8\n",
            "generators-p_max_pu.csv": "period,snapshot,well\n2030,2030-01-15 00:00,0.1\n"
            "2030,2030-01-15 02:00,0.2\n2040,2030-01-15 00:00,0.3\n2040,2030-01-15 02:00,0.4\n",
        }
    )
    assert n.periods.tolist() == [2030, 2040]
    assert n.investment_period_weightings.to_dict("list") == {"objective": [8, 3], "years": [10, 5]}
    assert n.loads_t.p_set["town (old)"].tolist() == [10, 20, 10, 20]
    assert n.generators_t.p_max_pu["well"].tolist() == [0.1, 0.2, 0.3, 0.4]
    assert "2 h apart, but each counts as 1 h" in n.meta["gasgrid"]["assumptions"][0]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("pipe.csv", "name\n", "pipe.csv: .*did you mean 'pipes.csv'"),
        ("loads-pset.csv", "snapshot\n", "did you mean 'loads-p_set.csv'"),
        ("stores.ods", "", "stores.ods: expected the table as stores.csv"),
        ("buses.csv", None, "a table buses.csv"),
        ("buses.csv", "name,pressure_max [mbar]\nNA,100\n", r"line 2: .*below the atmosphere.*\[mbarg\]"),
        ("buses.csv", "name\n", "at least one bus"),
        ("stores.csv", "name,bus\ntank,Liege\n", "stores.csv, line 2: bus is 'Liege'.*did you mean 'Liège'"),
        ("carriers.csv", "name\nGas\n", "buses.csv, line 2: carrier is 'gas'; expected 'Gas'"),
        ("stores.csv", "name,bus,carrier\nx,NA,GAS\n", "line 2: carrier is 'GAS'; expected 'gas'"),
        ("stores.csv", "name\ntank\n", "a column 'bus'"),
        ("links.csv", "name,bus0,bus1\n2,NA,007\n", "links.csv, line 2: name is '2'.*pipes.csv, line 3"),
        ("pipes.csv", "name,bus0,bus1,ratio_max\n1,NA,007,2\n", "header is 'ratio_max'"),
        (
            "compressors.csv",
            "name,bus0,bus1,ratio_max,electricity\nc,NA,007,2,0.1\n",
            "line 2: expected both",
        ),
        ("snapshots.csv", None, "loads-p_set.csv: expected a table snapshots.csv"),
        ("snapshots.csv", "snapshot\n2030-01-15 02:00\n2030-01-15 00:00\n", "line 3: .*order of time"),
        ("snapshots.csv", "snapshot,weight\n1,-1\n", "line 2: weight is -1"),
        ("investment_periods.csv", "period\n2030\n", "line 2: period is 2030"),
        ("loads-p_set.csv", "snapshot,works\n2030-01-15 00:00,1\n", "also for '2030-01-15 02:00:00'"),
        (
            "loads-p_set.csv",
            "snapshot,works\n2030-01-15 01:00,1\n",
            "line 2: .*one that the table of snapshots lists",
        ),
        ("loads-p_set.csv", "snapshot,works\n2030-01-15 00:00,\n", "line 2: works is not given"),
        ("loads-p_set.csv", "snapshot,wroks\n2030-01-15 00:00,1\n", "did you mean 'works'"),
        ("stores-e_max_pu.csv", "snapshot,tank\n", "a table stores.csv"),
    ],
)
def test_refusals(read, name, content, message):
    with pytest.raises(gg.InputError, match=message):
        read({name: content})


def test_the_faults_of_all_tables_come_together(read):
    with pytest.raises(gg.InputError) as error:
        read({"pipe.csv": "", "stores.csv": "name,bus,e_nom\na,nowhere,much\n", "lines.csv": "name,bus0\n"})
    assert len(error.value.faults) == 4


@pytest.mark.parametrize(("seed", "count"), [(3, 6), (2, 100)])
def test_a_damaged_table_gives_a_network_or_a_refusal(read, damage, seed, count):
    rng, outcomes = random.Random(seed), set()
    for _ in range(count):
        name = rng.choice(list(TABLES))
        try:
            outcomes.add(type(read({name: damage(rng, TABLES[name].encode())})).__name__)
        except gg.InputError:
            outcomes.add("refusal")
    assert outcomes == {"Network", "refusal"}


def test_each_kind_of_link_has_its_table(read):
    n = read(
        {
            "valves.csv": "name,bus0,bus1,mode_set\nshut,NA,007,Closed\nfree,NA,007,\n",
            "valves-mode_set.csv": "snapshot,free\n2030-01-15 00:00,open\n2030-01-15 02:00,0\n",
            "regulators.csv": "name,bus0,bus1,pressure_drop_max [MPag],bypass\nr,007,NA,2,\ns,007,NA,,yes\n",
            "resistors.csv": "name,bus0,bus1,drag_factor,diameter [m]\nfilter,NA,007,5,0.5\n",
            "Short pipes.csv": "name,bus0,bus1,p_nom\nstub,NA,007,9\n",
            "candidate_pipes.csv": "name,bus0,bus1,length_m,diameter,cost_per_km [kEUR/km]\n"
            "new,NA,007,2000,500,3\nnew,NA,007,2000,600,4\n",
        }
    )
    gg.validate(n)
    links = n.links.loc[["shut", "r", "s", "filter", "stub"]]
    assert links.gas_role.tolist() == ["valve", "regulator", "regulator", "resistor", "short_pipe"]
    assert links.p_min_pu.tolist() == [-1, 0, -1, -1, -1]
    assert links.p_nom.tolist() == [np.inf] * 4 + [9]
    assert (links.mode_set["shut"], links.pressure_drop_max["r"], links.diameter["filter"]) == (0, 20, 500)
    assert n.links_t.mode_set["free"].tolist() == [1, 0]
    offers = n.links[n.links.route == "new"]
    assert (offers.capital_cost * offers.p_nom_max).to_dict() == pytest.approx(
        {"new 500 mm": 6000, "new 600 mm": 8000}
    )


def test_water_pipes_need_their_flow(read):
    water = {
        "buses.csv": TABLES["buses.csv"] + "hot,water,,,\ncold,water,,,\n",
        "water_pipes.csv": "name,bus0,bus1,water_flow [t/h],heat_transfer [W/(m K)]\nw,hot,cold,36,0.3\n",
    }
    assert read(water).links.loc["w", ["water_flow", "heat_transfer", "gas_role"]].tolist() == [10, 0.3, ""]
    with pytest.raises(gg.InputError, match="line 2: water_flow is not given"):
        read(water | {"water_pipes.csv": "name,bus0,bus1\nw,hot,cold\n"})


def test_twins_of_a_shared_pipe_and_set_points(read):
    pipes = "name,bus0,bus1,pipe,weymouth,p_nom,p_min_pu,bus2,efficiency2\n"
    pipes += "out,NA,007,main,10,99,0,power,-0.01\nback,007,NA,main,,99,0,,\n"
    compressors = "name,bus0,bus1,ratio_max,ratio_set\nc,007,Liège,1.5,1.2\n"
    n = read({"pipes.csv": pipes, "compressors.csv": compressors})
    gg.validate(n)
    assert n.links.loc[["out", "back"], ["pipe", "bus2"]].to_numpy().tolist() == [
        ["main", "power"],
        ["main", ""],
    ]
    assert n.links.ratio_set["c"] == 1.2


def write_design(folder, **changed):
    tables = {
        "carriers": "name,heat_capacity_ratio\ngas,1.3\n",
        "buses": "name,carrier,pressure_min,pressure_max\na,gas,30,70\nb,gas,30,70\nc,gas,30,70\n007,AC,,\n",
        "pipes": "name,bus0,bus1,length,diameter,pressure_max [barg],pressure_swing_max [barg],"
        "velocity_max [ft/s],segments\nmain,a,b,50,500,60,10,50,2\n",
        "compressors": "name,bus0,bus1,ratio_max,power_max [hp],drive_bus,drive_efficiency [%],"
        "isentropic_efficiency,power_cost [EUR/kW]\nlift,b,c,1.5,10000,007,35,85%,120\nspare,b,c,1.5,,,,,\n",
        "candidate_pipes": "name,bus0,bus1,length,diameter,cost_per_km,pressure_max [MPa],"
        "velocity_max [m/s]\nloop,a,b,50,400,1000,6.4,20\n",
    }
    for name, text in (tables | changed).items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def test_design_limits_and_drives_are_read_in_their_units(tmp_path):
    n = gg.read(write_design(tmp_path))
    gg.validate(n)
    limits = ["pressure_max", "pressure_swing_max", "velocity_max", "segments"]
    assert n.links.loc["main", limits].tolist() == pytest.approx([61.01325, 10, 15.24, 2])
    drive = ["power_max", "drive_efficiency", "isentropic_efficiency", "power_cost"]
    assert n.links.loc["lift", drive].tolist() == pytest.approx([7.457, 0.35, 0.85, 120_000])
    assert n.links.drive_bus["lift"] == "007"
    assert n.links.loc[n.links.candidate.eq(True), ["pressure_max", "velocity_max"]].to_numpy().tolist() == [
        [64, 20]
    ]
    assert n.carriers.heat_capacity_ratio["gas"] == 1.3


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("compressors", "ratio_max,drive_bus\nlift,b,c,1.5,7", "line 2: drive_bus is '7'; expected a bus"),
        ("pipes", "weymouth,pressure_max\nmain,a,b,10,0.1", "below the atmosphere"),
        ("pipes", "weymouth,velocity_max [m]\nmain,a,b,10,20", "m/s"),
    ],
)
def test_faults_in_limits_and_drives_name_their_table(tmp_path, table, text, message):
    with pytest.raises(gg.InputError, match=f"{table}.csv.*{message}"):
        gg.read(write_design(tmp_path, **{table: f"name,bus0,bus1,{text}\n"}))
