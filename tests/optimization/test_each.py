"""Snapshots on their own. A pipe of W = 10 between 50 and 30 bar carries at most 400 MW."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from pytest import approx
from typer.testing import CliRunner

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli import app
from gasgrid_pypsa.optimization.decomposition.snapshots.run import optimize_nominations
from tests.io.samples import LINE, scn
from tests.model.gas.test_blends import capacity, one_blend

DEMAND = [100, 200, 300, 350, 390, 700, 100, 250, 550, 100, -40]


def network(demand=DEMAND):
    """The valve opens a way for dear gas, of which 150 MW can pass. It needs both ends at 30 bar."""
    n = pypsa.Network()
    n.set_snapshots(range(len(demand)))
    n.add("Bus", ["well", "town", "tank"], carrier="gas", pressure_min=30.0, pressure_max=[50.0, 50.0, 30.0])
    gg.add_pipes(n, "main", "well", "town", weymouth=10.0, linepack_per_bar=100.0, p_nom=1e3)
    n.add("Link", "gate", bus0="tank", bus1="town", gas_role="valve", p_nom=150.0)
    n.add("Generator", ["cheap", "dear"], bus=["well", "tank"], p_nom=1e3, marginal_cost=[10, 30])
    n.add("Load", "homes", bus="town", p_set=pd.Series(demand, n.snapshots, float))
    return n


def least_cost(demand):
    return 10 * min(demand, 400) + 30 * max(demand - 400, 0) if 0 <= demand <= 550 else np.nan


@pytest.mark.parametrize("method", ["exact", "sequential", "mpcc", "two-phase"])
def test_each_snapshot_gets_its_optimum_or_its_reason(method, tmp_path):
    n = network()
    table = gg.optimize_each(n, method=method)
    costs = [least_cost(demand) for demand in DEMAND]
    assert table.objective.tolist() == approx(costs, rel=1e-4, nan_ok=True)
    assert table.index[~table.solved].tolist() == [5, 10]
    assert set(table.condition[~table.solved]) == {"infeasible"}
    assert "'town' lacks 150" in table.diagnosis[5] and " at 5" in table.diagnosis[5]
    assert "cannot get rid of" in table.diagnosis[10] and "lacks" not in table.diagnosis[10]
    assert (table.lower_bound <= table.objective + 1e-6)[table.solved].all()
    gg.write(n, tmp_path / "result.nc")
    n = gg.read(tmp_path / "result.nc")
    assert n.objective == approx(np.nansum(costs), rel=1e-4) and gg.check(n).ok
    assert n.generators_t.p.cheap.isna().tolist() == (~table.solved).tolist()
    assert n.buses_t.marginal_price.town[[0, 2, 7]].tolist() == approx([10, 10, 10], rel=1e-3)
    assert list(n.meta["gasgrid"]["unsolved"]) == ["5", "10"]


@pytest.mark.parametrize("method", ["transport", "taylor", "soc", "polynomial"])
def test_other_methods_agree_with_one_solve(method):
    whole, n = network(DEMAND[:5]), network(DEMAND[:5])
    gg.optimize(whole, method=method, linepack_cycle=1)
    assert gg.optimize_each(n, method=method).objective.sum() == approx(whole.objective, rel=1e-3)


def test_a_plan_that_is_feasible_but_dear_is_not_kept():
    n = network([100] * 6)
    n.generators_t.marginal_cost["dear"] = [30, 30, 30, 1, 30, 1]
    assert gg.optimize_each(n).objective.tolist() == approx([1000, 1000, 1000, 100, 1000, 100], rel=1e-4)


def test_scenarios_stay_together_and_a_station_is_blamed():
    n = network([100, 500, 600])
    n.set_scenarios({"a": 0.5, "b": 0.5})
    assert gg.optimize_each(n).objective.tolist() == approx([1000, 7000, np.nan], rel=1e-4, nan_ok=True)
    n = network([100, 100])
    n.generators.loc["cheap", "p_set"] = 0
    n.generators.loc["dear", "p_set"] = 100
    n.links.loc["gate", "p_nom"] = 60
    table = gg.optimize_each(n)
    assert not table.solved.any() and n.meta["gasgrid"]["status"] == "warning"
    assert "forwards through 'gate'" in table.diagnosis[1]


@pytest.mark.parametrize(
    ("column", "value", "name"),
    [
        ("ramp_limit_up", 0.1, "ramp_limit_up"),
        ("p_nom_extendable", True, "p_nom"),
        ("e_sum_max", 1e3, "e_sum_max"),
    ],
    ids=["ramps", "investment", "energy"],
)
def test_what_ties_snapshots_is_refused(column, value, name):
    n = network([100, 200])
    n.generators.loc["cheap", column] = value
    with pytest.raises(gg.InputError, match=f"share 'Generator.*{name}"):
        gg.optimize_each(n)
    with pytest.raises(gg.InputError, match="linepack_cycle"):
        gg.optimize_each(n, linepack_cycle="period")
    assert optimize_nominations(n) is None


@pytest.mark.parametrize("keyword", [{"window": 60}, {"overlap": 2}, {"cores": 2}, {"checkpoints": "kept"}])
def test_the_keywords_of_windows_are_refused(keyword):
    with pytest.raises(gg.InputError, match=f"no windows: leave out '{next(iter(keyword))}'"):
        gg.optimize_each(None, **keyword)


@pytest.mark.parametrize("method", ["exact", "sequential"])
def test_a_blend_holds_the_mixture_that_flows(method):
    methane, hydrogen = np.array(capacity(methane=0.8, H2=0.2))[:, None] * [0.5, 0.9, 1.1, 0.2]
    n = one_blend({"methane": methane, "H2": hydrogen}, pd.RangeIndex(4))
    n.loads["rationing_price"] = np.nan
    table = gg.optimize_each(n, method=method, window="auto", cores=1)
    assert table.solved.tolist() == [True, True, False, True] and gg.check(n).ok
    held = (n.links_t.linepack / n.links_t.p0)[table.solved]
    assert held.H2.tolist() == approx(held.methane.tolist(), rel=1e-3)


def test_the_command_solves_nominations_one_by_one(tmp_path):
    for name, text in {
        "a.net": LINE,
        "low.scn": scn(well=9, town=9),
        "high.scn": scn(well=900, town=900),
    }.items():
        (tmp_path / name).write_text(text)
    gg.write(gg.read(tmp_path), tmp_path / "n.nc")
    done = CliRunner().invoke(app, ["solve", str(tmp_path / "n.nc"), "-o", str(tmp_path / "r.nc")])
    assert done.exit_code == 3 and "Solved 1 of 2 snapshots" in done.output
    assert (
        "pressure_min binds at bus 'town'" in gg.read(tmp_path / "r.nc").meta["gasgrid"]["unsolved"]["high"]
    )


def test_the_table_of_outcomes(tmp_path):
    n = network([100, 200])
    n.set_snapshots(["=1", "b"])
    n.loads_t.p_set["homes"] = [100.0, 200.0]
    gg.write(n, tmp_path / "n.nc")
    files = [str(tmp_path / name) for name in ("n.nc", "r.nc", "t.csv")]
    assert CliRunner().invoke(app, ["solve", files[0], "-o", files[1], "--table", files[2]]).exit_code == 0
    assert pd.read_csv(files[2], index_col=0).objective.to_dict() == approx(
        {"'=1": 1000, "b": 2000}, rel=1e-4
    )
