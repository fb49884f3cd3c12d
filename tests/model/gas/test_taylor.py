import numpy as np
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.components.gas.points import automatic_ratios
from tests.networks import demand, gas_network, one_pipe, random_mesh, solve, supply


def test_automatic_points_follow_times():
    drops = 1 - automatic_ratios(0.65)
    assert drops[0] == pytest.approx(0.001)
    assert drops[1:] / drops[:-1] == pytest.approx(1.2)
    assert drops[-2] < 0.35 <= drops[-1]
    assert automatic_ratios(0.0).min() == 0


@pytest.mark.parametrize("directions", ["relaxed", "binary"])
@pytest.mark.parametrize("sign", [1, -1])
def test_automatic_points_come_close_from_above(directions, sign):
    n = one_pipe(reverse=sign < 0)
    n.buses.loc["a", ["pressure_min", "pressure_max"]] = 45, 50
    n.buses.loc["b", "pressure_max"] = 60
    solve(n, method="taylor", directions=directions)
    assert 400 - 1e-6 <= sign * n.links_t.p0["pipe"].iloc[0] < 401
    assert n.buses_t.marginal_price["b"].iloc[0] == pytest.approx(1000)
    assert (n.meta["gasgrid"]["result_kind"], n.meta["gasgrid"]["gap"]) == ("proven optimum", 0)
    assert gg.check(n)  # a point lies on the pressure limits, where the tangent is exact


@pytest.mark.parametrize("points", [[(50, 40)], {"pipe": [(40, 50), (50, 40)]}])
def test_own_point_gives_its_tangent_and_the_error_is_reported(points, caplog):
    n = one_pipe(p_min_pu=0)
    n.buses.loc["b", "pressure_max"] = 30
    solve(n, method="taylor", points=points)
    tangent = (50 * 50 - 40 * 30) / 30
    assert n.links_t.p0["pipe"].iloc[0] == pytest.approx(10 * tangent)
    assert n.links_t.pressure_error["pipe"].iloc[0] == pytest.approx((tangent**2 - 1600) / 80)
    assert n.meta["gasgrid"]["max_pressure_error"] == pytest.approx((tangent**2 - 1600) / 80)
    assert "not physical" in caplog.text
    assert not gg.check(n).ok


@pytest.mark.parametrize("method", ["taylor", "stepwise", "soc"])
def test_only_binary_directions_keep_gas_from_running_uphill(method):
    def served(directions):
        n = gas_network({"a": (30, 50), "b": (30, 50)})
        gg.add_pipes(n, "pipe", "a", "b", weymouth=10)
        gg.add_compressors(n, "tiny", "a", "b", 1.5, ratio_min=1.05, p_nom=1e-3)
        supply(n, "a")
        demand(n, "b", 1000)
        return solve(n, method=method, directions=directions).links_t.p0["pipe"].iloc[0]

    assert served("relaxed") > 10
    assert served("binary") <= 1e-6


@pytest.mark.parametrize("seed", range(2))
def test_it_is_a_relaxation(seed):
    options = [{"method": "taylor"}, {"method": "taylor", "directions": "binary"}, {}]
    costs = [solve(random_mesh(seed, 2), **chosen).objective for chosen in options]
    assert (np.diff(costs) >= -1e-4 * costs[-1]).all()


def test_bare_hook_equals_optimize():
    n = random_mesh(3, 3)
    expected = solve(n.copy(), method="taylor").objective
    gg.prepare(n, method="taylor")
    gg.prepare(n, method="taylor")
    n.optimize(extra_functionality=gg.extra_functionality, include_objective_constant=False)
    assert n.objective == pytest.approx(expected)
    assert "objective" not in n.meta["gasgrid"]
    gg.finalize(n)
    assert n.meta["gasgrid"]["max_pressure_error"] == pytest.approx(gg.check(n).table.worst["pipe law"])
    assert n.meta["gasgrid"]["lower_bound"] == pytest.approx(expected)


def test_bare_hook_refuses_what_it_cannot_do():
    n = random_mesh(3, 2)
    n.optimize.create_model(include_objective_constant=False)
    with pytest.raises(gg.InputError, match=r"Call `gg.prepare"):
        gg.extra_functionality(n, n.snapshots)
    n.loads["rationing_price"] = 500.0
    gg.prepare(n)
    n.loads.loc["load n3", "rationing_price"] = 50.0
    with pytest.raises(gg.InputError, match="outdated, 'load n3 rationing'"):
        gg.extra_functionality(n, n.snapshots)
    gg.prepare(n, method="exact")
    with pytest.raises(gg.InputError, match="'exact' is not linear"):
        gg.extra_functionality(n, n.snapshots)
    with pytest.raises(gg.InputError, match="finalize follows"):
        gg.finalize(n)
