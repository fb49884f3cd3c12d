"""An error or Ctrl-C leaves the network as it was, and `reset` takes out what a solve put in."""

import _thread
import copy
import threading

import highspy
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import gasgrid_pypsa as gg
from gasgrid_pypsa import compat
from gasgrid_pypsa.optimization.backends import highs
from tests.networks import GAS_PRICE, SHEDDING_PRICE, hours, one_pipe, solve


def rationed(load=(300, 500.0, 100)):
    n = one_pipe(list(load), hours(3), firm=True, linepack_per_bar=2)
    n.loads["rationing_price"] = SHEDDING_PRICE
    return n


def contents(n):
    tables = {(c.name, "static"): c.static.copy() for c in n.components}
    series = {(c.name, key): x.copy() for c in n.components for key, x in c.dynamic.items() if not x.empty}
    return tables | series


def assert_same(n, before):
    assert contents(n).keys() == before.keys()
    for key, frame in contents(n).items():
        assert_frame_equal(frame, before[key], obj=str(key))


CALLS = {
    "optimize": lambda n: gg.optimize(n, linepack=False),
    "taylor": lambda n: gg.optimize(n, method="taylor"),
    "each": gg.optimize_each,
    "rolling": lambda n: gg.optimize_with_rolling_horizon(n, horizon=2),
}


@pytest.mark.parametrize("solved", [False, True])
@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
@pytest.mark.parametrize("call", CALLS)
def test_a_solve_that_is_stopped_while_it_writes_changes_nothing(monkeypatch, call, error, solved):
    def write_and_stop(n):
        write(n)
        raise error

    n, write = solve(rationed()) if solved else rationed(), compat.post_process
    before, meta, objective = contents(n), copy.deepcopy(n.meta), n.is_solved and n.objective
    monkeypatch.setattr(compat, "post_process", write_and_stop)
    with pytest.raises(error):
        CALLS[call](n)
    assert_same(n, before)
    assert (n.meta, n.is_solved and n.objective) == (meta, objective)


def test_ctrl_c_stops_highs():
    """A market split problem of this size would keep HiGHS busy for days."""
    weights, solver = np.random.default_rng(0).integers(0, 100, (8, 70)), highspy.Highs()
    solver.silent()
    chosen = solver.addBinaries(70)
    for row in weights:
        solver.addConstr((chosen * row).sum() == float(row.sum() // 2))
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        highs.run(solver)
    for thread in threading.enumerate():
        if thread.name.endswith("(work)"):
            thread.join()
    assert solver.getModelStatus() == highspy.HighsModelStatus.kInterrupt


def test_after_a_reset_plain_pypsa_does_not_serve_demand_from_our_generators():
    n = solve(rationed())
    n.generators.loc["well a", "p_nom"] = 50.0
    gg.reset(n)
    assert n.optimize(include_objective_constant=False)[1] == "infeasible"


def test_a_reset_gives_back_the_inputs_and_the_same_result():
    n, fresh = rationed(), rationed()
    n.meta["study"] = "mine"
    cost = solve(n).objective
    gg.reset(n)
    assert (n.meta, n.is_solved, compat.model_of(n)) == ({"study": "mine"}, False, None)
    assert contents(n).keys() == contents(fresh).keys()
    for c in fresh.components:
        by_pypsa = ["control", *c.defaults.index[c.defaults.status == "Output"]]  # it picks a slack Generator
        inputs = c.static.columns.difference(by_pypsa)
        assert n.c[c.name].static.columns.equals(c.static.columns)
        assert n.c[c.name].static[inputs].astype(str).to_dict() == c.static[inputs].astype(str).to_dict()
    assert set(n.buses.generator) <= {"", *n.generators.index}
    assert solve(n).objective == pytest.approx(cost)


def test_a_reset_unbuilds_a_candidate_under_scenarios():
    n = one_pipe(600.0, hours(3))
    gg.add_candidate_pipes(n, "new", "a", "b", length=120, cost_per_km={300: 6, 400: 8})
    n.set_scenarios({"mild": 0.5, "cold": 0.5})
    assert solve(n).objective == pytest.approx(3 * 600 * GAS_PRICE + 120 * 6, abs=1)
    gg.reset(n)
    assert n.stores.empty and not n.links.p_nom_opt.any() and n.links_t.p0.empty
    assert solve(n).objective == pytest.approx(3 * 600 * GAS_PRICE + 120 * 6, abs=1)


def test_scenarios_of_other_demand_and_sizes_can_be_solved_again():
    n = rationed()
    n.set_scenarios({"mild": 0.5, "cold": 0.5})
    n.loads_t.p_set["cold", "load b"] *= 1.5
    n.generators.loc[("cold", "well a"), "p_nom"] *= 0.5
    cost = solve(n).objective
    assert solve(n).objective == pytest.approx(cost)
