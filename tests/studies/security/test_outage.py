"""Illustrative surprise outages against hand calculations, and against `optimize` from the same state."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gasgrid_pypsa as gg
from tests.networks import gas_network, hours
from tests.studies.security.systems import coupled, one_unit, shut


def line(snapshots=12, well=(30, 50), **pipe):
    """The pipe drops next to nothing, and holds 400 MWh above 30 bar."""
    n = gas_network({"a": well, "b": (30, 50)}, hours(snapshots))
    gg.add_pipes(n, "pipe", "a", "b", **{"weymouth": 2000, "linepack_per_bar": 20.01, **pipe})
    n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10)
    n.add("Load", ["homes", "works"], bus="b", p_set=[40, 60], customer_class=["homes", "works"])
    gg.add_rationing(n, {"homes": 2000, "works": 300})
    return n


def test_nobody_is_cut_before_the_failure_and_protected_customers_go_last():
    """Homes need 280 of the 400 MWh in seven hours. The works get the rest, and get it first."""
    n = line()

    result = gg.outage(n, "well", start="2030-01-14 03:00", duration=7)

    assert result.unserved.index[0] == n.snapshots[3]
    assert result.unserved.works.tolist() == pytest.approx([0, 0, 60, 60, 60, 60, 60, 0, 0], abs=0.3)
    assert result.classes.survival_time["gas"].to_dict() == {"homes": np.inf, "works": 2}
    assert result.summary.gas_lost == pytest.approx(300, abs=0.3)
    assert (result.summary.survival_time, result.summary.ride_through) == (2, 4)
    assert result.pressure.b.iloc[6] == pytest.approx(30, abs=0.01)
    assert result.summary.max_pressure_error < 0.01
    assert not n.is_solved and len(n.generators) == 1


def test_a_long_outage_reaches_the_homes_when_the_linepack_has_served_only_them():
    result = gg.outage(line(16), "well", duration=14)

    assert result.classes.survival_time["gas"].to_dict() == {"homes": 10, "works": 0}
    assert result.classes.lost["gas"].to_dict() == pytest.approx({"homes": 160, "works": 840}, abs=0.3)


def test_the_state_before_is_the_solved_dispatch_or_the_stated_linepack():
    n = line(linepack_max=800)
    n.links["linepack_min"] = 790.0
    gg.optimize(n)
    n.links[["linepack_min", "linepack_max"]] = np.nan
    held = n.links_t.linepack["pipe"].iloc[3] - 30 * 20.01

    solved = gg.outage(n, "well", n.snapshots[4], 5)
    stated = gg.outage(n, "well", n.snapshots[4], 5, linepack_before={"pipe": 900})

    assert solved.summary.gas_lost == pytest.approx(500 - held, abs=0.3)
    assert stated.summary.gas_lost == pytest.approx(500 - (900 - 600.3), abs=0.3)
    assert solved.state_before == "the network's solved dispatch"
    assert stated.state_before.startswith("the stated linepack of 'pipe'")


def test_linepack_bridges_an_outage_of_one_snapshot():
    assert gg.outage(line(), "well", "2030-01-14 03:00", 1, recovery=0).summary.gas_lost == 0


def test_a_failed_entry_no_longer_holds_its_pressure():
    result = gg.outage(line(well=(50, 50)), "well", duration=6)

    assert result.summary.gas_lost == pytest.approx(200, abs=0.5)
    assert result.unserved.iloc[6:].to_numpy().sum() == 0


def test_a_bus_that_must_fall_below_its_limit_serves_nobody_and_the_others_go_on():
    """The pipe evens out at a mean of 41.2 bar, below the 45 that the mill needs."""
    n = line(well=(45, 50), weymouth=2.5)
    n.add("Load", "mill", bus="a", p_set=10, customer_class="mill", rationing_price=9000.0)

    result = gg.outage(n, "well", duration=8)

    below = result.pressure.a < 45 - 1e-3
    assert below.any() and (result.unserved.mill[below] == 10).all()
    assert (result.unserved.homes[below] < 1).any()
    assert result.summary.result_kind != "no solution"


def test_a_plant_trips_below_its_inlet_pressure_and_leaves_the_gas_to_the_town():
    """From 50 to 40 bar the pipe gives 200 MWh to both, and then 200 more to the town alone."""
    n = line()
    n.remove("Load", "works")
    n.add("Bus", "grid", carrier="AC")
    n.add("Link", "ccgt", bus0="b", bus1="grid", p_nom=100, efficiency=0.5, inlet_pressure_min=40.0)
    n.add("Load", "city", bus="grid", p_set=30, rationing_price=3000.0)

    result = gg.outage(n, "well", duration=6, recovery=0)

    assert result.output.ccgt.tolist() == pytest.approx([30, 30, 0, 0, 0, 0], abs=0.1)
    assert (result.summary.power_lost, result.summary.gas_lost) == pytest.approx((120, 0), abs=0.2)
    assert result.classes.survival_time["AC"].item() == 2


def station(**columns):
    """Lifted to 50 bar the pipe carries 400 MW, and from the entry's 40 bar 10·√700 = 265."""
    n = gas_network({"entry": (30, 40), "head": (30, 50), "town": (30, 50)}, hours(2))
    n.add("Bus", ["plant", "grid"], carrier="AC")
    n.add("Line", "feeder", bus0="plant", bus1="grid", x=1, s_nom=100)
    n.add("Generator", ["well", "dam"], bus=["entry", "plant"], p_nom=1000, marginal_cost=10)
    gg.add_compressors(n, "station", "entry", "head", ratio_max=1.5, p_nom=1000, **columns)
    gg.add_pipes(n, "pipe", "head", "town", weymouth=10)
    n.add("Load", ["town", "village"], bus=["town", "grid"], p_set=[350, 5])
    n.add("Generator", "shedding", bus="grid", carrier="load", p_nom=1e6, marginal_cost=1000)
    return n


