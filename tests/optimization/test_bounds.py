"""Stronger bounds: no physical point is cut off, and each bound lies between the last and the cost."""

import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from typer.testing import CliRunner

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli import app
from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.weymouth import Weymouth
from gasgrid_pypsa.model.roles import Tags
from gasgrid_pypsa.optimization.decomposition.lagrangian import split
from gasgrid_pypsa.optimization.nlp import exact
from gasgrid_pypsa.optimization.nlp.multistart import multistart
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.presolve import solve_presolved
from gasgrid_pypsa.optimization.problem import Problem
from gasgrid_pypsa.optimization.program import Program, Solution, gap
from gasgrid_pypsa.optimization.relaxation.bound_tightening import Minimiser
from gasgrid_pypsa.optimization.relaxation.dual_bound import by_envelope, by_scip
from gasgrid_pypsa.optimization.relaxation.envelope import Refinement
from gasgrid_pypsa.optimization.relaxation.lifted import Lifted, lines_below, pressure_ratios
from gasgrid_pypsa.optimization.search import search
from tests.networks import demand, gas_network, hours, one_pipe, random_mesh, solve, supply

LEVELS = [(30.0, 100.0, 5000.0), (1.03, 1.06, 0.05), (2.0, 16.0, 40.0)]


def program(matrix, row_lower, row_upper, lower, upper, cost):
    arrays = (np.array(values, float) for values in (row_lower, row_upper, lower, upper, cost))
    return Program(
        sp.csr_array(np.array(matrix, float)), *arrays, np.zeros(len(cost)), np.zeros(len(cost), bool)
    )


def problem_of(p, pipes, state=1):
    rows, columns = p.shape
    return Problem(p, Nonlinear(pipes), Tags.blank(0).extended(columns, state), Tags.blank(rows))


def planted(seed, size=5):
    """A mesh built around a point that obeys the law exactly. Columns: pressures, flows, injections."""
    rng = np.random.default_rng(seed)
    low, high, flow = LEVELS[seed % 3]
    inlet, outlet = np.array([(rng.integers(i), i) for i in range(1, size)] + [(1, 4), (2, 3), (0, 4)]).T
    count, pressure = len(inlet), rng.uniform(low, high, size)
    head = 1 + rng.uniform(-0.02, 0.02, count) * (1 - low / high)
    weymouth = flow / np.sqrt(high**2 - low**2) * 10 ** rng.uniform(-0.7, 0.7, count)
    square = (pressure[inlet] / head) ** 2 - (pressure[outlet] * head) ** 2
    q = weymouth * np.sign(square) * np.sqrt(abs(square))
    incidence = (np.eye(size)[inlet] - np.eye(size)[outlet]).T
    x = np.concatenate([pressure, q, incidence @ q])
    most = weymouth * np.sqrt(1.1 * (high**2 - low**2))
    reverse = np.where((q > 0) & (rng.random(count) < 0.3), 0, most)
    reach = flow * rng.uniform(0.05, 1, size)
    lower = np.concatenate([np.full(size, low), -reverse, x[-size:] - reach])
    upper = np.concatenate([np.full(size, high), most, x[-size:] + reach])
    if seed % 2:
        lower[0] = upper[0] = x[0]
    ratio = np.zeros(len(x))
    ratio[[1, 2]] = 1, -pressure[1] / pressure[2]
    matrix = np.vstack([np.hstack([np.zeros((size, size)), incidence, -np.eye(size)]), ratio])
    cost = np.append(np.zeros(size + count), rng.uniform(1, 100, size))
    p = program(matrix, [0] * size + [-np.inf], np.zeros(size + 1), lower, upper, cost)
    p = replace(p, constant=500 * flow, curvature=(cost > 0) * (seed % 4 == 3) * 20 / flow)
    limits = lower[inlet], upper[inlet], lower[outlet], upper[outlet], most, reverse
    ends = size + np.arange(count), inlet, outlet
    return p, Weymouth(*ends, weymouth, 1 / head, head, *limits, np.full(count, flow), np.arange(count)), x


