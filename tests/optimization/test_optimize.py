"""What every method owes its user: their constraints, prices, honest labels, and no ignored option."""

import itertools

import numpy as np
import pandas as pd
import pypsa
import pytest

import gasgrid_pypsa as gg
from tests.networks import (
    demand,
    gas_network,
    hours,
    imbalance,
    law_error,
    one_pipe,
    random_mesh,
    solve,
    supply,
)

EXACT = ["exact", "sequential"]
METHODS = [*EXACT, "taylor", "transport"]
GRIDS = [{}, {"snapshots": 5}, {"snapshots": 3, "low": 1.03, "high": 1.06, "flow": 0.02}]


@pytest.mark.parametrize("seed", range(1, 7))
def test_random_meshes_obey_the_physics_by_both_exact_methods(seed):
    grid = GRIDS[seed % 3]
    span, flow = grid.get("high", 70) - grid.get("low", 30), grid.get("flow", 1000)
    results = [solve(random_mesh(seed, **grid), method=method) for method in EXACT]
    for n in results:
        assert law_error(n) < 1e-5 * span
        assert imbalance(n) < 1e-6 * flow
        assert n.meta["gasgrid"]["lower_bound"] <= n.objective
        assert (n.buses_t.pressure.min() - n.buses.pressure_min).abs().min() < 1e-5 * span, (
            "no pressure binds"
        )
        assert gg.check(n).ok
    assert results[1].objective == pytest.approx(results[0].objective, rel=1e-3)


@pytest.mark.parametrize("seed", range(2))
def test_the_result_does_not_depend_on_how_pipes_are_drawn(seed):
    n, turned = random_mesh(10 + seed, 3), random_mesh(10 + seed, 3)
    pipes = turned.links.index[turned.links.gas_role == "pipe"]
    turned.links.loc[pipes, ["bus0", "bus1"]] = turned.links.loc[pipes, ["bus1", "bus0"]].to_numpy()
    assert solve(turned).objective == pytest.approx(solve(n).objective, rel=1e-6)


def coupled():
    """A mesh that also feeds a power plant. Loads are priced, and sheds sized, apart from each other."""
    n = random_mesh(4, 2)
    n.generators.loc[n.generators.carrier == "shedding", "p_nom"] *= 2
    n.generators.loc[n.generators.carrier == "shedding", "marginal_cost"] = 300.0
    n.snapshot_weightings = pd.Series([2.0, 3.0], n.snapshots)
    n.add("Bus", "grid")
    n.add("Link", "plant", bus0="n1", bus1="grid", efficiency=0.5, p_nom=2000)
    n.add("Generator", "oil", bus="grid", p_nom=1000, marginal_cost=900)
    n.add("Load", "town", bus="grid", p_set=[100.0, 200.0])
    return n


@pytest.mark.parametrize("method", METHODS)
def test_prices_match_finite_differences(method):
    base = solve(coupled(), method=method)
    for bus, snapshot in (("n1", 0), ("grid", 1)):
        n, step = coupled(), 0.5
        n.add("Load", "probe", bus=bus, p_set=step * np.eye(2)[snapshot])
        slope = (solve(n, method=method).objective - base.objective) / step / (2.0, 3.0)[snapshot]
        assert base.buses_t.marginal_price[bus].iloc[snapshot] == pytest.approx(slope, rel=0.01)


@pytest.mark.skipif(pypsa.__version__.startswith("1.2."), reason="it fails on an inactive committable Link")
@pytest.mark.parametrize("method", ["exact", "taylor"])
def test_cost_bound_and_prices_survive_the_scaling_of_large_costs(method):
    n = plants()
    n.snapshot_weightings.loc[:, "objective"] = 10**6
    n.links.loc["big", "active"] = False
    record = solve(n, method=method).meta["gasgrid"]
    assert [record["objective"], record["lower_bound"]] == pytest.approx([33_400e6] * 2, rel=1e-4)
    assert n.buses_t.marginal_price["grid"].iloc[0] == pytest.approx(200, rel=1e-3)


