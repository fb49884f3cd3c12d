"""The published pipe models. `taylor`, `exact` and `sequential` have their own files."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import gasgrid_pypsa as gg
from gasgrid_pypsa.model.nonlinear.approximations import fit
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

NEW = ["stepwise", "soc", "polynomial", "mpcc", "two-phase"]


@pytest.mark.parametrize("method", NEW)
def test_linepack_compressor_boost_periods_and_users_constraints_together(method):
    """At 40 bar, times 1.125 and 10/9, the pipe starts at 50 bar. The user keeps its end at 40 in 2040."""

    def mine(n, snapshots):
        late = n.model["Bus-pressure"].sel(name="b", drop=True).isel(snapshot=[2, 3])
        n.model.add_constraints(late.sum() >= 80, name="contract")

    n = gas_network(
        {"a": (40, 40), "m": (30, 45), "b": (30, 45)}, pd.MultiIndex.from_product([[2030, 2040], hours(2)])
    )
    gg.add_compressors(n, "station", "a", "m", 1.125)
    gg.add_pipes(n, "pipe", "m", "b", weymouth=10, boost_max=10 / 9, linepack_per_bar=5, p_min_pu=0)
    supply(n, "a")
    demand(n, "b", 1000.0)
    solve(n, method=method, multi_investment_periods=True, extra_functionality=mine)
    margin = {"stepwise": 0.005, "polynomial": 0.01}.get(method, 1e-4)
    assert n.links_t.p0["pipe"].groupby("period").mean().tolist() == pytest.approx([400, 300], rel=margin)
    assert n.buses_t.marginal_price["b"].tolist() == pytest.approx([1000] * 4, rel=1e-3)
    assert gg.check(n).table.ok["bus balances"]


@pytest.mark.parametrize("method", ["mpcc", "two-phase"])
@pytest.mark.parametrize(
    ("seed", "grid"), [(3, {}), (4, {"snapshots": 3}), (2, {"low": 1.03, "high": 1.06, "flow": 0.02})]
)
def test_exact_methods_agree_on_meshes(method, seed, grid):
    n = solve(random_mesh(seed, **grid), method=method)
    assert law_error(n) < 1e-5 * (grid.get("high", 70) - grid.get("low", 30))
    assert imbalance(n) < 1e-6 * grid.get("flow", 1000)
    assert n.meta["gasgrid"]["result_kind"].endswith("optimum")
    assert n.objective == pytest.approx(solve(random_mesh(seed, **grid)).objective, rel=1e-3)


def test_two_phase_splits_parallel_pipes_by_their_constants():
    n = one_pipe(reverse=True)
    gg.add_pipes(n, "twin", "a", "b", weymouth=5)
    assert solve(n, method="two-phase").links_t.p0.iloc[0].tolist() == pytest.approx([-400, 200], abs=1e-3)


@pytest.mark.parametrize("seed", [3, 9])
def test_relaxations_stand_in_order_below_the_exact_cost(seed):
    def cost(**options):
        n = solve(random_mesh(seed), **options)
        assert n.meta["gasgrid"]["lower_bound"] <= n.objective
        return n.objective

    cone, binary_cone = cost(method="soc"), cost(method="soc", directions="binary")
    costs = [cost(method="taylor"), cone, binary_cone, cost()]
    assert (np.diff(costs) >= -2e-4 * costs[-1]).all()
    assert cost(method="taylor", directions="binary") == pytest.approx(binary_cone, rel=0.01)


def chain():
    n = gas_network(dict.fromkeys("abcd", (30, 70)))
    gg.add_pipes(n, ["ab", "cb", "cd"], list("acc"), list("bbd"), weymouth=[10, 25, 14])
    supply(n, "a")
    demand(n, "d", 1000.0)
    return n


def test_more_points_never_loosen_taylor():
    points, costs = [(70, 69), (70, 35), (70, 60), (70, 50)], []
    for count in range(1, 5):
        costs.append(solve(chain(), method="taylor", directions="binary", points=points[:count]).objective)
    assert (np.diff(costs) >= -1e-4 * costs[-1]).all()
    assert costs[-1] > 1.01 * costs[0]


def test_cone_is_exact_against_the_drawing_and_so_proves_the_optimum():
    n = solve(one_pipe(reverse=True), method="soc")
    assert n.links_t.p0["pipe"].iloc[0] == pytest.approx(-400, abs=1e-2)
    assert n.meta["gasgrid"]["result_kind"] == "proven optimum"


@pytest.mark.parametrize(("reverse", "directions"), [(False, "relaxed"), (True, "binary")])
def test_stepwise_interpolates_its_points(reverse, directions):
    n = one_pipe(reverse=reverse)
    n.buses.loc["b", "pressure_min"], n.buses.loc["a", "pressure_min"] = 35.0, 30.0
    solve(n, method="stepwise", directions=directions, points=[(30, 50), (50, 40), (50, 30)])
    assert abs(n.links_t.p0["pipe"].iloc[0]) == pytest.approx((300 + 400) / 2)
    record = n.meta["gasgrid"]
    assert (record["result_kind"], record["lower_bound"]) == ("approximate", None)
    assert record["max_pressure_error"] == pytest.approx((50**2 - 2 * 35**2) / 85)


@pytest.mark.parametrize("degree", [1, 3, 5, 9])
def test_polynomial_is_the_least_squares_fit(degree):
    t = np.linspace(-1, 1, 200001)
    assert fit(degree) == pytest.approx(np.polyfit(t, t * abs(t), degree)[::-1][1::2], abs=1e-3)


def test_polynomial_of_degree_three_by_hand():
    # t·|t| ≈ 5/16·t + 35/48·t³, with t = q / 400 here.
    n = solve(one_pipe(300, reverse=True), method="polynomial", degree=3)
    expected = brentq(lambda p: 50**2 - p**2 - 40**2 * (5 / 16 * 0.75 + 35 / 48 * 0.75**3), 30, 50)
    assert n.buses_t.pressure["b"].iloc[0] == pytest.approx(expected, abs=1e-4)
    assert n.meta["gasgrid"]["result_kind"] == "approximate"


@pytest.mark.parametrize("method", ["soc", "mpcc", "two-phase"])
def test_no_solution_is_explained(method):
    n = one_pipe(700.0, firm=True)
    assert gg.optimize(n, method=method) == ("warning", "infeasible")
    assert "Bus 'b' lacks 300" in n.meta["gasgrid"]["diagnosis"][1]


@pytest.mark.parametrize("options", [{"method": "polynomial", "degree": 4}, {"method": "mpcc", "degree": 7}])
def test_degree_is_odd_and_only_for_the_polynomial(options):
    with pytest.raises(gg.InputError, match="degree"):
        gg.optimize(one_pipe(), **options)