def test_the_lines_lie_below_the_curve_and_meet_it_at_both_ends():
    rng = np.random.default_rng(0)
    low, high = np.sort(rng.choice([-3, -1, -0.1, 0, 0.2, 1, 5], (2, 300)), axis=0)
    owner, slope, intercept = lines_below(low, high, rng.normal(size=300))
    v = np.linspace(low, high, 101)
    envelope = np.full(v.shape, -np.inf)
    np.maximum.at(envelope.T, owner, (slope * v[:, owner] + intercept).T)
    assert (envelope <= v * abs(v) + 1e-12).all()
    assert envelope[[0, -1]] == pytest.approx((v * abs(v))[[0, -1]])


@pytest.mark.parametrize("seed", range(12))
def test_tightening_keeps_a_physical_point_at_the_cutoff(seed):
    p, pipes, x = planted(seed)
    lifted = Lifted.of(p, pipes)
    point = lifted.lift(x)
    assert lifted.program.objective(point) == pytest.approx(p.objective(x))
    assert lifted.original(point) == pytest.approx(x)
    boxes = list(Refinement(np.zeros(len(point)), p.objective(x), Solvers()).tightened(lifted))
    for box in boxes:
        assert box.lifted.envelope(point / 2).violation(point) < 1e-9
    first, last = ((q.upper - q.lower)[lifted.base].sum() for q in (lifted.program, boxes[-1].lifted.program))
    assert last < first


@pytest.mark.parametrize("seed", range(8))
def test_the_bounds_rise_to_the_global_optimum(seed):
    pytest.importorskip("pyscipopt")
    p, pipes, x = planted(seed)
    if seed % 3 == 0:
        p = replace(p, integer=np.arange(len(x)) == len(x) - 1)
    simple = search(problem_of(p, pipes), "exact", Solvers())
    envelope = by_envelope(problem_of(p, pipes), simple, Solvers())
    proof = by_scip(problem_of(p, pipes), replace(simple, bound=-np.inf), Solvers(), exact.solve)
    # From the planted point the cutoff is far above the optimum, and cannot hide a bound that is too high.
    start = Solution("optimal", x, objective=p.objective(x))
    loose = by_envelope(problem_of(p, pipes), start, Solvers())
    assert simple.bound <= envelope.bound
    assert max(envelope.bound, loose.bound) <= proof.objective + 1e-6 * abs(proof.objective)
    assert gap(proof.objective, proof.bound) < 1e-5
    assert proof.objective <= simple.objective
    assert pipes.holds(proof.x).all()


def test_the_pieces_cost_what_the_whole_does_at_any_duals():
    p, pipes, x = planted(3)
    rng = np.random.default_rng(0)
    state = rng.integers(3, size=len(x))
    state[pipes.columns] = 1
    pieces = list(split(problem_of(p, pipes, state), rng.normal(size=p.shape[0])))
    costs = [piece.program.objective(x[piece.columns]) for piece in pieces]
    assert p.constant + sum(costs) == pytest.approx(p.objective(x))
    assert sum(piece.program.shape[0] for piece in pieces) == p.shape[0]
    assert sum(len(piece.problem.pipes) for piece in pieces) == len(pipes)
    for piece in pieces:
        assert (
            max(piece.program.violation(x[piece.columns]), piece.problem.pipes.error(x[piece.columns])) < 1e-9
        )


def test_a_boost_is_found_as_two_ratios():
    """Columns: the bus's pressure, the raised one, and the boost of at most a half."""
    p = program([[-1, 1, -1], [-0.5, 0, 1]], [0, -np.inf], [0, 0], [30, 30, 0], [50, 75, np.inf], [0, 0, 0])
    assert sorted(zip(*pressure_ratios(p, np.arange(2)), strict=True)) == [(0, 1, 1, 0), (1, 0, 1.5, 0)]