@pytest.mark.parametrize(
    ("failed", "columns", "served"),
    [
        ("feeder", {"drive_bus": "grid"}, 10 * 700**0.5),
        ("feeder", {"drive_bus": "grid", "ratio_min": 1.1}, 0),
        ("dam", {"electricity": 0.002, "electricity_bus": "grid"}, 0),
        ("station", {"bypass": True}, 10 * 700**0.5),
        ("station", {}, 0),
    ],
)
def test_a_station_stops_without_power_and_passes_gas_only_as_its_columns_allow(failed, columns, served):
    result = gg.outage(station(**columns), failed, duration=1)

    assert result.unserved.town.tolist() == pytest.approx([350 - served, 0], abs=0.1)
    assert result.summary.power_lost == pytest.approx(0 if failed == "station" else 5)


def test_a_repaired_station_stays_shut_while_its_inlet_is_too_low():
    """The town has drained the first pipe to 30 bar, and the well needs hours to bring it back to 70/1.5."""
    n = gas_network({"a": (30, 50), "b": (30, 50), "c": (69, 70), "d": (30, 70)}, hours(9))
    gg.add_pipes(n, ["west", "east"], ["a", "c"], ["b", "d"], weymouth=2000, linepack_per_bar=20)
    gg.add_compressors(n, "station", "b", "c", ratio_max=1.5, p_nom=100)
    n.add("Generator", ["well", "field"], bus=["a", "c"], p_nom=[200, 500], marginal_cost=[10, 5])
    n.add("Load", ["town", "city"], bus=["b", "c"], p_set=100)

    result = gg.outage(n, ["well", "station"], duration=4)

    assert result.summary.result_kind != "no solution"
    assert result.summary.gas_lost == pytest.approx(0, abs=0.5)
    assert result.pressure.b.tolist() == pytest.approx([45, 40, 35, 30, 35, 40, 45, 50, 50], abs=0.05)


