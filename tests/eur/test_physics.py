"""`add_gas_physics` on stand-ins for PyPSA-Eur's networks."""

import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.physics import sizes
from tests.eur.standins import SUFFIXES, own_constraints, pipelines, regions, small, split_lossy


def said(n):
    return " ".join(n.meta["gasgrid"]["assumptions"])


def test_diameters_follow_the_published_rule():
    capacity = np.array([1500.0, 5000, 11250, 21700, 100])
    assert sizes.diameter_for(capacity)[:4].tolist() == [500, 600, 900, 1200]
    assert sizes.capacity_of(sizes.diameter_for(capacity)) == pytest.approx(capacity)
    assert sizes.one_of_parallel(np.array([21700.0, 30000, 65100])).tolist() == [21700, 15000, 21700]


@pytest.mark.parametrize("method", ["exact", "sequential", "taylor"])
def test_a_pipeline_on_its_own_carries_its_capacity_both_ways(method):
    cases = [(1, 100), (300, 100), (5000, 100), (5000, 200), (8000, 1), (21700, 101), (60000, 1500)]
    kinds = {"gas pipeline": 1, "H2 pipeline retrofitted": 0.6, "CO2 pipeline": 0.05}
    size, length = np.array(cases, float).T
    starts, ends = ([f"{side}{k}" for k in range(len(cases))] for side in "ab")
    n = regions([*starts, *ends], hours=2)
    n.add("Generator", [*starts, *ends], bus=[*starts, *ends], p_nom=1e4, marginal_cost=1)
    for carrier, share in kinds.items():
        pipelines(n, carrier, starts, ends, p_nom=share * size, length=length)
        for places, sign in ((starts, -1), (ends, 1)):
            buses = [place + SUFFIXES[carrier.split()[0]] for place in places]
            flows = pd.DataFrame(np.outer([sign, -sign], share * size), n.snapshots, buses)
            n.add("Load", buses, bus=buses, p_set=flows)
    split_lossy(n)
    gg.add_gas_physics(n)
    assert "cannot carry" not in said(n)
    assert gg.optimize(n, method=method)[0] == "ok"
    assert method == "taylor" or gg.check(n).ok
    # 1,500 km draw PyPSA-Eur's 1 % for each 1,000 km, from the region where the gas enters.
    assert n.generators_t.p[["a6", "b6"]].to_numpy() == pytest.approx(900 * np.eye(2), abs=0.1)


@pytest.fixture(scope="module")
def myopic():
    n = regions("ABC")
    pipelines(n, "gas pipeline", "AB", "BC", p_nom=[11250, 30000], length=[250, 80], active=[True, False])
    pipelines(n, "H2 pipeline", "A", "B", length=250, p_nom_extendable=True)
    split_lossy(n, "-2040")
    pipelines(n, "H2 pipeline", "A", "B", "-2030", length=250, p_nom=3000, p_min_pu=0)
    n.add(
        "Link",
        "H2 pipeline A <-> B-2030-reversed",
        bus0="B H2",
        bus1="A H2",
        carrier="H2 pipeline",
        p_nom=3000,
    )
    pipelines(n, "H2 pipeline retrofitted", "A", "B", length=250, p_nom_extendable=True, p_nom_max=6750)
    pipelines(n, "CO2 pipeline", "A", "B", length=90, p_nom=75, marginal_cost=0.01)
    n.add("Link", "odd", bus0="A gas", bus1="B H2", carrier="gas pipeline")
    return n


def test_twins_years_and_retrofits_get_their_pipes(myopic):
    n = myopic.copy()
    names = gg.add_gas_physics(n)
    assert names.tolist() == myopic.links.index.drop("odd").tolist()
    kept = myopic.links.columns.drop("marginal_cost")
    pd.testing.assert_frame_equal(n.links[kept], myopic.links[kept], check_dtype=False)
    assert n.links["pipe"]["gas pipeline A <-> B-reversed-2040"] == "gas pipeline A <-> B-2040"
    assert n.links["pipe"]["H2 pipeline A <-> B-2030-reversed"] == "H2 pipeline A <-> B-2030"
    sized = n.links[["diameter", "p_nom_standard", "stations"]].dropna()
    assert {name: list(row) for name, row in sized.iterrows()} == {
        "gas pipeline A <-> B-2040": [900, 11250, 3],
        "gas pipeline B <-> C-2040": [pytest.approx(1007.6555), 15000, 1],
        "H2 pipeline A <-> B-2040": [1200, pytest.approx(16900), 3],
        "H2 pipeline A <-> B-2030": [
            pytest.approx(500 + 100 * (3000 * 21700 / 16900 - 1500) / 3500),
            3000,
            3,
        ],
        "H2 pipeline retrofitted A <-> B": [900, 6750, 3],
        "CO2 pipeline A <-> B": [pytest.approx(305 * (75 / 310) ** (1 / 2.6)), 75, 1],
    }
    assert n.links.loc["CO2 pipeline A <-> B", ["marginal_cost", "transport_cost"]].tolist() == [0, 0.01]
    assert "get no physics: 'odd'" in said(n)
    gg.validate(n)
    before = n.links.copy()
    gg.add_gas_physics(n)
    pd.testing.assert_frame_equal(n.links, before)


