"""Big-M and the PTDF as users give them, bad input, and what `check` finds."""

import json

import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from tests.power_grids import add_candidate, corridor


def triangle():
    """The corridor with a detour over C, and a candidate that is worth building."""
    n = corridor(demand=300, x=0.0007, size=200)
    n.add("Bus", "C")
    n.add("Line", ["ac", "cb"], bus0=["A", "C"], bus1=["C", "B"], x=[0.002, 0.0013], s_nom=100)
    return n


TRIANGLE_SENT = 100 * (1 + 1 / 0.7 + 1 / 3.3)
TRIANGLE_COST = 10 * TRIANGLE_SENT + 100 * (300 - TRIANGLE_SENT) + 1000


@pytest.fixture(scope="module")
def ptdf():
    """PyPSA's own, of the grid with the candidate in it."""
    n = triangle()
    n.determine_network_topology()
    grid = n.sub_networks.obj.iloc[0]
    grid.calculate_PTDF()
    return pd.DataFrame(grid.PTDF, grid.branches_i(), grid.buses_o)


def test_a_given_ptdf_through_the_bare_hook(ptdf, tmp_path):
    n = triangle()
    gg.prepare(n, ptdf=ptdf.iloc[::-1, ::-1])
    keywords = {"extra_functionality": gg.extra_functionality, "include_objective_constant": False}
    n.optimize(**keywords)
    gg.finalize(n)
    assert n.objective == pytest.approx(TRIANGLE_COST)
    record = json.loads(json.dumps(n.meta))["gasgrid"]
    assert (record["settings"]["ptdf"], record["result_kind"]) == ("given", "proven optimum")
    gg.write(n, tmp_path / "result.nc")
    saved = gg.read(tmp_path / "result.nc")
    assert gg.check(saved)
    with pytest.raises(gg.InputError, match="ptdf"):
        saved.optimize(**keywords)


def test_a_rounded_ptdf_is_used_as_it_is_and_proves_nothing(ptdf, caplog):
    n = triangle()
    assert gg.optimize(n, ptdf=ptdf.droplevel(0).round(3))[0] == "ok"
    assert 1e-3 < abs(n.objective - TRIANGLE_COST) < 0.01 * TRIANGLE_COST
    assert n.meta["gasgrid"]["lower_bound"] is None
    assert "from that of the reactances" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.drop("new"), "row 'new': expected this row"),
        (lambda p: p.drop(columns="C"), "column 'C': expected this column"),
        (lambda p: p.rename(index={"ac": "ca"}), "row 'ca': expected the name"),
        (lambda p: p.T, "column 'old': expected the name of a bus"),
        (lambda p: pd.concat([p, p.loc[["ac"]]]), "row 'ac': expected one row"),
        (lambda p: p.assign(C=np.nan), "row 'old': column 'C' is not given"),
        (lambda p: -p, "flows that balance"),
        (lambda p: p.to_numpy(), "DataFrame"),
    ],
)
def test_a_ptdf_that_does_not_match_is_refused(ptdf, change, message):
    with pytest.raises(gg.InputError, match=message):
        gg.prepare(triangle(), ptdf=change(ptdf.droplevel(0)))


@pytest.mark.parametrize(("big_m", "sent", "kind"), [(4, 40, "feasible"), (10, 100, "proven optimum")])
def test_a_big_m_below_the_valid_one_limits_the_flow_and_proves_nothing(big_m, sent, kind, caplog):
    """The candidate is a tenth as long as the old line, so its valid M is 10."""
    n = corridor(x=0.0001, cost=1e6, big_m=big_m)
    gg.optimize(n)
    assert n.objective == pytest.approx(10 * sent + 100 * (150 - sent))
    assert n.meta["gasgrid"]["result_kind"] == kind
    assert (n.meta["gasgrid"]["lower_bound"] is None) == (big_m < 10)
    assert ("'new' is below the valid one (10)" in caplog.text) == (big_m < 10)


