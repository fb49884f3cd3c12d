"""Linepack against hand calculations.

In `buffer` the pipe is so wide that both ends have one pressure, from 30 to 50 bar. With β = 10 it
is a store of 200 MWh, between 300 and 500 MWh.
"""

import logging

import linopy
import numpy as np
import pandas as pd
import pypsa
import pytest

import gasgrid_pypsa as gg
from tests.networks import demand, gas_network, hours, solve, supply

METHODS = ["exact", "sequential", "taylor"]


def buffer(prices=(10, 50), snapshots=None, load=300.0, **pipe):
    n = gas_network({"a": (30, 50), "b": (30, 50)}, hours(len(prices)) if snapshots is None else snapshots)
    gg.add_pipes(n, "pipe", "a", "b", **{"weymouth": 1e5, "linepack_per_bar": 10.0, "p_nom": 1e4, **pipe})
    supply(n, "a", price=list(prices))
    demand(n, "b", load, firm=True)
    return n


def bought(n):
    return pytest.approx(n.generators_t.p["well a"].tolist(), abs=1e-2)


def with_hook(n, **keywords):
    assert (
        n.optimize(extra_functionality=gg.extra_functionality, include_objective_constant=False, **keywords)[
            0
        ]
        == "ok"
    )
    return n


@pytest.fixture(params=["legacy", "v1"])
def semantics(request):
    with linopy.options:
        linopy.options["semantics"] = request.param
        yield


@pytest.mark.parametrize("method", METHODS)
def test_linepack_moves_gas_to_the_dear_hour(method):
    n = solve(buffer(), method=method)
    assert bought(n) == [500, 100]
    assert n.links_t.linepack["pipe"].tolist() == pytest.approx([500, 300], abs=1e-2)
    assert n.links_t.p0["pipe"].tolist() == pytest.approx([400, 200], abs=1e-2)
    assert n.stores_t.p.to_numpy() == pytest.approx(np.array([[-100, -100], [100, 100]]), abs=1e-2)
    balance = n.statistics.energy_balance(groupby_time=False, groupby="bus", round=None, drop_zero=False)
    assert balance.groupby("bus").sum().abs().max(axis=None) < 1e-4


def test_friction_and_linepack_together():
    # Off peak the load is 0, at peak 500 MW. With b at 30 bar the pipe brings 400 MW, and its half of the
    # linepack given up, 20 · (p − 30) / 4, where p is b's pressure off peak. That is what it took in then:
    # 10 · √(50² − p²) = 5 · (p − 30), so p = 49.08.
    n = gas_network({"a": (50, 50), "b": (30, 50)}, hours(2))
    gg.add_pipes(n, "pipe", "a", "b", weymouth=10, linepack_per_bar=20)
    supply(n, "a")
    demand(n, "b", [0.0, 500.0])
    p = max(np.roots([125, -1500, 22500 - 250000]))
    assert solve(n).buses_t.pressure["b"].tolist() == pytest.approx([p, 30], abs=1e-3)
    assert n.generators_t.p["shed b"].sum() == pytest.approx(100 - 5 * (p - 30), abs=1e-2)


def test_switched_off():
    n = solve(buffer())
    assert bought(solve(n, linepack=False)) == [300, 300]
    assert n.stores.empty
    assert "linepack" not in n.links_t


@pytest.mark.parametrize("method", METHODS)
def test_minimum_and_maximum(method):
    assert bought(solve(buffer(linepack_min=350, linepack_max=400), method=method)) == [350, 250]


def test_unreachable_minimum_is_lowered_with_a_warning(caplog):
    n = buffer(linepack_min=600)
    n.buses.loc["b", "pressure_max"] = 90.0  # but no gas enters above 50 bar
    with caplog.at_level(logging.WARNING):
        assert bought(solve(n)) == [400, 200]
    assert "cannot reach linepack_min in pipes 'pipe'" in caplog.text
    assert n.links.linepack_min["pipe"] == 600
    assert gg.check(n).ok


@pytest.mark.parametrize("method", METHODS)
def test_initial_level_replaces_the_cycle(method):
    n = solve(buffer(linepack_initial=450), method=method)
    assert bought(n) == [350, 100]
    assert gg.check(n).table.ok["bus balances"]