def test_linopy_gives_the_same_least_value_as_the_warm_start():
    p, pipes, x = planted(0)
    lifted = Lifted.of(p, pipes)
    lp = lifted.envelope(lifted.lift(x))
    routes = Solvers(), Solvers(linopy_keywords={"io_api": "direct"})
    direct, through = (Minimiser(lp, solvers).minimise(lp.cost) for solvers in routes)
    assert direct.bound == pytest.approx(lp.cost @ direct.x)
    assert through.bound == pytest.approx(direct.bound)


def two_valleys():
    """One pipe from 50 bar. Flow costs 1 and the outlet pressure 10, so both ends are local optima."""
    values = (0, 1, 2, 10.0, 1.0, 1.0, 50.0, 50.0, 20.0, 50.0, 1e3, 0.0, 300.0, 0)
    p = program([[1, 0, 0]], [10], [400], [0, 50, 20], [1e3, 50, 50], [1, 0, 10])
    return p, Weymouth(*(np.array([value]) for value in values))


@pytest.mark.parametrize("known", [True, False])
def test_scip_finds_what_the_local_search_missed_with_true_prices(known):
    pytest.importorskip("pyscipopt")
    p, pipes = two_valleys()
    local = Solution("optimal", np.array([400.0, 50, 30]), objective=700.0)
    assert pipes.holds(local.x).all()
    found = by_scip(
        problem_of(p, pipes), local if known else Solution("locally_infeasible"), Solvers(), exact.solve
    )
    outlet = np.sqrt(50**2 - 1)
    assert found.condition == "optimal"
    assert (found.objective, found.bound) == pytest.approx((10 + 10 * outlet,) * 2, rel=1e-5)
    assert found.duals == pytest.approx([1 - 1 / outlet], rel=1e-4)


def test_several_starts_leave_a_poor_local_optimum_and_show_both():
    local = Solution("optimal", np.array([400.0, 50, 30]), objective=700.0, bound=0.0)

    found = multistart(problem_of(*two_valleys()), local, exact.solve, Solvers(), starts=8)

    least = 10 + 10 * np.sqrt(50**2 - 1)
    assert found.objective == pytest.approx(least) and len(found.start_costs) == 8
    assert {round(cost, 2) for cost in found.start_costs[1:]} == {round(least, 2), 700}


def test_starts_that_agree_show_that_a_wide_gap_is_the_bounds():
    n = solve(random_mesh(1), starts=3)

    record = n.meta["gasgrid"]
    assert record["gap"] > 0.3 and record["start_spread"] < 1e-5 and len(record["start_costs"]) == 3
    assert solve(n, bound="envelope").meta["gasgrid"]["gap"] < 1e-3
    assert "start_costs" not in n.meta["gasgrid"]
    for refuses in (
        gg.optimize_each,
        gg.optimize_with_rolling_horizon,
        partial(gg.optimize, method="taylor"),
    ):
        with pytest.raises(gg.InputError, match="starts"):
            refuses(n, starts=3)


def test_a_time_limit_leaves_a_valid_bound():
    p, pipes, x = planted(0)
    optimum = solve_presolved(p, Nonlinear(pipes), Solvers(), exact.solve, x)
    start, began = Solution("optimal", x, objective=p.objective(x), bound=-1e9), time.monotonic()
    found = by_envelope(problem_of(p, pipes), start, Solvers(time_limit=0.03).started())
    assert time.monotonic() - began < 1
    assert -1e9 <= found.bound <= optimum.objective


@pytest.mark.parametrize(("level", "small"), [((30.0, 70.0, 1000.0), 0), ((1.03, 1.06, 0.05), 150)])
def test_the_envelope_narrows_the_gap_with_linepack_and_boost(level, small, monkeypatch):
    """With no model counted as small, the bound is the sum over the snapshots."""
    monkeypatch.setattr("gasgrid_pypsa.strategy.WHOLE_ENVELOPE_UP_TO_EQUATIONS", small)
    records = {}
    for bound in ("simple", "envelope"):
        n = random_mesh(1, 2, *level)
        n.links.loc["p1", "boost_max"] = 1 + (level[1] - level[0]) / level[1] / 4
        records[bound] = solve(n, bound=bound).meta["gasgrid"]
    assert records["envelope"]["objective"] == pytest.approx(records["simple"]["objective"])
    assert records["envelope"]["gap"] < records["simple"]["gap"] / 5


