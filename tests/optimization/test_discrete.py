"""The search over valves and candidate pipes, against enumerations of all plans."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp

import gasgrid_pypsa as gg
from gasgrid_pypsa.optimization.backends.highs import solve_linear
from gasgrid_pypsa.optimization.building import build
from gasgrid_pypsa.optimization.minlp.heuristics import Incumbent
from gasgrid_pypsa.optimization.minlp.outer_approximation import Watch
from gasgrid_pypsa.optimization.options import Solvers, parse_request
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import Program, Solution
from gasgrid_pypsa.optimization.search import search
from tests.gas_plans import Mesh
from tests.networks import (
    GAS_PRICE,
    SHEDDING_PRICE,
    coupled_plan,
    demand,
    gas_network,
    hours,
    one_pipe,
    solve,
    supply,
)

CANDIDATE = {"candidate": True, "p_nom_extendable": True, "p_nom_max": 1000.0}


def problem_for(n):
    return Problem.of(build(n, None, parse_request({})))


def assert_is_the_enumerated_optimum(mesh, rule=None, **options):
    n, plans = mesh.network(), mesh.plans(rule)
    if not plans:
        assert gg.optimize(n, **options) == ("warning", "infeasible")
        return
    record = solve(n, **options).meta["gasgrid"]
    assert mesh.built_in(n) == min(plans, key=plans.get) and gg.check(n).ok
    assert record["lower_bound"] <= min(plans.values()) + 1e-6 and record["result_kind"] == "proven optimum"


@pytest.fixture(scope="module")
def crowded():
    """A mesh that fails with all candidates built, its plans, and its problem."""
    mesh = Mesh.random(8)
    return mesh.plans(), problem_for(mesh.network())


def test_more_pipes_can_be_worse(crowded):
    plans, problem = crowded
    assert (1,) * 5 not in plans and (0,) * 5 not in plans
    found = search(problem, "exact", Solvers())
    assert found.objective == pytest.approx(min(plans.values())) and problem.holds(found.x)
    assert found.objective * (1 - 1e-4) <= found.bound <= found.objective


def test_a_failed_local_solve_does_not_lift_the_bound(crowded, monkeypatch):
    plans, problem = crowded
    least, second = sorted(plans.values())[:2]
    checked = Incumbent.checked
    monkeypatch.setattr(
        Incumbent,
        "checked",
        lambda self, found: checked(self, found) if found.objective > least + 1e-3 else Solution("unknown"),
    )
    found = search(problem, "exact", Solvers())
    assert found.objective == pytest.approx(second) and found.bound == pytest.approx(least, rel=1e-4)


def test_failed_local_solves_do_not_prove_that_no_plan_works(crowded, monkeypatch):
    monkeypatch.setattr(Incumbent, "checked", lambda self, found: Solution("infeasible"))
    monkeypatch.setattr("gasgrid_pypsa.optimization.minlp.outer_approximation.MOST_ROUNDS", 2)
    assert search(crowded[1], "exact", Solvers()).condition == "locally_infeasible"


def test_the_time_limit_leaves_the_best_proven_plan_and_its_gap(crowded, monkeypatch):
    plans, problem = crowded
    dearest, attempt = max(plans, key=plans.get), Incumbent.attempt

    def one_plan_and_no_more_time(self, x):
        x = np.zeros(len(x))
        x[self.problem.program.integer] = x[self.problem.candidates.built] = dearest
        found = attempt(self, x)
        self.whole = self.share = replace(self.whole, deadline=0.0)
        return found

    monkeypatch.setattr(Incumbent, "attempt", one_plan_and_no_more_time)
    found = search(problem, "exact", Solvers(time_limit=1e3).started())
    assert (found.condition, found.objective) == ("time_limit", pytest.approx(plans[dearest]))
    assert 0 <= found.bound <= min(plans.values()) and problem.holds(found.x)


@pytest.mark.parametrize("seed", range(8))
def test_the_plan_is_the_cheapest_of_all(seed):
    assert_is_the_enumerated_optimum(Mesh.random(seed))


@pytest.mark.parametrize("seed", [7, 8, 12])
def test_valves_save_the_pipes_that_they_can(seed):
    mesh = Mesh.random(seed, candidates=3, valves=2)
    assert mesh.plans() != mesh.plans(positions=(0,))
    assert_is_the_enumerated_optimum(mesh)


@pytest.mark.parametrize("method", ["exact", "sequential", "mpcc"])
def test_the_plan_obeys_a_users_rule_on_pressures(method):
    def own(n, _):
        n.model.add_constraints(n.model["Bus-pressure"].sel(name=["b4", "b5"]).sum("name") >= 125, name="own")

    mesh, rule = Mesh.random(2), lambda p: p[4] + p[5] >= 125
    assert min(mesh.plans(rule).values()) > min(mesh.plans().values())
    assert_is_the_enumerated_optimum(mesh, rule, method=method, extra_functionality=own)


@pytest.mark.parametrize("seed", [1, 5, 6, 7])
def test_one_plan_serves_all_snapshots(seed):
    assert_is_the_enumerated_optimum(Mesh.random(seed, snapshots=10, valves=1, candidates=4))


def test_another_solver_finds_the_same_plan():
    pytest.importorskip("pyscipopt")
    assert_is_the_enumerated_optimum(Mesh.random(8), solver_name="scip")


def test_snapshots_in_steady_state_are_searched_apart_and_keep_their_prices(monkeypatch):
    """An open valve of 50 MW takes a quarter of the flow, which caps that at 200 MW. Closed, 400 MW pass."""
    n = one_pipe([100.0, 350.0, 500.0], hours(3))
    n.add("Bus", "c", carrier="gas", pressure_min=30.0, pressure_max=50.0)
    gg.add_pipes(n, "second", "a", "c", weymouth=10 / 3, p_nom=1e4)
    n.add("Link", "valve", bus0="c", bus1="b", gas_role="valve", p_nom=50.0)
    sizes, attempt = [], Incumbent.attempt
    monkeypatch.setattr(
        Incumbent, "attempt", lambda self, x: sizes.append(len(self.problem.pipes)) or attempt(self, x)
    )
    solve(n)
    assert set(sizes) == {2} and n.links_t.mode["valve"].tolist()[1:] == [0, 0]
    assert n.objective == pytest.approx(850 * GAS_PRICE + 100 * SHEDDING_PRICE)
    assert n.buses_t.marginal_price["b"].to_numpy() == pytest.approx([GAS_PRICE, GAS_PRICE, SHEDDING_PRICE])
    assert n.meta["gasgrid"]["result_kind"] == "proven optimum"


@pytest.mark.parametrize("method", ["exact", "taylor"])
def test_demand_that_no_plan_reaches_is_named_with_its_year(method):
    """Two pipes of W = 10 in a row carry 10·√((50² − 30²)/2) MW, and with a loop on one 10·√(1600/1.25)."""
    n = gas_network({"a": (50, 50), "b": (30, 50), "c": (30, 50)}, hours(1))
    gg.add_pipes(n, ["ab", "bc"], ["a", "b"], ["b", "c"], weymouth=10.0, p_nom=1e4)
    gg.add_pipes(n, "loop", "a", "b", weymouth=10.0, capital_cost=1.0, **CANDIDATE)
    supply(n, "a")
    demand(n, "c", [0.0], firm=True)
    n.set_investment_periods([2030, 2040])
    n.loads_t.p_set["load c"] = [300.0, 390.0]
    assert gg.optimize(n, method=method, multi_investment_periods=True) == ("warning", "infeasible")
    (line,) = [line for line in n.meta["gasgrid"]["diagnosis"] if "lacks" in line]
    assert line.startswith("Bus 'c' lacks") and "2040" in line
    lacking, true = float(line.split()[3]), 390 - 10 * np.sqrt(1280)
    assert lacking == pytest.approx(true, abs=0.01) if method == "exact" else 0 < lacking <= true


@pytest.mark.parametrize("seed", [0, 1])
def test_pipes_lines_and_commitment_are_planned_together_with_linepack(seed):
    def network(built=None):
        n = coupled_plan(seed, snapshots=2)
        n.generators.loc["hydro", ["committable", "p_min_pu", "start_up_cost"]] = True, 0.3, 500.0
        ends = n.links.bus0[["east plant", "west plant"]].tolist()
        for bus, there in zip(ends, built or (1, 1), strict=True):
            size = CANDIDATE | {"capital_cost": 15.0} if built is None else {"p_nom": 1000.0}
            if there:
                gg.add_pipes(n, f"to {bus}", "n0", bus, weymouth=20.0, linepack_per_bar=10.0, **size)
        return n

    least = min(solve(network(built)).objective + 15000 * sum(built) for built in product((0, 1), repeat=2))
    n = solve(network())
    assert n.meta["gasgrid"]["lower_bound"] <= least * (1 + 1e-6) and gg.check(n).ok
    assert n.objective <= least * (1 + 1e-4)


@pytest.mark.parametrize(
    ("case", "cost"), [("A1", 144.45), ("A2", 1687.46), ("gaslib-40-E-25", 41.08)], ids=["A1", "A2", "40-25"]
)
def test_published_optima(reference, case, cost):
    n = solve(gg.read(reference / "data" / "matgas" / f"{case}.m"))
    assert n.objective == pytest.approx(cost, rel=1e-3) and gg.check(n).ok


def test_a_master_is_stopped_once_twice_the_nodes_gain_little(crowded, monkeypatch, caplog):
    monkeypatch.setattr("gasgrid_pypsa.optimization.minlp.heuristics.REPORT_SECONDS", 0)
    best = Solution("optimal", np.zeros(1), objective=100.0)
    watch = Watch(Incumbent(crowded[1], None, Solvers(), Solvers(), best, bound=50.0), nodes=20)
    tree = [(5, 50.0), (10, 60.0), (19, 60.0), (20, 80.0), (39, 80.0), (40, 82.0)]

    with caplog.at_level("INFO", "gasgrid_pypsa"):
        assert [watch(nodes, np.inf, bound) for nodes, bound in tree] == [False] * 5 + [True]

    assert "The best costs 100, with a gap of 50.00 %" in caplog.text


def test_a_stopped_tree_keeps_a_valid_bound():
    random = np.random.default_rng(0)
    weights, ones = random.integers(100, 999, (5, 40)).astype(float), np.ones(40)
    p = Program(
        sp.csr_array(weights),
        -np.inf * ones[:5],
        weights.sum(axis=1) / 2,
        0 * ones,
        ones,
        -weights.mean(axis=0),
        0 * ones,
        ones > 0,
    )

    found = solve_linear(p, Solvers(), watch=lambda nodes, primal, dual: nodes >= 5)

    assert found.condition == "terminated_by_limit" and p.violation(found.x) < 1e-6
    assert solve_linear(p.continuous(), Solvers()).objective - 1e-6 <= found.bound < found.objective


def two_mains(towns):
    """Each town has a valve to a strong main and one to a weak one, both 50 bar at their well.

    A town of 100 MW has √(50² − (100/W)²) bar: 49 behind W = 10, and 30 behind W = 2.5.
    """
    limits = {"well": (50, 50)} | {f"{main} {k}": (1, 50) for main in ("strong", "weak") for k in towns}
    n = gas_network(limits | towns)
    supply(n, "well")
    for main, weymouth in (("strong", 10.0), ("weak", 2.5)):
        ends = [f"{main} {k}" for k in towns]
        gg.add_pipes(n, ends, "well", ends, weymouth=weymouth, p_nom=1000)
        n.add("Link", ends, " valve", bus0=ends, bus1=list(towns), gas_role="valve", p_nom=1000, p_min_pu=-1)
    for town in towns:
        demand(n, town, 100.0, firm=True)
    return n


def test_many_valves_are_set_without_branching(monkeypatch):
    """With both valves open a town has √(50² − 8²) = 49.36 bar, so each range leaves one way to feed it."""
    ranges = [(48.9, 49.1), (29.0, 31.0), (49.3, 49.4)]
    kinds = [0, 1, 2, 1, 0, 2]
    n = two_mains({f"t{k}": ranges[kind] for k, kind in enumerate(kinds)})
    monkeypatch.setattr("gasgrid_pypsa.strategy.ALTERNATING_FROM_MODES", 1)
    monkeypatch.setattr("gasgrid_pypsa.optimization.minlp.heuristics._follow_tangents", lambda *_: None)
    monkeypatch.delattr("gasgrid_pypsa.optimization.minlp.outer_approximation.OuterApproximation")
    n.generators["marginal_cost"] = 0.0  # so that any plan is the best
    flows = solve(n).links_t.p0.iloc[0][[f"weak t{k} valve" for k in range(6)]]
    assert flows.to_numpy() == pytest.approx(np.array([0.0, 100.0, 20.0])[kinds], abs=1e-2) and gg.check(n).ok


def test_many_valves_that_no_setting_serves_are_still_proved_infeasible(monkeypatch):
    monkeypatch.setattr("gasgrid_pypsa.optimization.minlp.alternating.PATIENCE", 3)
    monkeypatch.setattr("gasgrid_pypsa.strategy.ALTERNATING_FROM_MODES", 1)
    n = two_mains({f"t{k}": (49.5, 50.0) if k == 0 else (29.0, 31.0) for k in range(3)})
    assert search(problem_for(n), "exact", Solvers()).condition == "infeasible"
