"""What stands at the gas buses, and what the network leaves unsaid. W = 10: q MW take (q/10)² from p²."""

import numpy as np
import pytest

import gasgrid_pypsa as gg
from tests.simulation_grids import grid

PIPE = {"weymouth": 10.0}


def test_equal_limits_are_a_set_point_and_what_has_none_is_named(caplog):
    n = grid({"a": 50.0}, {"pipe": ("a", "b", PIPE)}, {"b": 380.0})
    names, buses = ["well", "contract", "biogas", "forgotten"], list("aabb")
    n.add("Generator", names, bus=buses, p_nom=[1e3, 50, 100, 10], p_min_pu=[0, 1, 1, 0.5])
    n.add("Bus", "power")
    n.add("Link", "must run", bus0="b", bus1="power", p_nom=40, p_min_pu=0.5, p_max_pu=0.5, efficiency=0.5)
    result = gg.simulate(n, n.snapshots[0])
    assert n.buses_t.pressure.b.item() == pytest.approx(40)
    assert n.generators_t.p.iloc[0].tolist() == pytest.approx([250, 50, 100, 0])
    assert n.links_t.p1["must run"].item() == pytest.approx(-10)
    assert result.violations[["name", "limit"]].to_numpy().tolist() == [["forgotten", "p_min_pu"]]
    assert "plants 'forgotten' have no p_set" in caplog.text


def test_a_link_of_size_zero_is_missing_unless_no_link_has_a_size(caplog):
    n = grid({"a": 50.0}, {name: ("a", "b", PIPE | {"p_nom": 0.0}) for name in ("x", "y")}, {"b": 300.0})
    assert gg.simulate(n).ok
    assert n.buses_t.pressure.b.item() == pytest.approx(np.sqrt(2500 - 15**2))
    n.links.loc["x", "p_nom"] = 1e3
    gg.simulate(n)
    assert n.buses_t.pressure.b.item() == pytest.approx(40)
    assert "Links 'y' have p_nom 0" in caplog.text
    n.add("Bus", "cut off", carrier="methane")
    n.add("Load", "village", bus="cut off", p_set=3.0)
    with pytest.raises(gg.InputError, match=r"Bus 'cut off'.*3 MW of demand"):
        gg.simulate(n)


def test_a_power_flow_outlasts_the_simulation():
    n = grid({"a": 50.0}, {"pipe": ("a", "b", PIPE)}, {"b": 300.0})
    n.add("Bus", ["x", "y"])
    n.add("Line", "xy", bus0="x", bus1="y", x=1.0)
    n.add("Load", "town", bus="y", p_set=50.0)
    n.lines_t.p0["xy"], n.loads_t.p["town"], n.loads_t.p["b"] = 50.0, 50.0, 7.0
    n.loads.loc["b", "active"] = False
    gg.simulate(n)
    assert n.lines_t.p0.xy.item() == 50 and n.loads_t.p.iloc[0].to_dict() == {"town": 50}


def test_millibar_gas_at_rest_is_barometric_and_doubtful_heights_are_named(caplog):
    pipe = {"length": 0.5, "diameter": 100.0, "roughness": 0.1}
    links = {"up": ("a", "b", pipe), "down": ("a", "c", pipe), "riser": ("b", "d", {"gas_role": "valve"})}
    n = grid({"a": 1.035}, links)
    n.buses["elevation"] = [400.0, 500.0, np.nan, 520.0]
    gg.simulate(n)
    expected = 1.035 * np.exp(-9.80665 * np.array([0, 100, -400, 100]) * 0.016043 / (8.314462618 * 283.15))
    assert n.buses_t.pressure.iloc[0].tolist() == pytest.approx(expected, abs=1e-9)
    assert "Buses 'c' have no elevation" in caplog.text
    assert "Links 'riser' join different elevations" in caplog.text
