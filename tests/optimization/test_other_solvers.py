"""Every solver gives the costs, prices and bounds of a hand calculation, and says nothing."""

import linopy
import pytest

import gasgrid_pypsa as gg
from tests.networks import GAS_PRICE, SHEDDING_PRICE, hours, one_pipe, solve, supply


@pytest.fixture(params=["highs", "scip", "gurobi", "cplex"])
def solver(request):
    if request.param in ("gurobi", "cplex") and request.param not in linopy.licensed_solvers:
        pytest.skip(f"{request.param} is not installed, or has no licence")
    return request.param


@pytest.mark.parametrize("method", ["exact", "sequential", "taylor", "transport"])
def test_costs_and_prices(solver, method, capfd):
    n = one_pipe([300, 500.0], hours(2), p_nom=400, p_min_pu=0)
    solve(n, method=method, solver_name=solver)
    assert n.objective == pytest.approx(700 * GAS_PRICE + 100 * SHEDDING_PRICE, rel=1e-4)
    assert n.buses_t.marginal_price["b"].to_list() == pytest.approx([GAS_PRICE, SHEDDING_PRICE], abs=0.01)
    assert n.buses_t.marginal_price["a"].to_list() == pytest.approx([GAS_PRICE] * 2, abs=0.01)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("method", ["exact", "sequential", "taylor"])
def test_the_bound_with_integers(solver, method):
    n = one_pipe(450.0, p_min_pu=0)
    supply(n, "b", 50.0, p_nom=200, committable=True, p_min_pu=0.5)
    record = solve(n, method=method, solver_name=solver).meta["gasgrid"]
    cost = 350 * GAS_PRICE + 100 * 50
    assert (record["objective"], record["lower_bound"]) == pytest.approx((cost, cost), rel=1e-4)


def test_a_candidate_is_built(solver):
    n = one_pipe(600.0)
    gg.add_pipes(
        n, "new", "a", "b", weymouth=10, candidate=True, p_nom_extendable=True, p_nom_max=500, capital_cost=2
    )
    record = solve(n, solver_name=solver).meta["gasgrid"]
    assert record["objective"] == pytest.approx(600 * GAS_PRICE + 500 * 2)
    assert record["result_kind"] == "proven optimum"


@pytest.mark.parametrize("method", ["exact", "taylor"])
def test_no_solution(solver, method):
    n = one_pipe(firm=True)
    status, condition = gg.optimize(n, method=method, solver_name=solver)
    assert (status, condition.removesuffix("_or_unbounded")) == ("warning", "infeasible")
    assert "Bus 'b' lacks" in str(n.meta["gasgrid"]["diagnosis"])


def test_each_solve_has_its_own_number_of_threads():
    costs = [solve(one_pipe(300.0), threads=threads).objective for threads in (1, 2, 1)]
    assert costs == pytest.approx([300 * GAS_PRICE] * 3)