def test_duals_of_limits_come_back_through_the_presolve():
    n = one_pipe(p_nom=350)
    solve(n, assign_all_duals=True)
    assert n.links_t.mu_upper["pipe"].iloc[0] == pytest.approx(-990, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_users_constraints_and_costs_are_honoured(method):
    def mine(n, snapshots):
        gg.extra_functionality(n, snapshots)  # as a workflow's own hook would
        well = n.model["Generator-p"].sel(name="well a")
        n.model.add_constraints(well.sum() <= 500, name="quota")
        n.model.objective = n.model.objective.expression + 2 * well.sum()

    n = solve(one_pipe(snapshots=hours(2)), method=method, extra_functionality=mine)
    assert n.objective == pytest.approx(500 * 12 + 1500 * 1000, rel=1e-7)
    assert n.model.constraints["quota"].dual.item() == pytest.approx(-988, rel=1e-3)


def test_users_may_constrain_pressure():
    def mine(n, snapshots):
        n.model.add_constraints(n.model["Bus-pressure"].sel(name="b") >= 40, name="contract")

    assert solve(one_pipe(), extra_functionality=mine).links_t.p0["pipe"].iloc[0] == pytest.approx(
        300, abs=1e-3
    )


@pytest.mark.parametrize("method", METHODS)
def test_quadratic_costs(method):
    n = one_pipe(350)
    n.generators.loc["well a", "marginal_cost_quadratic"] = 2.0  # 10 + 4·p meets 1000 at 247.5
    solve(n, method=method)
    cost = 10 * 247.5 + 2 * 247.5**2 + 1000 * 102.5
    assert n.objective == pytest.approx(cost, rel=1e-5)
    assert n.buses_t.marginal_price["a"].iloc[0] == pytest.approx(1000, rel=5e-3)
    assert cost * (1 - 1e-4) <= n.meta["gasgrid"]["lower_bound"] <= cost * (1 + 1e-7)


@pytest.mark.parametrize("feature", ["products of different variables", "SOS constraints"])
def test_what_an_engine_cannot_take_is_refused(feature):
    def mine(n, snapshots):
        p = n.model["Generator-p"]
        if feature.startswith("SOS"):
            x = n.model.add_variables(0, 1, coords={"k": [0, 1]}, name="x")
            n.model.add_sos_constraints(x, sos_type=1, sos_dim="k")
        else:
            well, shed = (p.sel(name=name, drop=True) for name in ("well a", "shed b"))
            n.model.objective = n.model.objective.expression + (well * shed).sum()

    with pytest.raises(gg.InputError, match=feature):
        gg.optimize(one_pipe(), extra_functionality=mine)


def plants(on=None):
    """Two gas plants behind two pipes in series, which carry 400 MW where each alone would carry more."""
    n = one_pipe(0.0, firm=True, weymouth=10 * np.sqrt(2), source=(30, 50))
    n.add("Bus", "c", carrier="gas", pressure_min=30.0, pressure_max=50.0)
    gg.add_pipes(n, "next", "b", "c", weymouth=10 * np.sqrt(2))
    n.add("Bus", "grid")
    n.add("Load", "town", bus="grid", p_set=300.0)
    n.add("Generator", "oil", bus="grid", p_nom=300, marginal_cost=200)
    units = {"p_nom": [560, 380], "p_min_pu": [0.8, 0.5], "efficiency": [0.6, 0.4]}
    n.add("Link", ["big", "small"], bus0="c", bus1="grid", committable=on is None, active=on or True, **units)
    return n


@pytest.mark.parametrize("method", EXACT)
def test_commitment_that_the_physics_forbids_is_replaced(method):
    n = solve(plants(), method=method)
    assert n.links_t.status[["big", "small"]].iloc[0].tolist() == [0, 1]
    assert n.objective == pytest.approx(380 * 10 + (300 - 152) * 200, rel=1e-6)
    assert n.buses_t.marginal_price["grid"].iloc[0] == pytest.approx(200, rel=1e-3)
    assert gg.check(n).ok


def test_commitment_equals_the_enumeration():
    costs = []
    for on in itertools.product([False, True], repeat=2):
        n = plants(list(on))
        costs += [n.objective] if gg.optimize(n)[0] == "ok" else []
    assert len(costs) == 2
    assert solve(plants()).objective == pytest.approx(min(costs), rel=1e-6)


def test_commitment_with_quadratic_costs():
    n = plants()
    n.generators.loc["oil", "marginal_cost_quadratic"] = 0.1
    assert solve(n).objective == pytest.approx(380 * 10 + 148 * 200 + 0.1 * 148**2, rel=1e-6)


def test_transport_is_plain_pypsa_and_claims_no_more():
    n, plain = random_mesh(1, 3), random_mesh(1, 3)
    plain.optimize(include_objective_constant=False)
    solve(solve(n), method="transport")
    assert n.objective == pytest.approx(plain.objective)
    record = n.meta["gasgrid"]
    assert (record["result_kind"], record["lower_bound"], record["max_pressure_error"]) == (
        "no physics",
        None,
        None,
    )
    assert n.stores.empty
    assert not {"pressure", "linepack", "pressure_error"} & {*n.buses_t, *n.links_t}
    assert "no pressures" in str(gg.check(n))
    assert not gg.check(n).ok


@pytest.mark.parametrize("tariff", [0.0, 2.0])
def test_pypsas_own_costs_may_all_be_zero(tariff):
    n = one_pipe(300.0, firm=True, transport_cost=tariff)
    n.generators["marginal_cost"] = 0.0
    assert solve(n).objective == pytest.approx(300 * tariff, abs=1e-4)
    assert n.buses_t.pressure["b"].iloc[0] == pytest.approx(40)


def test_a_network_without_gas_is_plain_pypsa():
    n = pypsa.Network()
    n.add("Bus", "grid")
    n.add("Generator", "plant", bus="grid", p_nom=5, p_nom_extendable=True, capital_cost=7, marginal_cost=2)
    n.add("Load", "town", bus="grid", p_set=10)
    assert solve(n).objective == pytest.approx(5 * 7 + 20)
    assert n.meta["gasgrid"]["result_kind"] == "proven optimum"
    assert gg.check(n).ok


@pytest.mark.parametrize("method", EXACT)
def test_the_route_of_other_linopy_solvers(method, tmp_path):
    n = solve(random_mesh(3), method=method, io_api="lp", log_fn=tmp_path / "solver.log")
    direct = solve(random_mesh(3), method=method)
    assert n.objective == pytest.approx(direct.objective, rel=1e-6)
    np.testing.assert_allclose(n.buses_t.marginal_price, direct.buses_t.marginal_price, rtol=0.01)
    assert "HiGHS" in (tmp_path / "solver.log").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "exakt"}, "'exact', 'sequential'"),
        ({"linepak": False}, "did you mean 'linepack'"),
        ({"directions": "binary"}, "only with method"),
        ({"solver_name": "abacus"}, "one of .*highs"),
        ({"solver_options": {"mip_rel_gap": -1.0}}, "mip_rel_gap"),
        ({"time_limit": -1}, "time_limit is -1"),
        ({"ipopt_options": {"tolerance": 1}}, "tolerance"),
        ({"method": "taylor", "points": [(80, 40)]}, "from 30 to 50 bar"),
        ({"method": "taylor", "points": {"pip": [(50, 40)]}}, "did you mean 'pipe'"),
        ({"linepack_cycle": "day"}, "no dates"),
        ({"linepack_cycle": True}, "linepack_cycle"),
        ({"multi_investment_periods": True}, "no investment periods"),
        ({"snapshots": ["never"]}, "'never'"),
    ],
)
def test_options_are_refused_not_ignored(options, message):
    with pytest.raises(gg.InputError, match=message):
        gg.optimize(one_pipe(), **options)


