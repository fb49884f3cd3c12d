"""Valves, stations and resistors. Each case is a little grid of its own, and one solve serves all."""

import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from tests.networks import gas_network, hours, solve, with_constant_z

W = 10.0


def carried(high, low=30.0):
    return W * np.sqrt(high**2 - low**2)


COMPRESSOR = {"gas_role": "compressor", "ratio_min": 1.1, "ratio_max": 1.2, "p_min_pu": -1.0}
REGULATOR = {"gas_role": "regulator", "pressure_drop_min": 4.0}
# ζ·ṁ²·Z·R·T/(M·A²) = p0² − p1², here in MW per bar
DRAG = np.pi / 4 * 0.1**2 * 1e5 / np.sqrt(400 * 0.88 * 8.314462618 * 283.15 / 0.01728) * 3.6 * 13.24

# A well at 50 bar, the station, a bus of at most `top` bar, and a pipe to a demand at 30 bar or more.
# By name: the station's columns, whether it points at the well, `top`, the MW delivered, and the mode.
CASES = {
    "open valve": ({"gas_role": "valve"}, False, 70, carried(50), 1),
    "valve that must close": ({"gas_role": "valve"}, False, 45, 0, 0),
    "valve that is set": ({"gas_role": "valve", "mode_set": "Closed"}, False, 70, 0, 0),
    "unlimited valve": ({"gas_role": "valve", "p_nom": np.inf, "p_min_pu": -1.0}, True, 70, carried(50), 1),
    "working": (COMPRESSOR | {"bypass": True}, False, 70, carried(60), 1),
    "bypassed": (COMPRESSOR | {"bypass": True}, False, 52, carried(50), 2),
    "bypassed backwards": (COMPRESSOR | {"bypass": True}, True, 70, carried(50), 2),
    "reversed": (COMPRESSOR | {"two_way": True}, True, 70, carried(60), -1),
    "ratio against the flow": (COMPRESSOR, True, 70, carried(50 / 1.1), 1),
    "shut": (COMPRESSOR | {"closable": True}, False, 52, 0, 0),
    "starved": (COMPRESSOR | {"bypass": True, "inlet_pressure_min": 51.0}, False, 70, carried(50), 2),
    "capped": (COMPRESSOR | {"two_way": True, "outlet_pressure_max": 57.0}, True, 70, carried(57), -1),
    "regulator": (REGULATOR, False, 70, carried(46), 1),
    "two-way regulator": (REGULATOR | {"two_way": True, "p_min_pu": -1.0}, True, 70, carried(46), -1),
    "weak regulator": (REGULATOR | {"pressure_drop_max": 5.0, "closable": True}, False, 40, 0, 0),
    "fixed loss": (
        {"gas_role": "resistor", "pressure_loss": 3.0, "p_min_pu": -1.0},
        True,
        70,
        carried(47),
        -1,
    ),
    "drag": (
        {"gas_role": "resistor", "drag_factor": 400.0, "diameter": 100.0},
        False,
        70,
        40 / np.hypot(1 / W, 1 / DRAG),
        None,
    ),
}


def station_grids(cases, snapshots=None):
    names = pd.Index(list(cases))
    limits = {f"{name} well": (50, 50) for name in names} | {f"{name} town": (30, 70) for name in names}
    n = gas_network(limits | {f"{name} mid": (20, case[2]) for name, case in cases.items()}, snapshots)
    rows = {}
    for name, (given, backwards, *_) in cases.items():
        ends = [f"{name} well", f"{name} mid"][:: -1 if backwards else 1]
        rows[name] = {"bus0": ends[0], "bus1": ends[1], "p_nom": 1e4, "p_min_pu": 0.0} | given
    n.add("Link", names, **pd.DataFrame.from_dict(rows, orient="index"))
    gg.add_pipes(n, names + " pipe", list(names + " mid"), list(names + " town"), weymouth=W)
    n.add("Generator", names + " well", bus=names + " well", p_nom=2e3, marginal_cost=10.0)
    n.add("Generator", names + " shed", bus=names + " town", p_nom=1e3, marginal_cost=1000.0)
    n.add("Load", names, bus=list(names + " town"), p_set=1e3)
    return n


@pytest.fixture(scope="module")
def solved():
    return solve(with_constant_z(station_grids(CASES)))


def test_each_station_delivers_what_its_best_mode_allows(solved):
    flows = solved.generators_t.p.iloc[0][[f"{name} well" for name in CASES]]
    assert flows.to_numpy() == pytest.approx([case[3] for case in CASES.values()], abs=0.01)
    modes = {name: case[4] for name, case in CASES.items() if case[4] is not None}
    assert solved.links_t.mode.iloc[0].to_dict() == modes
    assert gg.check(solved).ok


@pytest.mark.parametrize("spoilt", ["pressure", "flow"])
@pytest.mark.parametrize("name", ["open valve", "shut"])
def test_check_finds_a_state_that_no_mode_allows(solved, name, spoilt):
    n = solved.copy()
    n.links_t.p0[name] = 5.0
    if spoilt == "pressure":
        n.buses_t.pressure[f"{name} mid"] = 44.0
    assert gg.check(n).table.ok["stations"] == ((name, spoilt) == ("open valve", "flow"))


@pytest.mark.parametrize("method", ["exact", "sequential", "taylor", "transport"])
def test_a_valve_follows_its_schedule(method, tmp_path):
    n = station_grids({"valve": CASES["open valve"]}, hours(3))
    n.links_t["mode_set"] = pd.DataFrame({"valve": [1, 0, np.nan]}, n.snapshots)
    gg.write(solve(n, method=method), tmp_path / "n.nc")
    n = gg.read(tmp_path / "n.nc")
    assert n.links_t.p0["valve"].clip(upper=400).to_numpy() == pytest.approx([400, 0, 400], abs=0.01)


def test_a_closed_valve_bears_only_its_pressure_difference():
    n = station_grids({"valve": ({"gas_role": "valve", "pressure_drop_max": 4.0}, False, 45)})
    assert gg.optimize(n) == ("warning", "infeasible")


def test_faults_name_the_station_and_the_cause():
    wrong = {
        "a": ({"gas_role": "valve", "mode_set": "ajar"}, "a number, or closed"),
        "b": ({"gas_role": "valve", "mode_set": 2}, "unless `bypass`"),
        "c": ({"gas_role": "valve", "two_way": True}, "only a compressor or regulator"),
        "d": ({"gas_role": "regulator", "p_min_pu": -1.0}, "one way"),
        "e": ({"gas_role": "compressor", "two_way": True}, "p_min_pu is below 0"),
        "f": ({"gas_role": "compressor", "bypass": True, "bus2": "a mid"}, "put a valve beside it"),
        "g": ({"gas_role": "resistor", "drag_factor": 3.0}, "with a diameter"),
        "h": ({"gas_role": "resistor", "weymouth": 3.0, "pressure_loss": 1.0}, "none beside"),
        "i": (REGULATOR | {"pressure_drop_max": 1.0}, "at most pressure_drop_max"),
    }
    n = station_grids({name: (given, False, 70) for name, (given, _) in wrong.items()})
    with pytest.raises(gg.InputError) as caught:
        gg.validate(n)
    for name, (_, expected) in wrong.items():
        assert any(fault.name == name and expected in fault.expected for fault in caught.value.faults), name
    assert {fault.name for fault in caught.value.faults} == set(wrong)
