"""Compressors, regulators, valves, short pipes and resistors. With W = 10, q MW take (q/10)² from p²."""

import numpy as np
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.simulation.arrays import steady_state
from tests.simulation_grids import MW_PER_KG_S, grid

PIPE = {"weymouth": 10.0}


def station(role, **columns):
    return {"gas_role": role, **columns}


def broken(result):
    return set(zip(result.violations.name, result.violations.limit, strict=True))


def test_three_pressure_levels_solve_as_one_grid():
    links = {
        "in": ("well", "suction", PIPE),
        "compressor": ("suction", "discharge", station("compressor", ratio_set=1.5, efficiency=0.98)),
        "out": ("discharge", "gate", PIPE),
        "regulator": ("gate", "town", station("regulator", outlet_pressure_set=5.0)),
        "main": ("town", "street", {"weymouth": 98.0}),
        "service": ("street", "house", station("regulator")),
    }
    n = grid({"well": 50.0, "house": 1.05}, links, {"street": 290.0, "house": 4.0})
    assert gg.simulate(n).ok
    expected = {
        "suction": 40,
        "discharge": 60,
        "gate": (3600 - 29.4**2) ** 0.5,
        "town": 5,
        "street": 4,
        "house": 1.05,
    }
    assert n.buses_t.pressure.iloc[0][list(expected)].to_dict() == pytest.approx(expected)
    assert n.buses_t.supply.iloc[0][["well", "house"]].tolist() == pytest.approx([300, 0])
    joules_per_kg = 8.314462618 * 283.15 / 0.016043 * 1.3 / 0.3 * (1.5 ** (0.3 / 1.3) - 1)
    assert n.links_t.compressor_power.compressor.item() == pytest.approx(
        300 / MW_PER_KG_S * joules_per_kg / 0.8e6
    )
    assert gg.check(n)


def test_stations_that_cannot_hold_their_set_points_are_listed():
    links = {
        "in": ("well", "a", PIPE),
        "weak": ("a", "b", station("compressor", outlet_pressure_set=70.0, ratio_max=1.25)),
        "starved": ("a", "c", station("regulator", outlet_pressure_set=45.0, pressure_drop_min=1.0)),
        "duty": ("well", "d", station("regulator", outlet_pressure_set=4.0)),
        "standby": ("well", "d", station("regulator", outlet_pressure_set=3.8, p_min_pu=-1.0)),
    }
    n = grid({"well": 50.0}, links, {"b": 100.0, "c": 200.0, "d": 7.0})
    result = gg.simulate(n)
    assert n.buses_t.pressure.iloc[0][["b", "c", "d"]].tolist() == pytest.approx([50, 39, 4])
    assert n.links_t.p0.iloc[0][["duty", "standby"]].tolist() == pytest.approx([7, 0])
    missed = {(name, "outlet_pressure_set") for name in ("weak", "starved", "standby")}
    assert broken(result) == missed | {("standby", "non_return")}
    assert n.links_t.mode.standby.item() == 0


def test_reverse_flow_is_stopped_bypassed_or_compressed():
    kinds = {
        "one way": {},
        "bypassed": {"bypass": True, "p_min_pu": -1.0},
        "two way": {"two_way": True, "p_min_pu": -1.0},
        "rigid": {"p_min_pu": -1.0},
    }
    links = {
        name: ("low", f"at {name}", station("compressor", ratio_set=1.25, **more))
        for name, more in kinds.items()
    }
    links |= {f"to {name}": (f"at {name}", "high", PIPE) for name in kinds}
    n = grid({"low": 30.0, "high": 50.0}, links)
    result = gg.simulate(n)
    behind = np.array([50, 30, 24, 37.5])
    assert n.buses_t.pressure.iloc[0][[f"at {name}" for name in kinds]].tolist() == pytest.approx(behind)
    assert n.links_t.p0.iloc[0][list(kinds)].tolist() == pytest.approx(
        -10 * np.sqrt(2500 - behind**2), abs=1e-3
    )
    assert n.links_t.mode.iloc[0][list(kinds)].tolist() == [0, 2, -1, 1]
    assert ("one way", "non_return") in broken(result)


def test_a_compressor_holds_a_flow_until_its_ratio_runs_out():
    links = {
        "compressor": ("a", "b", station("compressor", ratio_max=1.25)),
        "pipe": ("b", "c", PIPE),
    }
    n = grid({"a": 40.0, "c": 30.0}, links, snapshots=range(3))
    n.links_t.p_set["compressor"] = [300.0, 500.0, 100.0]
    result = gg.simulate(n)
    assert n.links_t.p0.compressor.tolist() == pytest.approx([300, 400, 10 * 700**0.5])
    assert result.violations[["limit", "snapshot"]].to_numpy().tolist() == [["p_set", 1], ["p_set", 2]]