@pytest.mark.parametrize("method", ["exact", "taylor"])
def test_time_limit_without_a_solution(method):
    n = random_mesh(1, 24)
    assert gg.optimize(n, method=method, time_limit=1e-6) == ("warning", "time_limit")
    assert "objective" not in n.meta["gasgrid"]


def test_an_unconverged_point_is_never_ok(monkeypatch):
    monkeypatch.setattr("gasgrid_pypsa.optimization.nlp.slp.MOST_STEPS", 1)
    n = random_mesh(1, 2)
    status, _ = gg.optimize(n, ipopt_options={"tol": 1e3, "constr_viol_tol": 1e3, "max_iter": 3})
    assert status != "ok"
    assert "pressure" not in n.buses_t


def test_a_small_grid_gets_the_better_of_two_local_optima():
    """From rest alone, IPOPT ends at 15,386 on this hilly grid."""
    rng = np.random.default_rng(1)
    n = gas_network({"a": (40, 60), "b": (30, 60), "c": (30, 70), "d": (35, 70), "e": (20, 45)}, hours(2))
    n.buses["elevation"] = rng.uniform(0, 1500, 5)[[0, 1, 1, 3, 4]]
    old = {"weymouth": rng.uniform(4, 12, 3), "linepack_per_bar": rng.uniform(1, 4, 3)}
    gg.add_pipes(n, ["ab", "cd", "ae"], list("ace"), list("bda"), p_nom=2000.0, **old)
    gg.add_compressors(n, "k", "b", "c", 1.3, fuel=0.03, p_nom=2000.0)
    supply(n, "a")
    supply(n, "e", price=-5.0, p_nom=500.0)
    for bus in "bde":
        demand(n, bus, rng.uniform(100, 450, 2))
    _, weymouth, size = rng.uniform([[0], [3], [150]], [[1], [9], [600]], (3, 3))[:, 1:]
    new = {"transport_cost": [1.0, 0.0], "linepack_min": [0.0, 100.0], "linepack_per_bar": 2.5}
    gg.add_pipes(n, ["ed", "ba"], list("eb"), list("da"), weymouth=weymouth, p_nom=size, **new)
    assert solve(n).objective < 10_449 and gg.check(n).ok