def test_one_snapshot_is_steady_state(caplog):
    n = solve(buffer([10], linepack_initial=500))
    assert bought(n) == [300]
    assert "linepack_initial of pipes 'pipe' has no effect" in caplog.text


@pytest.mark.parametrize("method", METHODS)
def test_uneven_snapshots(method):
    n = buffer([10, 50, 30])
    n.snapshot_weightings = pd.Series([4.0, 2.0, 0.5], n.snapshots)
    assert bought(solve(n, method=method)) == [350, 200, 300]
    assert gg.check(n).table.ok["bus balances"]


DAYS = pd.to_datetime(["2030-01-14 00:00", "2030-01-14 01:00", "2030-07-14 00:00", "2030-07-14 01:00"])


@pytest.mark.parametrize(("snapshots", "cycle"), [(DAYS, "auto"), (DAYS, "day"), (pd.RangeIndex(4), 2)])
def test_representative_days_are_cyclic_each(snapshots, cycle):
    n = buffer([10, 20, 60, 50], snapshots)
    n.snapshot_weightings["objective"] = [100.0, 100, 265, 265]
    assert bought(solve(n, linepack_cycle=cycle)) == [500, 100, 100, 500]
    assert gg.check(n).ok


@pytest.mark.parametrize(
    ("snapshots", "cycle"),
    [
        (DAYS, "period"),
        (
            pd.to_datetime(["2028-02-28 22:00", "2028-02-28 23:00", "2028-03-01 00:00", "2028-03-01 01:00"]),
            "auto",
        ),
    ],
)
def test_one_cycle_on_request_and_across_a_dropped_leap_day(snapshots, cycle):
    assert bought(solve(buffer([10, 20, 60, 50], snapshots), linepack_cycle=cycle)) == [500, 300, 100, 300]


@pytest.mark.parametrize("method", ["exact", "taylor"])
def test_pipes_come_and_go_with_the_periods(method):
    snapshots = pd.MultiIndex.from_product([[2030, 2040, 2050], hours(2)])
    n = buffer([10, 50] * 3, snapshots, build_year=2000, lifetime=45, transport_cost=1.0)
    gg.add_pipes(n, "new", "b", "a", weymouth=1e5, linepack_per_bar=2.5, build_year=2040, transport_cost=1.0)
    n.investment_period_weightings["objective"] = [3.0, 2.0, 1.0]
    solve(n, method=method, multi_investment_periods=True)
    assert bought(n) == [500, 100, 550, 50, 350, 250]
    assert n.objective == pytest.approx(3 * 10600 + 2 * 8600 + 16600, rel=1e-5)
    assert n.links_t.linepack["pipe"].tolist() == pytest.approx([500, 300, 500, 300, 0, 0], abs=1e-2)
    assert n.buses_t.marginal_price["a"].tolist() == pytest.approx([10, 50] * 3, rel=1e-3)
    assert gg.check(n).table.ok["bus balances"]


def test_each_period_starts_from_the_initial_level(semantics):
    snapshots = pd.MultiIndex.from_product([[2030, 2040], hours(2)])
    n = buffer([10, 50] * 2, snapshots, linepack_initial=450, transport_cost=1.0, boost_max=1.0001)
    solve(n, multi_investment_periods=True)
    assert n.generators_t.p["well a"].tolist() == pytest.approx([350, 100] * 2, abs=0.1)
    assert gg.check(n).ok


@pytest.mark.parametrize("method", ["exact", "taylor"])
def test_each_scenario_has_its_own_linepack(method, semantics, tmp_path):
    n = buffer(transport_cost=1.0)
    n.loads["rationing_price"] = 900.0
    n.set_scenarios({"wide": 0.25, "narrow": 0.75})
    n.links.loc[("narrow", "pipe"), "linepack_per_bar"] = 5.0
    solve(n, method=method)
    assert n.objective == pytest.approx(0.25 * 10600 + 0.75 * 14600, rel=1e-5)
    assert n.links_t.linepack["narrow", "pipe"].tolist() == pytest.approx([250, 150], abs=1e-2)
    gg.write(n, tmp_path / "n.nc")
    again = gg.read(tmp_path / "n.nc")
    assert gg.check(again).table.ok["bus balances"]
    assert solve(again, method=method).objective == pytest.approx(n.objective, rel=1e-7)


