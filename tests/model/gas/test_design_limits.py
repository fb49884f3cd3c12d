"""A pipe's rating, the speed of its gas and the swing of its pressure."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import gasgrid_pypsa as gg
from tests.networks import empty_network, hours, one_pipe
from tests.real_gases import area, density, steady_flow

PIPE = {"length": 40.0, "diameter": 500.0, "friction": 0.012}


def hydrogen(load=1e4, snapshots=None):
    n = empty_network()
    if snapshots is not None:
        n.set_snapshots(snapshots)
    n.add("Bus", ["a", "b"], carrier="H2", pressure_min=20.0, pressure_max=70.0)
    n.add("Generator", "well", bus="a", p_nom=1e5, marginal_cost=1)
    n.add("Load", "town", bus="b", p_set=load, rationing_price=100.0)
    return n


def at_speed(speed):
    """The most that the pipe carries from 70 bar, with this speed at its outlet."""

    def flow(outlet):
        return speed * area(500) * density("H2", outlet) * 3.6 * 33.33

    return flow(brentq(lambda outlet: steady_flow("H2", 70, outlet, **PIPE) - flow(outlet), 20, 70))


@pytest.mark.parametrize("method", ["exact", "sequential", "taylor"])
def test_a_rating_limits_both_ends_and_a_boost(method):
    n = one_pipe(source=(40, 40), boost_max=1.5, pressure_max=45.0, p_min_pu=0.0)
    gg.optimize(n, method=method)
    assert n.links_t.p0["pipe"].item() == pytest.approx(10 * np.sqrt(45**2 - 30**2), rel=2e-3)
    n.links["pressure_max"] = 44.0
    assert "pipe ratings" in gg.check(n).table.query("not ok").index
    assert "pressure_max" in set(gg.simulate(n).violations.query("component == 'Link'").limit)


@pytest.mark.parametrize(("cost", "built"), [(1.0, True), (1e6, False)])
def test_a_candidates_rating_holds_only_once_it_is_built(cost, built):
    n = one_pipe(source=(30, 50))
    offer = {"candidate": True, "p_nom_extendable": True, "p_nom_max": 1e3, "capital_cost": cost}
    gg.add_pipes(n, "new", "a", "b", weymouth=10.0, pressure_max=45.0, **offer)
    gg.optimize(n)
    assert n.links_t.p0.sum(axis=None) == pytest.approx(20 * np.sqrt(45**2 - 30**2) if built else 400)
    assert gg.check(n)


def test_a_repurposed_pipe_is_derated_from_its_period_on():
    n = hydrogen()
    n.set_investment_periods([2030, 2040])
    n.add("Bus", ["c", "d"], carrier="gas", pressure_min=20.0, pressure_max=70.0)
    gg.add_pipes(n, "old", "c", "d", **PIPE)
    gg.add_repurposing(n, "old", "a", "b", cost=10.0, pressure_max=50.0, build_year=2040)
    gg.optimize(n, multi_investment_periods=True)
    assert n.links_t.p0["old repurposed"].tolist() == pytest.approx(
        [0, steady_flow("H2", 50, 20, **PIPE)], rel=1e-3
    )


@pytest.mark.parametrize("method", ["exact", "sequential"])
@pytest.mark.parametrize("given", ["keyword", "column", "both"])
def test_velocity_max_holds_at_the_faster_end(given, method):
    n = hydrogen()
    gg.add_pipes(n, "pipe", "b", "a", **PIPE, velocity_max=np.nan if given == "keyword" else 20.0)
    gg.optimize(n, method=method, velocity_max={"keyword": 20, "column": None, "both": 5}[given])
    assert -n.links_t.p0["pipe"].item() == pytest.approx(at_speed(20), rel=1e-3)
    assert gg.results(n).velocity.max() == pytest.approx(20, abs=1e-3)
    assert gg.simulate(n, velocity_max=20).ok


def test_a_plan_keeps_the_speed_and_without_a_limit_the_log_warns(caplog):
    n = hydrogen(4500.0)
    gg.add_candidate_pipes(n, "route", "a", "b", length=40.0, cost_per_km={500: 10, 900: 15}, friction=0.012)
    gg.optimize(n)
    assert gg.plan(n).name.tolist() == ["route 500 mm"]
    assert "Gas runs at up to" in caplog.text
    caplog.clear()
    gg.optimize(n, velocity_max=25)
    assert gg.plan(n).name.tolist() == ["route 900 mm"]
    assert "Gas runs" not in caplog.text


def test_an_extendable_pipe_grows_to_keep_the_speed():
    n = hydrogen(9000.0)
    gg.add_pipes(n, "pipe", "a", "b", **PIPE, p_nom_extendable=True, p_nom_standard=1e4, capital_cost=0.1)
    gg.optimize(n, velocity_max=15)
    assert n.links.p_nom_opt["pipe"] / 1e4 == pytest.approx(9000 / at_speed(15), rel=1e-3)
    assert gg.check(n)


def test_the_speed_counts_what_linepack_gives_and_all_gases_of_a_blend():
    n = hydrogen([500.0, 1e4, 500.0], hours(3))
    gg.add_pipes(n, "pipe", "a", "b", **PIPE, pipe="shared")
    gg.optimize(n, velocity_max=20)
    served = 1e4 - n.generators_t.p["town rationing"].iloc[1]
    assert served / 3.6 / 33.33 / area(500) / density("H2", n.buses_t.pressure["b"].iloc[1]) == pytest.approx(
        20, rel=1e-3
    )
    n.add("Bus", ["c", "d"], carrier="methane")
    n.add("Generator", "field", bus="c", p_nom=1e5, marginal_cost=1)
    n.add("Load", "works", bus="d", p_set=1000.0)
    gg.add_pipes(n, "methane", "c", "d", pipe="shared")
    gg.optimize(n, velocity_max=20, linepack=False)
    flows, outlet = n.links_t.p0.iloc[1], n.buses_t.pressure["b"].iloc[1]
    volume = flows["pipe"] / 33.33 / density("H2", outlet) + flows["methane"] / 13.9 / density(
        "methane", outlet
    )
    assert volume / 3.6 / area(500) == pytest.approx(20, rel=0.02)
    assert gg.check(n)


@pytest.mark.parametrize("method", ["exact", "sequential", "taylor"])
def test_a_swing_limit_caps_the_linepack_that_is_used_in_each_period(method):
    n = one_pipe(
        [0.0, 300.0], hours(2), source=(30, 50), weymouth=1e3, linepack_per_bar=10.0, pressure_swing_max=4.0
    )
    n.generators_t.p_max_pu["well a"] = [1.0, 0.0]
    n.set_investment_periods([2030, 2040])
    n.buses_t["pressure_min"] = pd.DataFrame({"b": [30.0, 30, 44, 44]}, n.snapshots)
    n.buses_t["pressure_max"] = pd.DataFrame({"b": [36.0, 36, 50, 50]}, n.snapshots)
    gg.optimize(n, method=method, multi_investment_periods=True)
    assert n.generators_t.p["well a"].tolist() == pytest.approx([40, 0, 40, 0], abs=1e-2)
    n.links["pressure_swing_max"] = 3.0
    assert gg.check(n).table.worst["pressure swings"] == pytest.approx(1, abs=1e-3)


def test_what_cannot_be_honoured_is_refused():
    def refused(match, solve=gg.optimize, keywords=(), **pipe):
        with pytest.raises(gg.InputError, match=match):
            solve(one_pipe(snapshots=hours(8), source=(30, 50), **pipe), **dict(keywords))

    grows = {"p_nom_extendable": True, "p_nom_standard": 400.0}
    refused("'pipe': velocity_max is 10.*no diameter", velocity_max=10.0)
    refused("'pipe': pressure_max is 20.*30 bar", pressure_max=20.0)
    refused("'pipe': pressure_max is 40.*left unbuilt", pressure_max=40.0, **grows)
    refused("'pipe': pressure_swing_max is 5.*left unbuilt", pressure_swing_max=5.0, **grows)
    refused("pressure_swing_max", keywords={"window": 4, "overlap": 1}, pressure_swing_max=5.0)
    refused("pressure_swing_max", gg.optimize_with_rolling_horizon, {"horizon": 4}, pressure_swing_max=5.0)
    refused("velocity_max", keywords={"method": "transport", "velocity_max": 20})
    refused("velocity_max", keywords={"velocity_max": -1})
