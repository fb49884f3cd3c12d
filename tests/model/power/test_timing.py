"""When to build. A period of the corridor costs 10 per MW sent, 100 per MW not sent, and 1000 per line."""

import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.analysis.summary import describe
from tests.power_grids import WEIGHTS, add_candidate, corridor


def solve(n, **keywords):
    assert gg.optimize(n, **({"multi_investment_periods": True} | keywords)) == ("ok", "optimal")
    return n.objective


def inputs(n):
    defaults = n.c["Line"].defaults
    results = [*defaults.index[defaults.status == "Output"], "build_period", "v_nom", "carrier"]
    return n.lines.drop(columns=results, errors="ignore").assign(candidate=n.lines.candidate.eq(True))


def test_the_lifetime_counts_from_the_period_chosen_also_after_a_round_trip(tmp_path):
    n = corridor([50, 200, 150], lifetime=10)
    before, cost = inputs(n), np.dot(WEIGHTS, [500, 2000 + 1000, 1000 + 5000])
    assert solve(n) == pytest.approx(cost)
    assert gg.plan(n).iloc[:, :9].values.tolist() == [["Line", "new", "A", "B", 2040, 100, 1, 2050, ""]]
    assert gg.plan(n).cost.item() == pytest.approx(WEIGHTS[1] * 1000)
    gg.write(n, tmp_path / "result.nc")
    n.export_to_csv_folder(tmp_path / "result")
    for again in (gg.read(tmp_path / "result.nc"), gg.read(tmp_path / "result")):
        pd.testing.assert_frame_equal(gg.plan(again), gg.plan(n))
        assert gg.check(again)
        assert solve(again) == pytest.approx(cost)
        pd.testing.assert_frame_equal(inputs(again), before, check_like=True, check_dtype=False)


def test_the_bare_hook(tmp_path):
    n = corridor([200, 200, 200], lifetime=12, build_year=2031)
    before = inputs(n)
    keywords = {"extra_functionality": gg.extra_functionality, "multi_investment_periods": True}
    gg.prepare(n)
    gg.write(n, tmp_path / "prepared.nc")
    n = gg.read(tmp_path / "prepared.nc")
    n.optimize(**keywords, include_objective_constant=False)
    with pytest.raises(gg.InputError, match="finalize"):
        gg.plan(n)
    gg.finalize(n)
    assert n.objective == pytest.approx(np.dot(WEIGHTS, [11000, 3000, 3000]))
    assert n.lines.build_period.new == 2040
    assert gg.check(n)
    pd.testing.assert_frame_equal(inputs(n), before, check_like=True, check_dtype=False)
    with pytest.raises(gg.InputError, match=r"'new'.*gg\.prepare"):
        n.optimize(**keywords, include_objective_constant=False)


def test_identical_candidates_follow_each_other_when_the_old_line_retires():
    n = corridor([100, 100, 100], lifetime=10)
    add_candidate(n, "twin", "A", "B", 100, 1000, x=0.001, lifetime=10)
    n.lines.loc["old", ["build_year", "lifetime"]] = [2000, 40]
    assert solve(n) == pytest.approx(np.dot(WEIGHTS, [1000, 2000, 2000]))
    assert gg.plan(n).set_index("name").period.to_dict() == {"new": 2040, "twin": 2050}


def test_an_overnight_cost_is_spread_over_the_true_lifetime():
    n = corridor([50, 200, 200], lifetime=20, cost=0, overnight_cost=1e6, discount_rate=0.05)
    yearly = 1e6 * 100 * 0.05 / (1 - 1.05**-20) / 8760
    assert solve(n) == pytest.approx(np.dot(WEIGHTS, [500, 2000 + yearly, 2000 + yearly]))


def test_without_multi_investment_periods_it_is_built_first_and_paid_once():
    n = corridor([50, 200, 200])
    assert solve(n, multi_investment_periods=False) == pytest.approx(4500 + 1000)
    assert n.lines.build_period.new == 2030


def test_some_periods_alone():
    n = corridor([200, 200, 200], lifetime=10)
    assert solve(n, snapshots=n.snapshots[1:]) == pytest.approx(np.dot(WEIGHTS[1:], [3000, 11000]))
    assert gg.check(n)