def test_equation_14_as_printed_is_the_relaxation_with_m_of_one():
    """It allows the unbuilt line 100 MW of virtual flow, and so costs more than the true optimum of 6000."""
    n = corridor(x=0.0001, cost=1e6, big_m=1)
    gg.optimize(n, line_investment="relaxed")
    assert n.objective == pytest.approx(10 * 10 + 100 * 140)
    assert (n.meta["gasgrid"]["result_kind"], n.meta["gasgrid"]["lower_bound"]) == ("relaxed", None)


def test_where_nothing_limits_the_flow_big_m_must_be_given():
    n = corridor([100, 100, 100], lifetime=10)
    n.lines.loc["old", "s_nom_extendable"] = True
    n.add("Store", "battery", bus="B", e_nom_extendable=True, capital_cost=1)
    with pytest.raises(gg.InputError, match="Line 'new': big_m is not given"):
        gg.optimize(n, multi_investment_periods=True)
    assert n.lines.lifetime.new == 10
    assert "candidate_lifetime" not in n.lines


@pytest.mark.parametrize(
    ("values", "column"),
    [
        ({"s_nom_max": np.inf}, "s_nom_max"),
        ({"s_nom_max": 0}, "s_nom_max"),
        ({"x": 0}, "x"),
        ({"x": 0, "type": "Al/St 240/40 2-bundle 220.0"}, "length"),
        ({"s_nom_extendable": False}, "s_nom_extendable"),
        ({"s_nom_min": 101}, "s_nom_min"),
        ({"s_nom_set": 50}, "s_nom_set"),
        ({"s_nom_mod": 30}, "s_nom_mod"),
        ({"big_m": -1}, "big_m"),
        ({"big_m": 3, "candidate": False}, "big_m"),
        ({"candidate": "perhaps"}, "candidate"),
        ({"lifetime": 0}, "lifetime"),
        ({"build_year": 2060, "s_nom_min": 1}, "build_year"),
        ({"component": "Transformer"}, "s_nom"),
        ({"component": "Transformer", "s_nom": 100, "phase_shift": 20, "v_ang_max": 10}, "v_ang_max"),
    ],
)
def test_a_bad_candidate_is_refused_by_name(values, column):
    with pytest.raises(gg.InputError) as error:
        gg.validate(corridor([1, 1, 1], **values))
    assert [(fault.name, fault.column) for fault in error.value.faults] == [("new", column)]


def test_what_one_plan_cannot_honour_is_refused():
    n = corridor([1, 1, 1])
    n.add("GlobalConstraint", "budget", type="transmission_expansion_cost_limit", carrier_attribute="AC")
    n.set_scenarios({"a": 0.5, "b": 0.5})
    n.lines.loc[("b", "new"), "s_nom_max"] = 50
    with pytest.raises(gg.InputError) as error:
        gg.validate(n)
    assert {fault.column for fault in error.value.faults} == {"s_nom_max", "carrier"}


@pytest.mark.parametrize(
    ("candidate", "options"),
    [
        (False, {"line_investment": "relaxed"}),
        (False, {"line_formulation": "ptdf"}),
        (True, {"partial_retirement": True}),
        (True, {"line_formulation": "cycles", "ptdf": pd.DataFrame()}),
    ],
)
def test_a_setting_without_effect_is_refused(candidate, options):
    with pytest.raises(gg.InputError, match=next(iter(options))):
        gg.prepare(corridor(candidate=candidate), **options)


def test_check_finds_a_loop_flow_and_a_flow_on_an_unbuilt_line():
    n = triangle()
    add_candidate(n, "unbuilt", "C", "B", 100, 1000, x=0.001)
    gg.optimize(n)
    assert gg.check(n)
    n.lines_t.p0[["old", "new"]] += [-7.0, 7.0]
    n.lines_t.p1[["old", "new"]] -= [-7.0, 7.0]
    table = gg.check(n).table
    assert table.index[~table.ok].tolist() == ["DC power flow"]
    assert table.worst["DC power flow"] == pytest.approx(7)
    n.lines.loc["new", "s_nom_opt"] = 0
    assert gg.check(n).table.loc["line limits", "where"].startswith("new")
