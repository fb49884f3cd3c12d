"""The plan against published optima, and against the enumeration of all plans."""

import subprocess
import sys
from functools import cache

import linopy
import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from tests.power_grids import add_candidate, corridor, enumerated_optimum, garver, random_grid

FORMS = ["cycles", "ptdf"]


@cache
def optimum(seed, periods):
    return enumerated_optimum(random_grid(seed, periods))


def solve(n, **keywords):
    assert gg.optimize(n, multi_investment_periods=n.has_periods, mip_rel_gap=0, **keywords) == (
        "ok",
        "optimal",
    )
    assert gg.check(n), gg.check(n)
    return n.objective


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("seed", "periods"), [(0, False), (1, False), (3, True)])
def test_both_forms_equal_the_enumeration(seed, periods, form):
    n, (cost, plan) = random_grid(seed, periods), optimum(seed, periods)
    with linopy.options as options:
        options["semantics"] = "v1" if seed % 2 else "legacy"
        assert solve(n, line_formulation=form) == pytest.approx(cost, rel=1e-7)
    assert gg.plan(n).set_index("name").period.to_dict() == plan
    assert n.meta["gasgrid"]["result_kind"] == "proven optimum"


def test_garver_with_redispatch_builds_identical_candidates_in_order():
    n = garver([150, 360, 600])
    assert solve(n) == pytest.approx(110)
    assert gg.plan(n).name.tolist() == ["3-5 new 1", "4-6 new 1", "4-6 new 2", "4-6 new 3"]


@pytest.mark.parametrize(("form", "x"), [("cycles", 1e-2), ("cycles", 1e-9), ("ptdf", 1e-9)])
def test_a_short_candidate_too_dear_to_build_changes_nothing(form, x):
    n = random_grid(0)
    add_candidate(n, "short", "a", "c", 10, 1e9, x=x)
    add_candidate(n, "short to the island", "e", "b", 10, 1e9, x=x, s_nom=10)
    assert solve(n, line_formulation=form) == pytest.approx(optimum(0, False)[0], rel=1e-7)


def test_losses_and_angle_limits_hold_on_the_built_grid():
    n = corridor(x=0.002, r=2e-4, v_ang_max=5.0)
    n.lines.loc["old", "r"] = 1e-4
    losses = {"transmission_losses": {"mode": "tangents", "segments": 2}}
    cost, plan = enumerated_optimum(n, **losses)
    assert solve(n, **losses) == pytest.approx(cost)
    assert list(plan) == gg.plan(n).name.tolist() == ["new"]
    assert np.degrees(n.buses_t.v_ang.A - n.buses_t.v_ang.B).item() == pytest.approx(5)


@pytest.mark.parametrize("form", FORMS)
def test_an_optimised_phase_shift_steers_the_flow_onto_a_long_candidate(form):
    n = corridor(demand=200)
    n.remove("Line", "new")
    shifter = {"x": 0.3, "s_nom": 100, "phase_shift_min": -30, "phase_shift_max": 30}
    add_candidate(n, "new", "A", "B", 100, 1000, "Transformer", **shifter)
    assert solve(n, line_formulation=form) == pytest.approx(200 * 10 + 1000)
    assert n.transformers_t.phase_shift_opt.new.item() == pytest.approx(np.degrees(0.1 - 0.3))
    assert n.objective_constant == 0


@pytest.mark.parametrize("form", FORMS)
def test_other_sub_networks_keep_their_own_law(form):
    """Beside the corridor stand a DC grid with a candidate, and a typed AC pair with none."""
    n = corridor()
    n.add("Bus", ["P", "Q", "U", "V"], carrier=["DC", "DC", "AC", "AC"], v_nom=220)
    n.add("Generator", list("PQUV"), bus=list("PQUV"), p_nom=1000, marginal_cost=[10, 100, 10, 100])
    n.add("Load", ["Q", "V"], bus=["Q", "V"], p_set=300)
    n.add("Line", "dc", bus0="P", bus1="Q", r=1, x=9, s_nom=100)
    add_candidate(n, "dc new", "Q", "P", 100, 500, r=2, x=1)
    kind = "Al/St 240/40 2-bundle 220.0"
    n.add("Line", ["uv", "uv long"], bus0="U", bus1="V", type=kind, length=[10, 40], s_nom=100)
    n.add("Line", "off", bus0="A", bus1="U", x=1, s_nom=100, active=False)
    add_candidate(n, "off too", "A", "B", 100, 0, active=False)
    costs = [1500 + 1000, 150 * 10 + 150 * 100 + 500, 125 * 10 + 175 * 100]
    assert solve(n, line_formulation=form) == pytest.approx(sum(costs))
    assert (n.model.constraints["Kirchhoff-Voltage-Law"].labels != -1).sum() == 1


def test_a_typed_candidate_beside_an_extendable_line_without_limit():
    n = corridor(demand=400, x=0, type="Al/St 240/40 2-bundle 220.0", length=1, cost=1e6)
    n.buses["v_nom"] = 220.0
    n.lines.loc["old", ["x", "s_nom", "s_nom_extendable", "capital_cost"]] = [50, 0, True, 5]
    assert solve(n) == pytest.approx(400 * (10 + 5))
    assert gg.plan(n).empty
    angles = n.buses_t.v_ang.iloc[0]
    assert pytest.approx(400 * 50 / 220**2) == angles.A - angles.B


def test_a_forced_candidate_is_built_whole_and_paid_in_full():
    n = corridor(demand=50, s_nom_min=1, s_nom_mod=50, s_nom=30)
    assert solve(n) == pytest.approx(500 + 1000)
    assert n.lines.s_nom_opt.new == 100


def test_a_candidate_on_no_cycle():
    n = corridor()
    n.remove("Line", "old")
    assert solve(n) == pytest.approx(100 * 10 + 50 * 100 + 1000)


@pytest.mark.parametrize("method", ["exact", "sequential", "taylor", "transport"])
def test_every_gas_method_plans_the_lines(method):
    n = corridor()
    n.remove("Generator", "cheap")
    n.add("Bus", ["well", "plant"], carrier="gas", pressure_min=30, pressure_max=70)
    gg.add_pipes(n, ["pipe"], bus0="well", bus1="plant", length=50, diameter=500)
    n.add("Generator", "gas", bus="well", p_nom=1000, marginal_cost=5)
    n.add("Link", "turbine", bus0="plant", bus1="A", p_nom=1000, efficiency=0.5)
    assert gg.optimize(n, method=method)[0] == "ok"
    assert n.objective == pytest.approx(1500 + 1000, rel=1e-5)
    assert n.lines_t.p0.iloc[0].tolist() == pytest.approx([75, 75], rel=1e-5)
    assert n.buses_t.marginal_price.B.item() == pytest.approx(10, rel=1e-3)


def test_the_command_reaches_a_reference_case_and_prints_the_plan(reference, tmp_path):
    case, result = reference / "cases" / "garver-fixed.nc", tmp_path / "result.nc"
    command = [
        sys.executable,
        "-c",
        "from gasgrid_pypsa.cli import main; main()",
        "solve",
        case,
        "-o",
        result,
    ]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "Cost 200.00" in printed
    assert "2-6 new 4" in printed
    verify = [sys.executable, reference / "tools" / "verify.py", case, result, "--cost", "200"]
    assert subprocess.run(verify, capture_output=True, check=False).returncode == 0
    assert pd.isna(gg.plan(gg.read(result)).period).all()
