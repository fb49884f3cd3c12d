"""A horizon in windows, against the same horizon solved whole."""

from dataclasses import replace

import numpy as np
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.optimization.decomposition.windows import stitch
from gasgrid_pypsa.optimization.decomposition.windows.layout import lay_out
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.optimization.program import Solution
from gasgrid_pypsa.optimization.tasks import Runner, Task
from tests.networks import hours, one_pipe, random_mesh, solve

WINDOWS = {"window": 12, "overlap": 4}


def seasonal(firm=False):
    """A store must carry cheap gas to the second half, and a cheaper well has a limit over the horizon."""
    n = one_pipe(
        300 + 120 * np.tile([-1, 0, 1, 0], 6), hours(24), firm=firm, source=(40, 50), linepack_per_bar=8.0
    )
    n.generators_t.marginal_cost["well a"] = np.repeat([10.0, 30.0], 12)
    n.add("Store", "cavern", bus="a", e_nom=1500.0, e_cyclic=True)
    n.add("Generator", "quota", bus="a", p_nom=100.0, marginal_cost=5.0, e_sum_max=900.0)
    return n


@pytest.fixture(scope="module")
def whole():
    return solve(seasonal(), window="whole")


@pytest.mark.parametrize("seed", range(20))
def test_windows_and_joins_cover_each_snapshot_once(seed):
    rng = np.random.default_rng(seed)
    starts = np.append(True, rng.random(rng.integers(1, 400)) < rng.choice([0, 0.01, 0.2]))
    overlap = int(rng.integers(1, 25))
    windows = lay_out(starts, 2 * overlap + int(rng.integers(1, 100)), overlap)
    assert sorted(np.concatenate([window.core for window in windows])) == list(range(len(starts)))
    cycle = np.cumsum(starts)
    assert all(len(set(window.span)) == len(window.span) for window in windows)
    assert all(len(window.core) for window in windows)
    assert all(len(set(cycle[window.core])) == 1 for window in windows if window.is_join)


def test_the_stitched_result_is_one_physical_result_and_resumes(whole, tmp_path, monkeypatch):
    n = solve(seasonal(), **WINDOWS, checkpoints=tmp_path)
    record = n.meta["gasgrid"]
    assert gg.check(n).ok and record["windows"] == 2 and record["result_kind"] != "local optimum"
    assert record["lower_bound"] <= whole.objective * (1 + 1e-7) <= n.objective * (1 + 2e-7)
    assert n.objective == pytest.approx(whole.objective, rel=0.01) and record["gap"] < 0.1
    assert n.generators_t.p["quota"].sum() == pytest.approx(900, rel=1e-6)
    level, released = n.stores_t.e["cavern"].to_numpy(), n.stores_t.p["cavern"].to_numpy()
    assert level.max() == pytest.approx(1500) and np.roll(level, 1) - level == pytest.approx(
        released, abs=1e-4
    )
    assert n.buses_t.marginal_price["a"].iloc[[6, 18]].tolist() == pytest.approx([10, 30], abs=1e-3)

    files = sorted(tmp_path.iterdir(), key=lambda path: path.stat().st_size)
    files[0].write_bytes(files[0].read_bytes()[:100])  # a bound, as if killed while it wrote
    monkeypatch.setattr(stitch, "solve_presolved", None)  # so no window can be solved again
    assert solve(seasonal(), **WINDOWS, checkpoints=tmp_path).meta["gasgrid"] == record


def test_two_processes_give_the_result_of_one():
    one, two = (solve(random_mesh(0, 24), **WINDOWS, cores=cores) for cores in (1, 2))
    assert gg.check(two).ok and two.buses_t.pressure.equals(one.buses_t.pressure)


def test_a_window_that_fails_is_solved_with_its_neighbours():
    n = one_pipe(
        np.repeat([50.0, 100, 100, 150], 6), hours(24), firm=True, source=(30, 50), linepack_per_bar=20.0
    )
    n.generators.loc["well a", "p_nom"] = 100.0  # so the first half must pack the gas that the second lacks
    solve(n, **WINDOWS)
    assert gg.check(n).ok and np.ptp(n.links_t.linepack["pipe"]) == pytest.approx(300, abs=0.01)