def test_the_command_proves_an_optimum(tmp_path):
    pytest.importorskip("pyscipopt")
    gg.write(random_mesh(2), tmp_path / "in.nc")
    arguments = ["solve", str(tmp_path / "in.nc"), "-o", str(tmp_path / "out.nc"), "--bound", "global"]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    n = gg.read(tmp_path / "out.nc")
    assert n.meta["gasgrid"]["gap"] < 1e-5
    assert gg.check(n).ok
    assert n.buses_t.marginal_price.notna().all(axis=None)


def test_the_envelope_proves_that_a_loop_cannot_carry_its_load():
    """Equal pipes share the flow equally, so a cap of 100 MW on one holds both to 200."""
    n = gas_network({"a": (30, 70), "b": (30, 70)})
    gg.add_pipes(n, ["narrow", "wide"], "a", "b", weymouth=10.0, p_nom=[100.0, 1000.0])
    supply(n, "a")
    demand(n, "b", 210.0, firm=True)
    assert gg.optimize(n.copy()) == ("warning", "locally_infeasible")
    assert gg.optimize(n, bound="envelope") == ("warning", "infeasible")


def test_scip_proves_infeasibility():
    pytest.importorskip("pyscipopt")
    p, pipes = two_valleys()
    p = p.with_rows(sp.csr_array([[1.0, 0, 10]]), -np.inf, 505)
    assert (
        by_scip(problem_of(p, pipes), Solution("locally_infeasible"), Solvers(), exact.solve).condition
        == "infeasible"
    )


@pytest.mark.parametrize("method", ["taylor", "stepwise", "soc", "transport"])
def test_a_method_that_is_its_own_bound_refuses_another(method):
    with pytest.raises(gg.InputError, match="`bound` only with"):
        gg.optimize(one_pipe(), method=method, bound="envelope")


def test_what_cannot_be_proved_is_refused(monkeypatch):
    with pytest.raises(gg.InputError, match="rolling horizon has no lower bound"):
        gg.optimize_with_rolling_horizon(one_pipe(), bound="envelope")
    with pytest.raises(gg.InputError, match="at most 150 pipes times snapshots, and this model has 151"):
        gg.optimize(one_pipe(snapshots=hours(151)), bound="global")
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(gg.InputError, match=r"pip install pyscipopt"):
        gg.optimize(one_pipe(), bound="global")


@pytest.mark.parametrize("bound", ["envelope", "global"])
def test_stronger_bounds_hold_with_an_output_curve(bound):
    """The pipe brings 400 MW, of which the plant makes 0.6 · 400 − 0.00025 · 400² = 200 MW."""
    n = one_pipe(0.0, firm=True)
    n.add("Bus", "c", carrier="gas", pressure_min=30.0, pressure_max=50.0)
    gg.add_pipes(n, "on", "b", "c", weymouth=10 * np.sqrt(2))
    n.links.loc["pipe", "weymouth"] = 10 * np.sqrt(2)
    n.add("Bus", "grid")
    curve = {"efficiency": 0.45, "output_linear": 0.6, "output_quadratic": -0.00025}
    n.add("Link", "plant", bus0="c", bus1="grid", p_nom=600, **curve)
    n.add("Generator", "oil", bus="grid", p_nom=300, marginal_cost=100)
    n.add("Load", "town", bus="grid", p_set=300.0)
    record = solve(n, bound=bound).meta["gasgrid"]
    assert [record["objective"], record["lower_bound"]] == pytest.approx([400 * 10 + 100 * 100] * 2, rel=1e-4)