def test_a_keyword_wins_over_a_column_and_that_over_the_default(myopic):
    n, gas, hydrogen = myopic.copy(), "gas pipeline A <-> B-2040", "H2 pipeline A <-> B-2030"
    n.buses.loc[["A gas", "A H2"], "pressure_max"] = 100.0
    n.links.loc[gas, "diameter"] = 650.0
    gg.add_gas_physics(n, pressure={"H2": (30, 70)}, spacing={"H2": 200})
    assert n.buses.pressure_max[["A gas", "B gas", "A H2", "A co2 stored"]].tolist() == [100, 80, 70, 150]
    assert (n.links.diameter[gas], n.links.stations[gas], n.links.stations[hydrogen]) == (650, 3, 2)
    assert f"cannot carry their capacity even on their own: '{gas}'" in said(n)
    gg.add_gas_physics(n, ratio_max={"gas": 1, "H2": 1.3})
    assert n.links.loc[[gas, hydrogen], ["stations", "boost_max"]].to_numpy().tolist() == [[0, 1], [2, 1.3]]


def test_a_retrofit_in_steps_has_the_steel_of_one():
    def totals(steps):
        n = regions("AB")
        for year, size in steps.items():
            pipelines(n, "H2 pipeline retrofitted", "A", "B", f"-{year}", length=300, p_nom=size)
        gg.add_gas_physics(n)
        return gg.as_dataset(n, "pipes")[["weymouth", "linepack_per_bar"]].sum().to_pandas()

    pd.testing.assert_series_equal(totals({2030: 2000, 2040: 750, 2050: 4000}), totals({2030: 6750}))


def test_a_feature_of_a_newer_pypsa_works_or_says_which_it_needs():
    n = small()
    gg.add_gas_physics(n)
    n.generators["maintainable"] = n.generators.index == "A coal"
    n.generators["maintenance_duration"] = 3.0
    if "maintainable" in n.c["Generator"].defaults.index:
        gg.validate(n)
    else:
        with pytest.raises(gg.InputError, match=r"'A coal': maintainable .* needs PyPSA 1\.4"):
            gg.validate(n)


def test_no_station_stands_under_water():
    n = regions("ABCD")
    pipelines(n, "gas pipeline", "AAA", "BCD", length=600, p_nom=5000, underwater_fraction=[0, 0.3, 1])
    gg.add_gas_physics(n)
    assert n.links.stations.tolist() == [6, 3, 1]


@pytest.mark.parametrize("carrier", ["co2 stored", "co2 dense"])
def test_a_co2_pipeline_of_twelve_inches_carries_a_dense_fluid(carrier):
    n = regions("AB")
    n.buses["carrier"] = n.buses.carrier.replace("co2 stored", carrier)
    pipelines(n, "CO2 pipeline", "A", "B", length=100, p_nom=310)
    gg.add_gas_physics(n)
    assert n.links.diameter.item() == pytest.approx(305)
    assert n.buses.loc["A co2 stored", ["pressure_min", "pressure_max"]].tolist() == [80, 150]
    assert "cannot carry" not in said(n)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pressure": {"hydrogen": (30, 70)}}, "'gas', 'H2' or 'CO2'"),
        ({"pressure": {"H2": (70, 30)}}, "then a higher one"),
        ({"spacing": 0}, "spacing"),
        ({"spacing": float("nan")}, "spacing"),
        ({"ratio_max": 0.5}, "ratio_max"),
        ({"carriers": ["gas pipline"]}, "did you mean 'gas pipeline'"),
        ({}, "'CO2 pipeline A <-> B': length is 0"),
    ],
)
def test_bad_input_leaves_the_network_as_it_was(myopic, options, message, monkeypatch):
    monkeypatch.setitem(myopic.links, "length", myopic.links.length.where(myopic.links.length != 90, 0.0))
    with pytest.raises(gg.InputError, match=message):
        gg.add_gas_physics(myopic, **options)
    assert "gas_role" not in myopic.links
    assert "pressure_max" not in myopic.buses


def test_a_sector_coupled_network_expands_under_the_exact_law(tmp_path, caplog):
    n = small()
    gg.add_gas_physics(n)
    assert "'CO2Limit'" in caplog.text
    assert gg.optimize(n, extra_functionality=own_constraints)[0] == "ok"
    gg.write(n, tmp_path / "result.nc")
    assert gg.check(gg.read(tmp_path / "result.nc")).ok
    assert n.links.p_nom_opt[n.links.carrier == "CO2 pipeline"].min() > 1