def test_an_hour_without_a_solution_is_named():
    n = seasonal(firm=True)
    n.loads_t.p_set.iloc[17] = 2000.0
    assert gg.optimize(n, **WINDOWS) == ("warning", "infeasible")
    assert any("'b'" in line and "17:00" in line for line in n.meta["gasgrid"]["diagnosis"])


@pytest.mark.parametrize(
    "case", ["capacity", "commitment", "ramps", "initial", "periods", "scenarios", "days", "valve"]
)
def test_what_else_ties_snapshots_stays_coordinated(case):
    def network():
        n = seasonal()
        if case == "capacity":
            n.stores.loc["cavern", ["e_nom_extendable", "capital_cost"]] = True, 5.0
        elif case == "commitment":
            n.generators.loc["quota", ["committable", "p_min_pu", "min_up_time"]] = True, 0.5, 3
        elif case == "ramps":
            n.generators.loc["quota", ["ramp_limit_up", "ramp_limit_down"]] = 0.2
        elif case == "valve":
            n.add("Bus", "c", carrier="gas", pressure_min=30.0, pressure_max=50.0)
            n.add("Link", "valve", bus0="b", bus1="c", gas_role="valve", p_nom=100.0, p_min_pu=-1.0)
            n.add("Load", "beyond", bus="c", p_set=5.0)
        elif case == "initial":
            n.links["linepack_initial"] = 340.0
        elif case == "periods":
            n.set_investment_periods([2030, 2040])
        elif case == "scenarios":
            n.set_scenarios({"a": 0.5, "b": 0.5})
        return n

    options = {
        "multi_investment_periods": case == "periods",
        "linepack_cycle": 4 if case == "days" else "auto",
    }
    best, n = solve(network(), **options), solve(network(), **WINDOWS, **options)
    assert gg.check(n).ok and n.meta["gasgrid"]["windows"] > 1
    assert n.meta["gasgrid"]["lower_bound"] <= best.objective * (1 + 1e-6)
    assert n.objective == pytest.approx(best.objective, rel=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"window": 48},
        {"window": 100, "method": "taylor"},
        {"window": 100, "bound": "envelope"},
        {"cores": 0},
        {"window": "whole", "checkpoints": "x"},
    ],
)
def test_options_that_cannot_be_honoured_are_refused(whole, options):
    with pytest.raises(gg.InputError, match=r"window|cores"):
        gg.optimize(whole, **options)


def test_a_capacity_that_holds_no_pressure_is_chosen_anew():
    """Each pipe carries 400 MW by itself, but the two in a row only 283. The guide builds nothing."""
    n = one_pipe(np.full(24, 0.0), hours(24), firm=True, source=(30, 50))
    n.add("Bus", "c", carrier="gas", pressure_min=30.0, pressure_max=50.0)
    gg.add_pipes(n, "on", "b", "c", weymouth=10.0, p_nom=1000.0)
    n.add("Load", "far", bus="c", p_set=350.0)
    n.add("Generator", "lng", bus="c", p_nom_extendable=True, capital_cost=100.0, marginal_cost=50.0)
    solve(n, **WINDOWS)
    assert gg.check(n).ok and n.generators.p_nom_opt["lng"] == pytest.approx(350 - 400 / 2**0.5, abs=0.01)
    assert "windows" not in n.meta["gasgrid"]


def test_a_window_that_stops_early_marks_the_result(monkeypatch):
    exact = stitch.solve_presolved
    monkeypatch.setattr(
        stitch, "solve_presolved", lambda *all: replace(exact(*all), condition="iteration_limit")
    )
    assert gg.optimize(seasonal(), **WINDOWS) == ("ok", "iteration_limit")


def test_each_task_leaves_time_for_those_after_it():
    tasks = [Task(k, lambda solvers: Solution("optimal", bound=solvers.share), ()) for k in range(4)]
    shares = [found.bound for _, found in Runner(Solvers()).run("Windows", tasks, len(tasks))]
    assert shares == [1 / 4, 1 / 3, 1 / 2, 1]
