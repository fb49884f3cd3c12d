"""Candidate pipes and compressors, their timing, and repurposing."""

from itertools import product

import numpy as np
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.components.gas.grid import Grid
from tests.networks import demand, gas_network, hours, one_pipe, solve, supply, with_constant_z

CANDIDATE = {"candidate": True, "p_nom_extendable": True, "p_nom_max": 1000.0}


def capacity(diameter, length, molar_mass=17.28, heating_value=13.24, z=0.88):
    """MW from 50 to 30 bar, by Darcy-Weisbach with a friction factor of 0.01."""
    d = diameter / 1000
    sound2 = z * 8.314462618 * 283.15 / (molar_mass / 1000)
    return np.pi / 4 * d**2 * np.sqrt(d * 1600e10 / (0.01 * length * 1000 * sound2)) * 3.6 * heating_value


def by_period(n, periods, **loads):
    n.set_investment_periods(periods)
    for name, values in loads.items():
        n.loads_t.p_set[f"load {name}"] = np.repeat(values, len(n.snapshots) // len(periods))
    return n


def test_an_unbuilt_pipe_ties_no_pressures_and_holds_no_gas():
    n = one_pipe([300.0, 400.0], hours(2), firm=True)
    gg.add_pipes(
        n,
        "dear",
        "a",
        "b",
        weymouth=50.0,
        linepack_per_bar=9.0,
        linepack_min=370.0,
        linepack_initial=400.0,
        capital_cost=1.0,
        **CANDIDATE,
    )
    solve(n)
    assert gg.plan(n).empty and gg.check(n).ok
    assert n.buses_t.pressure["b"].to_numpy() == pytest.approx([40, 30], abs=1e-3)
    assert n.links_t.linepack["dear"].tolist() == [0, 0] and n.objective == pytest.approx(7000)
    n.links.loc["dear", "p_nom_opt"] = 1000.0
    assert not gg.check(n).table.ok["pipe law"]


def test_a_pipe_is_built_for_its_linepack():
    n = gas_network({"a": (30, 50), "b": (30, 50)}, hours(2))
    supply(n, "a", p_nom=100.0)
    demand(n, "a", [50.0, 150.0], firm=True)
    gg.add_pipes(
        n,
        ["small", "large"],
        "a",
        "b",
        weymouth=100.0,
        linepack_per_bar=[1.0, 3.0],
        capital_cost=[1.0, 2.0],
        **CANDIDATE,
    )
    solve(n)  # 20 bar times β must hold 50 MWh
    assert gg.plan(n).name.tolist() == ["large"] and n.objective == pytest.approx(4000)
    assert np.diff(n.links_t.linepack["large"]) == pytest.approx(-50, abs=1e-3) and gg.check(n).ok


@pytest.mark.parametrize("method", ["exact", "sequential", "transport"])
def test_one_diameter_is_built_on_a_route_when_it_is_needed(method):
    small, large = capacity(200, 50), capacity(300, 50)
    n = with_constant_z(one_pipe(firm=True, p_nom=400.0))
    by_period(n, [2030, 2040, 2050], b=[390, 400 + 0.5 * small, 400 + 0.9 * large])
    costs = {200: 1.0, 250: 1.5, 300: 4.0}
    gg.add_candidate_pipes(n, "loop", "a", "b", length=50, cost_per_km=costs, friction=0.01)
    assert n.links.p_nom_max["loop 300 mm"] == pytest.approx(large)
    solve(n, method=method, multi_investment_periods=True)  # 200 and 250 mm together would be cheaper
    assert gg.plan(n)[["name", "period"]].to_numpy().tolist() == [["loop 300 mm", 2040]]
    assert n.objective == pytest.approx(10 * n.loads_t.p_set.sum(axis=None) + 2 * 50 * 4.0)
    assert gg.check(n).ok == (method != "transport")


@pytest.mark.parametrize("needed", [True, False])
def test_a_compressor_is_built_only_if_needed(needed):
    n = one_pipe(500.0 if needed else 390.0, firm=True)
    n.add("Bus", "high", carrier="gas", pressure_min=30.0, pressure_max=70.0 if needed else 50.0)
    n.links.loc["pipe", "bus0"] = "high"
    n.add("Link", "valve", bus0="a", bus1="high", gas_role="valve", p_nom=1000.0)
    gg.add_compressors(n, "new", "a", "high", 1.3, ratio_min=1.1, capital_cost=1.0, **CANDIDATE)
    solve(n)
    assert gg.plan(n).name.tolist() == ["new"] * needed and gg.check(n).ok
    assert n.links_t.mode.iloc[0].to_dict() == {"valve": 1 - needed, "new": needed}


def test_a_pipe_turns_to_hydrogen_once_and_then_obeys_its_physics(tmp_path):
    n = with_constant_z(gas_network({"a": (50, 50), "b": (30, 50), "h2 a": (50, 50), "h2 b": (30, 50)}))
    n.buses.loc[["h2 a", "h2 b"], "carrier"] = "H2"
    gg.add_pipes(n, "pipe", "a", "b", length=50.0, diameter=200.0, friction=0.01)
    for well, town in (("a", "b"), ("h2 a", "h2 b")):
        supply(n, well)
        demand(n, town, 1000.0)
    by_period(n, [2030, 2040, 2050], b=[150, 20, 30], **{"h2 b": [20, 1000, 0]})
    gg.add_repurposing(n, "pipe", "h2 a", "h2 b", cost=7.0)
    gg.write(solve(n, multi_investment_periods=True), tmp_path / "n.nc")
    n = gg.read(tmp_path / "n.nc")
    assert gg.plan(n)[["replaces", "period"]].to_numpy().tolist() == [["pipe", 2040]]
    hydrogen = capacity(200, 50, 2.016, 33.33, 1.03)
    flows = n.links_t.p0[["pipe", "pipe repurposed"]].to_numpy()
    assert flows == pytest.approx(np.array([[150, 0], [0, hydrogen], [0, 0]]), abs=0.01)
    assert n.links_t.linepack["pipe"].gt(0).tolist() == [True, False, False] and gg.check(n).ok


def test_a_repurposed_link_keeps_its_number_of_pipes_and_its_resistance():
    n = with_constant_z(gas_network({"a": (50, 50), "b": (30, 50), "h2 a": (50, 50), "h2 b": (30, 50)}))
    n.buses.loc[["h2 a", "h2 b"], "carrier"] = "H2"
    names, geometry = ["one", "three", "worn"], {"length": 50.0, "diameter": 200.0, "friction": 0.01}
    own = {"p_nom_standard": [np.nan, 100, np.nan], "weymouth": [np.nan, np.nan, capacity(200, 50) / 80]}
    gg.add_pipes(n, names, "a", "b", p_nom=300.0, **geometry, **own)
    new = gg.add_repurposing(n, names, "h2 a", "h2 b", cost=7.0)
    expected = capacity(200, 50, 2.016, 33.33, 1.03) * np.array([1, 3, 0.5])
    assert n.links.p_nom_max[new].to_numpy() == pytest.approx(expected)
    assert 40 * Grid.read(n).pipes.weymouth.sel(name=new).to_numpy() == pytest.approx(expected)
    assert (n.links.capital_cost * n.links.p_nom_max)[new].to_numpy() == pytest.approx(7)


def test_a_users_rule_may_tell_identical_candidates_apart():
    def not_the_first(n, snapshots):
        n.model.add_constraints(n.model["Link-p_nom"].sel(name="first") <= 0, name="no permit")

    n = one_pipe(450.0, firm=True, p_nom=400.0)
    gg.add_pipes(n, ["first", "second"], "a", "b", weymouth=5.0, capital_cost=1.0, **CANDIDATE)
    solve(n, method="transport", extra_functionality=not_the_first)
    assert gg.plan(n).name.tolist() == ["second"]


@pytest.mark.parametrize("seed", range(6))
def test_pipes_and_lines_are_the_cheapest_of_all_plans(seed):
    """Gas goes by pipes to a turbine, and its power by lines to a city. The first of each exists."""
    rng = np.random.default_rng(seed)
    w, x = np.append(10, rng.uniform(3, 12, 3)), np.append(1, rng.uniform(0.5, 2, 3))
    pipes, lines = np.append(1e4, w[1:] * rng.uniform(10, 50, 3)), np.append(150, rng.uniform(50, 300, 3))
    prices = rng.uniform(1, 15, (2, 3))

    def cost(built):
        """Parallel branches share by W or 1/x, so the first to fill up limits them all."""
        piped, wired = np.insert(built, 0, True, axis=1)
        gas = min(40, *(pipes / w)[piped]) * w[piped].sum()
        power = min(500, gas / 2, (lines * x)[wired].min() * (1 / x)[wired].sum())
        return 20 * power + 200 * (500 - power) + (built * prices * [pipes[1:], lines[1:]]).sum()

    n = one_pipe(0.0, firm=True)
    offer = CANDIDATE | {"p_nom_max": pipes[1:], "capital_cost": prices[0]}
    gg.add_pipes(n, list("pqr"), "a", "b", weymouth=w[1:], **offer)
    n.add("Bus", ["plant", "city"])
    n.add("Link", "turbine", bus0="b", bus1="plant", efficiency=0.5, p_nom=1e4)
    n.add("Generator", "oil", bus="city", p_nom=500, marginal_cost=200)
    n.add("Load", "city", bus="city", p_set=500.0)
    n.add("Line", "old", bus0="plant", bus1="city", x=1.0, s_nom=150.0)
    offer = {"candidate": True, "s_nom_extendable": True, "s_nom_max": lines[1:], "capital_cost": prices[1]}
    n.add("Line", list("klm"), bus0="plant", bus1="city", x=x[1:], **offer)
    least = min(cost(np.reshape(built, (2, 3))) for built in product((False, True), repeat=6))
    plan = np.isin(list("pqrklm"), gg.plan(solve(n)).name).reshape(2, 3)
    assert [cost(plan), n.objective] == pytest.approx([least] * 2, rel=1e-4) and plan.any(axis=1).all()
    assert n.meta["gasgrid"]["lower_bound"] <= least * (1 + 1e-6)


def test_a_link_without_a_gas_role_is_built_whole_for_all_scenarios():
    n = one_pipe(450.0, firm=True)
    n.add("Link", "truck", bus0="a", bus1="b", capital_cost=1.0, **CANDIDATE)
    n.set_scenarios({"cold": 0.5, "mild": 0.5})
    n.loads.loc[("mild", "load b"), "p_set"] = 100.0
    solve(n)
    assert gg.plan(n).capacity.tolist() == [1000] and n.objective == pytest.approx(3750) and gg.check(n).ok


def test_faults_name_the_candidate_and_the_cause():
    n = one_pipe()
    gg.add_pipes(n, list("cdef"), "a", "b", weymouth=1.0, **CANDIDATE)
    n.links.loc["c", "p_nom_max"] = np.inf
    n.links.loc["d", "replaces"], n.links.loc["e", "replaces"], n.links.loc["pipe", "route"] = (
        "pipr",
        "f",
        "r",
    )
    with pytest.raises(gg.InputError) as caught:
        gg.validate(n)
    found = {(fault.name, fault.column) for fault in caught.value.faults}
    assert found == {("c", "p_nom_max"), ("d", "replaces"), ("e", "replaces"), ("pipe", "route")}
    with pytest.raises(gg.InputError, match="a length, a diameter"):
        gg.add_repurposing(n, "pipe", "a", "b", cost=1.0)
    assert len(n.links) == 5