@pytest.mark.parametrize("component", ["Store", "StorageUnit"])
def test_storage_keeps_its_level_while_it_is_out(component):
    n = one_unit(6)
    n.loads_t.p_set["town"] = [50, 50, 100, 100, 100, 50]
    sizes = (
        {"e_nom": 60, "e_initial": 60}
        if component == "Store"
        else {"p_nom": 20, "max_hours": 3, "state_of_charge_initial": 60}
    )
    n.add(component, "store", bus="grid", **sizes)

    assert gg.outage(n, "store", n.snapshots[1], 2).unserved.town.tolist() == pytest.approx([0, 20, 0, 0, 0])


def test_ramps_hold_after_a_failure_and_least_loads_do_not():
    n = one_unit(5)
    n.generators.loc["unit", ["p_min_pu", "committable"]] = 0.5, True
    n.add("Generator", "slow", bus="grid", p_nom=100, marginal_cost=50, ramp_limit_up=0.2)

    assert gg.outage(n, "unit", n.snapshots[1], 3).unserved.town.tolist() == pytest.approx(
        [30, 10, 0, 0], abs=1e-3
    )


def geometric(**main):
    n = gas_network(dict.fromkeys("abc", (30, 60)), hours(6))
    size = {"length": 40, "diameter": 300, "p_nom": 3000}
    gg.add_pipes(n, "main", "a", "b", **size | main)
    gg.add_pipes(n, ["spur", "tie"], ["a", "c"], ["c", "b"], **size | {"diameter": 250})
    n.add("Generator", "well", bus="a", p_nom=3000, marginal_cost=1e-3)
    n.add("Load", ["homes", "works"], bus=["b", "c"], p_set=[900, 300], rationing_price=[2000.0, 300.0])
    return n


def twins():
    n = geometric(p_min_pu=0, pipe="trunk")
    gg.add_pipes(n, "back", "b", "a", length=40, diameter=300, p_nom=3000, p_min_pu=0, pipe="trunk")
    return n


def with_valve():
    n = geometric()
    n.add("Link", "valve", bus0="a", bus1="c", gas_role="valve", p_nom=100)
    return n


@pytest.mark.parametrize("failed", ["main", "well"])
@pytest.mark.parametrize(
    "system",
    [
        geometric,
        twins,
        with_valve,
        lambda: geometric(segments=3),
        lambda: geometric(boost_max=1.2, drive_bus="a"),
    ],
    ids=["real gas", "twins", "valve", "segments", "turbine"],
)
def test_the_cuts_cost_what_optimize_finds_from_the_same_state(system, failed):
    n = system()
    gg.optimize(n)
    before = n.links_t.linepack.iloc[-1].loc[lambda level: level > 0]
    result = gg.outage(n, failed, duration=4, recovery=0, linepack_before=before)

    m = system()
    m.set_snapshots(m.snapshots[:4])
    m.links["linepack_initial"] = before
    for name in [failed, *(["back"] if failed == "main" and system is twins else [])]:
        shut(m, name, np.ones(4))
    assert gg.optimize(m)[0] == "ok"

    assert result.unserved.sum() @ n.loads.rationing_price == pytest.approx(m.objective, rel=2e-3)
    assert m.objective > 1e4
    if failed == "main":
        assert result.linepack.main.tolist() == pytest.approx([before["main"]] * 4)


