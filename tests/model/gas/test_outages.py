"""A gas Link that is out is shut. With W = 10, a pipe carries 400 MW between 50 and 30 bar."""

import numpy as np
import pytest

import gasgrid_pypsa as gg
from tests.networks import demand, gas_network, hours, solve, supply


def twins(load=300.0, steps=3, **second):
    n = gas_network({"a": (30, 50), "b": (30, 50)}, hours(steps))
    gg.add_pipes(n, "first", "a", "b", weymouth=10, p_nom=1000)
    gg.add_pipes(n, "second", "a", "b", weymouth=10, p_nom=1000, **second)
    supply(n, "a")
    demand(n, "b", load)
    return n


def take_out(n, name, available):
    n.links_t.p_max_pu[name] = np.float64(available)
    n.links_t.p_min_pu[name] = n.links.p_min_pu[name] * np.float64(available)
    return n


@pytest.mark.parametrize("method", ["exact", "sequential", "mpcc", "soc"])
def test_a_pipe_that_is_out_leaves_its_twin_at_work(method):
    n = solve(take_out(twins(600.0), "second", [1, 0, 1]), method=method)
    assert n.generators_t.p["shed b"].to_list() == pytest.approx([0, 200, 0], abs=0.2)
    assert method == "soc" or gg.check(n)


def test_a_shut_pipe_keeps_its_gas_while_the_pressure_around_it_falls():
    n = take_out(twins([100, 500.0, 100], linepack_per_bar=20), "second", [1, 0, 1])
    solve(n)
    held = n.links_t.linepack["second"]
    assert held.iloc[1] == pytest.approx(held.iloc[0])
    assert n.generators_t.p["shed b"].iloc[1] == pytest.approx(100, abs=0.1)
    assert gg.check(n)


def test_check_finds_gas_that_left_a_shut_pipe():
    n = solve(take_out(twins(linepack_per_bar=20), "second", [1, 0, 1]))
    n.links_t.linepack.loc[n.snapshots[1], "second"] -= 5
    assert not gg.check(n).table.ok["shut pipes"]


def test_a_shut_pipe_carries_its_gas_from_one_window_to_the_next():
    n = take_out(twins(steps=4, linepack_per_bar=20, linepack_initial=900.0), "second", [0, 0, 0, 1])
    assert gg.optimize_with_rolling_horizon(n, horizon=2) == ("ok", "optimal")
    assert n.links_t.linepack["second"].iloc[:3].to_list() == pytest.approx([900] * 3)
    assert gg.check(n)


def test_a_committable_pipe_is_open_only_where_it_pays():
    n = solve(twins([300, 600.0, 300], committable=True, stand_by_cost=50.0))
    assert n.links_t.status["second"].to_list() == [0, 1, 0]
    assert n.objective == pytest.approx(1200 * 10 + 50, abs=0.5)
    assert gg.check(n)


def test_maintenance_falls_where_the_twin_is_enough():
    n = solve(twins([600, 300.0, 600], maintainable=True, maintenance_duration=1, maintenance_events=1))
    assert n.links_t.p0["first"].to_list() == pytest.approx([300] * 3, abs=0.1)
    assert n.objective == pytest.approx(1500 * 10, abs=0.5)
    assert gg.check(n)


def test_a_compressor_that_is_out_ties_no_pressures():
    n = twins(600.0)
    gg.add_compressors(n, "station", "a", "b", ratio_max=1.5, p_nom=100)
    solve(take_out(n, "station", [0, 0, 0]))
    assert n.objective == pytest.approx(1800 * 10, abs=0.5)
    assert gg.check(n)


def test_a_switch_on_an_extendable_pipe_is_refused():
    with pytest.raises(gg.InputError, match=r"(?s)second.*committable"):
        gg.optimize(twins(committable=True, p_nom_extendable=True, p_nom_max=2000))


@pytest.mark.parametrize("linepack", [False, True])
def test_the_simulation_shuts_it_too(linepack):
    n = gas_network({"a": (50, 50), "b": (20, 50)}, hours(3))
    gg.add_pipes(n, ["first", "second"], "a", "b", weymouth=10, p_nom=1000, linepack_per_bar=[0, 2])
    n.add("Load", "homes", bus="b", p_set=300.0)
    gg.simulate(take_out(n, "second", [1, 0, 1]), linepack=linepack)
    assert n.buses_t.pressure["b"].iloc[1] == pytest.approx(np.sqrt(50**2 - 30**2), abs=1e-3)
    assert not linepack or n.links_t.linepack["second"].iloc[1] == pytest.approx(50 + np.sqrt(50**2 - 15**2))
    assert gg.check(n)


def test_a_regulator_behind_a_closed_valve_makes_no_gas_to_meet_its_set_flow():
    n = gas_network({"feed": (5, 5), "yard": (1, 5), "works": (1, 5)})
    n.add("Link", "valve", bus0="feed", bus1="yard", gas_role="valve", mode_set="closed", p_nom=100)
    n.add("Link", "meter", bus0="yard", bus1="works", gas_role="regulator", p_set=3.0, p_nom=100)
    assert "p_set" in gg.simulate(n).violations.limit.to_list()
    assert not n.links_t.p0.any(axis=None)


def test_a_pipe_that_is_out_one_way_only_draws_a_warning(caplog):
    n = twins()
    n.links_t.p_max_pu["second"] = [1.0, 0.0, 1.0]
    gg.prepare(n)
    assert "Pipes second have p_max_pu 0 in some snapshots" in caplog.text.replace("'", "")
    caplog.clear()
    gg.prepare(take_out(n, "second", [1, 0, 1]))
    assert "p_max_pu 0" not in caplog.text


def test_adequacy_shuts_a_committable_pipe_that_holds_its_twin_back():
    """Open, the twin's 100 MW would limit the first pipe to as much. Shut, that carries 400."""
    n = twins(steps=1, committable=True)
    n.links.loc["second", "p_nom"] = 100.0
    n.add("Bus", "grid", carrier="AC")
    n.add("Link", "plant", bus0="b", bus1="grid", p_nom=500, efficiency=0.5)
    answer = gg.adequacy(n, outages=["first", "second"])
    assert answer.summary[["power", "unserved_gas"]].to_list() == pytest.approx([50, 0], abs=0.01)
    assert answer.outages.unserved_gas.to_dict() == pytest.approx({"first": 200, "second": 0}, abs=0.01)


def test_each_rolling_window_is_checked_against_the_gas_that_it_took_over(caplog):
    n = twins([600.0, 900, 900, 600], steps=4, linepack_per_bar=20, linepack_initial=800)
    assert gg.optimize_with_rolling_horizon(n, horizon=2, overlap=1)[0] == "ok"
    assert "not physical" not in caplog.text and gg.check(n)