def test_transport_cost_counts_in_the_risk_term():
    n = buffer([10], transport_cost=1.0)
    n.set_scenarios({"mild": 0.5, "cold": 0.5})
    n.loads.loc[("cold", "load b"), "p_set"] = 500.0
    n.set_risk_preference(alpha=0.5, omega=0.5)
    assert solve(n).objective == pytest.approx(11 * (0.5 * 400 + 0.5 * 500), rel=1e-6)


@pytest.mark.parametrize("step", [gg.prepare, solve])
def test_plain_pypsa_gains_no_storage(step):
    n = buffer(linepack_initial=500)
    step(n)
    n.stores["e_initial"] = 250.0
    n.optimize(include_objective_constant=False)
    assert bought(n) == [300, 300]


def test_bare_hook(semantics):
    n = buffer()
    gg.prepare(n, method="taylor")
    assert bought(with_hook(n)) == [500, 100]


ROLLING = [50, 10, 20, 60, 40]


@pytest.mark.parametrize(
    ("window", "expected"),
    [({"horizon": 3, "overlap": 2}, [200, 500, 300, 100, 300]), ({"horizon": 2}, [200, 300, 500, 100, 300])],
)
def test_rolling_horizon_carries_linepack_over(window, expected):
    n = buffer(ROLLING, linepack_initial=400)
    assert gg.optimize_with_rolling_horizon(n, **window) == ("ok", "optimal")
    assert bought(n) == expected
    assert n.meta["gasgrid"]["objective"] == pytest.approx(np.dot(expected, ROLLING), rel=1e-5)
    assert (n.meta["gasgrid"]["result_kind"], n.meta["gasgrid"]["lower_bound"]) == ("feasible", None)
    assert gg.check(n).ok
    n.generators_t.p.iloc[4, 0] += 1
    assert not gg.check(n).ok


def test_pypsas_own_rolling_horizon_carries_linepack_over():
    n = buffer(ROLLING)
    gg.prepare(n)
    n.optimize.optimize_with_rolling_horizon(
        horizon=2, extra_functionality=gg.extra_functionality, include_objective_constant=False
    )
    # The first window is cyclic and ends full; the second empties the pipe; the third finds it empty.
    assert bought(n) == [100, 500, 300, 100, 300]
    assert gg.check(n).table.ok["bus balances"]
    assert not n.stores.e_initial.any()


@pytest.mark.parametrize("part", ["e_cyclic", "e_sum_max", "linepack cycles"])
def test_rolling_horizon_refuses_what_spans_its_windows(part):
    n = buffer([10, 20, 60, 50], DAYS if part == "linepack cycles" else None)
    n.add("Store", "cavern", bus="a", e_nom=10, e_cyclic=part == "e_cyclic")
    n.generators["e_sum_max"] = 600.0 if part == "e_sum_max" else np.inf
    with pytest.raises(gg.InputError, match=part):
        gg.optimize_with_rolling_horizon(n, horizon=3)


def test_some_snapshots_are_a_cycle_of_their_own():
    n = buffer(ROLLING)
    solve(n, snapshots=n.snapshots[2:4])
    assert n.generators_t.p["well a"].iloc[2:4].tolist() == pytest.approx([500, 100], abs=1e-2)
    assert gg.check(n).ok
    assert "Only the 2 of 5 snapshots" in str(gg.check(n))


@pytest.mark.parametrize("suffix", ["nc", "csv"])
def test_solving_a_saved_result_adds_nothing(tmp_path, suffix):
    n = buffer(weymouth=[30, 40], boost_max=1.1, linepack_min=[np.nan, 330])
    n.loads["rationing_price"] = 900.0
    n.add("Store", "cavern", bus="a", e_nom=10, e_cyclic=True)
    n.add("Link", "plain", bus0="a", bus1="b", p_nom=1)
    solve(n)
    path = tmp_path / f"n.{suffix}"
    (n.export_to_netcdf if suffix == "nc" else n.export_to_csv_folder)(path)
    again = pypsa.Network(path)
    assert again.meta == n.meta
    for column in ("linepack", "boost", "pressure_error", "weymouth", "linepack_min"):
        np.testing.assert_allclose(again.links_t[column], n.links_t[column])
    assert gg.check(again).ok
    solve(solve(again))
    assert again.objective == pytest.approx(n.objective, rel=1e-8)
    for component in ("Store", "Generator", "Carrier"):
        assert list(again.c[component].static.index) == list(n.c[component].static.index)