def test_all_single_outages_are_ranked_and_each_is_the_same_alone(tmp_path):
    n = coupled(linepack=True)
    gg.optimize(n)

    ranking = gg.rank_outages(n, n.snapshots[1], 2, checkpoints=tmp_path)

    table = ranking.table
    assert set(table.index) == {*n.links.index, *n.lines.index, "well", "tank", "coal"}
    assert table.survival_time.is_monotonic_increasing and table.survival_time.iloc[-1] == np.inf
    assert all(
        own.is_monotonic_decreasing for _, own in table.energy_lost.round(2).groupby(table.survival_time)
    )
    assert table.power_lost["ccgt"] == pytest.approx(110 + 160 - 2 * 60, abs=0.01)
    for name in ("well", "line"):
        alone = gg.outage(n, name, n.snapshots[1], 2)
        pd.testing.assert_frame_equal(alone.classes, ranking[name].classes, atol=0.05)
    xr.testing.assert_identical(
        gg.rank_outages(n, n.snapshots[1], 2, checkpoints=tmp_path).dataset, ranking.dataset
    )
    ranking.write(tmp_path / "ranking.nc")
    with xr.open_dataset(tmp_path / "ranking.nc", decode_timedelta=False) as stored:
        pd.testing.assert_frame_equal(
            gg.OutageRanking(stored.load()).table, table, check_dtype=False, check_index_type=False
        )


def test_each_gas_has_its_own_grid_and_limits():
    n = line(4, well=(50, 50))
    n.add("Bus", ["plant", "mill"], carrier="H2", pressure_min=[60.0, 20.0], pressure_max=60.0)
    gg.add_pipes(n, "hydrogen", "plant", "mill", weymouth=10)
    n.add("Generator", "electrolysis", bus="plant", p_nom=100)
    n.add("Load", "steel", bus="mill", p_set=70)

    result = gg.outage(n, ["well", "electrolysis"], duration=3)

    assert result.classes.lost.groupby("carrier").sum().to_dict() == pytest.approx({"gas": 0, "H2": 210})


@pytest.mark.parametrize(("carrier", "lost"), [("Load_Shedding", 100), ("VOLL", 100), ("backstop", 0)])
def test_what_may_hide_or_stretch_a_loss_is_noted(carrier, lost):
    n = one_unit(3)
    n.set_snapshots(pd.date_range("2030", periods=3, freq="3h"))
    n.add("Generator", "last", bus="grid", carrier=carrier, p_nom=100, marginal_cost=10_000)

    result = gg.outage(n, "unit", duration=2)

    assert result.summary.power_lost == lost
    assert ("'last' cost 1,000 or more" in result.notes[0]) == (not lost)
    assert "3 h apart" in result.notes[-1]


def test_plain_capacities_have_no_linepack_to_live_on():
    result = gg.outage(line(), "well", duration=2, method="transport")

    assert (result.summary.survival_time, result.summary.gas_lost) == (0, pytest.approx(200))
    assert result.summary.result_kind == "no physics"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"failed": "wel"}, "failed is 'wel'; expected the name .*did you mean 'well'"),
        ({"failed": []}, "failed is not given"),
        ({"failed": "spare"}, "'spare'; expected an element that is active"),
        ({"start": "2031"}, "start: there is none at '2031'"),
        ({"duration": 2.5}, "duration is 2.5; expected hours that end with a snapshot, such as 2 or 3"),
        ({"start": "2030-01-14 11:00"}, "expected a snapshot that has another after it"),
        ({"duration": 0}, "duration is 0"),
        ({"duration": 13}, "duration is 13; expected at most 12 h"),
        ({"duration": "6h"}, "duration is '6h'; expected a number of hours"),
        ({"recovery": -1}, "recovery is -1"),
        ({"linepack_before": {"pip": 700}}, "did you mean 'pipe'"),
        (
            {"linepack_before": {"pipe": 0.9}},
            "Link 'pipe': linepack_before is 0.9; expected 600.3 to 1000.5 MWh",
        ),
        ({"linepack_before": {"pipe": 700}, "linepack": False}, "a pipe whose linepack is modelled"),
    ],
)
def test_a_wrong_keyword_is_refused_by_name(keywords, message):
    n = line()
    n.add("Generator", "spare", bus="a", p_nom=10, active=False)
    with pytest.raises(gg.InputError, match=message):
        gg.outage(n, **{"failed": "well", **keywords})