def test_valves_short_pipes_in_loops_and_resistors(caplog):
    short = station("short_pipe")
    links = {
        "ab": ("a", "b", short),
        "bc": ("b", "c", short),
        "ca": ("c", "a", station("valve")),
        "shut": ("a", "d", station("valve", mode_set="closed", pressure_drop_max=5.0)),
        "pipe": ("c", "d", PIPE),
        "filter": ("e", "d", station("resistor", pressure_loss=2.0)),
        "drag": ("e", "f", station("resistor", drag_factor=50.0, diameter=200.0)),
        "blind": ("f", "g", station("valve", mode_set=0)),
    }
    n = grid({"a": 50.0}, links, {"f": 300.0})
    assert broken(gg.simulate(n)) == {("shut", "pressure_drop_max")}
    lost = 50 * 8.314462618 * 283.15 / 0.016043 * (300 / MW_PER_KG_S / (np.pi * 0.01)) ** 2 / 1e10
    expected = [50, 50, 50, 40, 38, (38**2 - lost) ** 0.5, 1.01325]
    assert n.buses_t.pressure.iloc[0][list("abcdefg")].tolist() == pytest.approx(expected)
    assert n.links_t.p0.iloc[0][["ab", "ca", "shut"]].tolist() == pytest.approx([100, -200, 0], abs=1e-3)
    assert "idle buses 'g'" in caplog.text
    assert gg.check(n).table.query("not ok").index.tolist() == ["stations"]


def test_a_boost_lifts_the_inlet_of_its_pipe():
    links = {"set": ("a", "b", PIPE | {"ratio_set": 1.25}), "idle": ("a", "c", PIPE | {"boost_max": 1.25})}
    n = grid({"a": 40.0}, links, {"b": 300.0, "c": 240.0})
    gg.simulate(n)
    assert n.buses_t.pressure.iloc[0].tolist() == pytest.approx([40, 40, 32])
    assert n.links_t.boost.iloc[0].tolist() == pytest.approx([10, 0], abs=1e-6)
    assert gg.check(n)


def test_inner_stations_make_up_for_each_section():
    pipe = {
        "length": 300.0,
        "diameter": 600.0,
        "friction": 0.01,
        "stations": 3,
        "boost_max": 1.1,
        "ratio_set": 1.05,
    }
    n = grid({"a": 60.0}, {"pipe": ("a", "b", pipe)}, {"b": 70 * MW_PER_KG_S})
    result = gg.simulate(n)
    sound2 = 8.314462618 * 283.15 / 0.016043
    end = np.sqrt(63**2 - 0.01 * 100e3 * sound2 * 70**2 / (0.6 * (np.pi * 0.09) ** 2) / 1e10)
    work = sound2 * 1.3 / 0.3 * (np.array([1.05, 63 / end, 63 / end]) ** (0.3 / 1.3) - 1)
    assert n.buses_t.pressure.b.item() == pytest.approx(end)
    assert n.links_t.compressor_power.iloc[0, 0] == pytest.approx(70 * work.sum() / 0.8e6)
    assert broken(result) == {("pipe", "boost_max")}


def test_contradicting_pressures_are_refused():
    n = grid(
        {"a": 50.0, "b": 49.999},
        {"short": ("a", "b", station("short_pipe")), "p": ("b", "c", PIPE)},
        {"c": 9.0},
    )
    with pytest.raises(gg.InputError, match=r"Link 'short'.*contradicting"):
        gg.simulate(n)


def test_gas_that_is_trapped_between_stations_names_them():
    links = {
        "feed": ("a", "b", station("compressor", outlet_pressure_set=40.0, ratio_max=1.5)),
        "exit": ("b", "c", station("regulator", outlet_pressure_set=45.0)),
        "pipe": ("a", "c", PIPE),
    }
    with pytest.raises(gg.NotConverged, match="'feed', 'exit' keep switching"):
        gg.simulate(grid({"a": 50.0}, links, {"b": -10.0, "c": 100.0}))


@pytest.mark.parametrize("seed", range(25))
def test_random_stations_obey_their_rule(seed):
    """Each passes no gas back, and holds its outlet or its limit; or it is shut, with more behind it."""
    rng = np.random.default_rng(seed)
    size, count = 15, 5
    start, end = np.array([(rng.integers(i), i) for i in range(1, size)]).T
    inner, (inlet, outlet_bus) = size + np.arange(count), rng.integers(size, size=(2, count))
    start, end = np.concatenate([start, inner, inlet]), np.concatenate([end, outlet_bus, inner])
    weymouth = np.append(rng.uniform(10, 50, size - 1 + count), np.full(count, np.inf))
    ratio, outlet = rng.choice([1.0, 1.3], len(start)), rng.uniform(40, 60, len(start))
    fixed = np.append(50.0, np.full(size + count - 1, np.nan))
    state = steady_state(start, end, weymouth, rng.uniform(0, 20, size + count), fixed, ratio, outlet)
    before, behind, flow = state.pressure[inlet], state.pressure[inner], state.flow[-count:]
    wanted = np.clip(outlet[-count:], before * (ratio[-count:] > 1), before * ratio[-count:])
    assert (flow > -1e-3).all() and (behind > wanted - 1e-4).all()
    assert behind[flow > 1e-3] == pytest.approx(wanted[flow > 1e-3], abs=1e-4)