@pytest.mark.parametrize("form", ["cycles", "ptdf"])
def test_one_plan_serves_all_scenarios(form):
    """The line saves 9000 in the rare scenario from 2040 on, and in the likely one only in 2050."""
    n = corridor([100, 100, 200], lifetime=30, s_nom=10)
    n.set_scenarios({"likely": 0.95, "rare": 0.05})
    n.loads_t.p_set["rare", "town"] = [100.0, 200.0, 200.0]
    n.lines.loc[("rare", "new"), "capital_cost"] = 30.0
    cost = np.dot(WEIGHTS, [1000, 0.95 * 1000 + 0.05 * 11000, 2000 + 0.95 * 1000 + 0.05 * 3000])
    assert solve(n, line_formulation=form) == pytest.approx(cost)
    assert gg.plan(n).period.tolist() == [2050]
    assert gg.check(n)


def test_partial_retirement_follows_equation_13_and_says_that_it_is_not_physical(caplog):
    """With 60 % left the line carries 60 MW, and up to max(0.4, M·0.4⁴) · 100 MW of virtual flow."""
    n = corridor([200, 200, 50], lifetime=16)
    cost = np.dot(WEIGHTS, [3000, 1600 + 4000 + 600, 500])
    assert solve(n, partial_retirement=True) == pytest.approx(cost)
    record = n.meta["gasgrid"]
    assert (record["result_kind"], record["gap"]) == ("relaxed", None)
    assert record["max_flow_error"] == pytest.approx(20)
    assert "partial_retirement" in caplog.text
    assert "20 MW from the DC power flow" in describe(n)
    assert not gg.check(n).table.ok["DC power flow"]


@pytest.mark.parametrize(("big_m", "virtual"), [(10, 50 * 10 * 0.5**4), (2, 50 * 0.5)])
def test_both_terms_of_equation_13(big_m, virtual):
    """Half is left of a 50 MW line, so the old one carries 25 MW and the virtual flow."""
    n = corridor([0, 0, 200], size=50, cost=0, lifetime=5, build_year=2050, s_nom_min=1, big_m=big_m)
    solve(n, partial_retirement=True)
    assert n.lines_t.p0.iloc[-1].tolist() == pytest.approx([25 + virtual, 25])


@pytest.mark.parametrize("extendable", [False, True])
def test_partial_retirement_derates_the_other_lines(extendable):
    n = corridor([100, 100, 100], cost=1e6)
    n.lines.loc["old", ["build_year", "lifetime", "s_nom_extendable", "s_nom_max"]] = [
        2000,
        43,
        extendable,
        100,
    ]
    assert solve(n, partial_retirement=True) == pytest.approx(np.dot(WEIGHTS, [1000, 300 + 7000, 10000]))
    assert n.meta["gasgrid"]["result_kind"] == "proven optimum"
    assert gg.check(n)


def test_the_relaxation_builds_in_parts_and_bounds_the_optimum(tmp_path):
    n = corridor([100, 120, 150])
    cost = np.dot(WEIGHTS, [1000, 1200 + 200, 1500 + 500])
    assert solve(n, line_investment="relaxed") == pytest.approx(cost)
    gg.write(n, tmp_path / "result.nc")
    n = gg.read(tmp_path / "result.nc")
    record, plan = n.meta["gasgrid"], gg.plan(n)
    assert (record["result_kind"], record["gap"], record["lower_bound"]) == (
        "relaxed",
        None,
        pytest.approx(cost),
    )
    assert (plan.period.tolist(), plan.share.tolist()) == ([2040, 2050], pytest.approx([0.2, 0.3]))
    assert "relaxation" in describe(n)
    assert gg.check(n).table.ok.to_dict() == {
        "bus balances": True,
        "DC power flow": False,
        "line limits": True,
        "whole candidates": False,
    }


@pytest.mark.parametrize("stochastic", [False, True])
def test_a_border_limit_counts_a_candidate_only_while_it_is_in_service(stochastic):
    """Half of the border may be used: 50 MW, or 100 MW in the one period that the candidate lasts."""
    n = corridor([60, 200, 60], lifetime=10)
    n.buses["region"], n.buses["border_share"] = ["A", "B"], [np.nan, 0.5]
    if stochastic:
        n.set_scenarios({"wet": 0.5, "dry": 0.5})
    assert solve(n) == pytest.approx(np.dot(WEIGHTS, [1500, 1000 + 10000 + 1000, 1500]))
    assert gg.check(n)
    assert gg.grid_flows(n).imports.max("name").to_numpy().ravel()[-3:] == pytest.approx([50, 100, 50])
