"""A three-pipe transition by hand, and what becomes of its result."""

from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli.studies import transition as command
from tests.studies.transition.grids import grid


def three_pipes():
    """The works at =B has closed by 2027. The town's 400 MW fall to 200 by then, and to 100 in 2028."""
    pipes = [("S", "A", 10, 304.8, 2027), ("A", "=B", 5, 203.2, 2027), ("A", "C", 2, 152.4, 2040)]
    n = grid(pipes, {"A": 390.0, "=B": 50.0, "C": 10.0}, pressure=(20, 60))
    n.loads.loc["=B", "sector"] = "works"
    n.links.loc["SA", "level"] = "Transmission"
    return n.copy()


OPTIONS = {"last_year": 2029, "demand": {"town": 0.25, "works": 0.5}}


@pytest.fixture(scope="module")
def result():
    n = three_pipes()
    before = n.links.copy()
    planned = gg.transition(n, **OPTIONS)
    pd.testing.assert_frame_equal(n.links, before)
    return planned


def test_three_pipes_cost_what_a_hand_calculation_gives(result):
    # 200 MW are more than 1.1 × 172, so SA is renewed at 6 inches and 245 MW: 111 × 245 × 10 = 271,950.
    old = 2 * 1104 * 10 + 16 * 452 * 5 + 16 * 245 * 2
    new = 2 * 245 * 10 + 16 * 245 * 2
    by_year = [old, old, new + 0.05 * 271_950, new + 0.05 * 0.95 * 271_950, new + 0.9 * 271_950]
    discounted = np.array(by_year) / 1.025 ** np.arange(5)
    assert result.years.discounted_cost.to_numpy() == pytest.approx(discounted)
    assert result.summary[["objective", "lower_bound"]].tolist() == pytest.approx([discounted.sum()] * 2)
    assert result.years.investment.tolist() == [0, 0, 271_950, 0, 0]
    assert result.years.residual_value.tolist() == pytest.approx([0, 0, 0, 0, 0.9 * 271_950])


def test_the_plan_gives_each_pipe_its_part_of_the_cost(result):
    table, discount = gg.plan(result.network, all_assets=True), 1.025 ** -np.arange(5)
    assert table.groupby("period").cost.sum().tolist() == pytest.approx(result.years.discounted_cost.tolist())
    new = table[table.name == "SA-2027"]
    assert new.capital_cost.tolist() == pytest.approx(271_950 * np.array([0.05, 0.0475, 0.9]) * discount[2:])
    assert new.operating_cost.tolist() == pytest.approx(2 * 245 * 10 * discount[2:])
    assert new[["built", "length", "diameter"]].iloc[0].tolist() == [245, 10, 152.4]
    earlier = result.network.copy()
    del earlier.meta["gasgrid"]["transition"]["assets"]  # as stored before costs were kept by asset
    rest = gg.plan(earlier, all_assets=True).query("kind == 'remainder'")
    assert len(rest) == 3 and rest.cost.sum() == pytest.approx(result.summary.objective)


def test_the_tables_give_decisions_lengths_and_utilisation(result):
    table = result.pipes
    assert table.decision.tolist() == ["shrunk", "closed", "kept"]
    assert table.diameter.tolist() == [152.4, 0, 152.4]
    assert table.year.tolist() == [2027, 2027, pd.NA]
    assert result.summary[["km_shrunk", "km_closed", "km_kept"]].tolist() == [10, 5, 2]
    assert result.utilisation.SA.tolist() == pytest.approx([450 / 1104, 325 / 1104, 200 / 245, 100 / 245, 0])
    assert result.utilisation["A=B"].isna().tolist() == [False, False, True, True, True]


def test_the_result_holds_the_physics_and_survives_its_files(result, tmp_path):
    result.write(tmp_path)
    plain = pypsa.Network(tmp_path / "network.nc")
    assert plain.c["Link"].get_active_assets(2027).to_dict() == {
        "SA": False,
        "A=B": False,
        "AC": True,
        "SA-2027": True,
    }
    again = gg.Transition(gg.read(tmp_path / "network.nc"))
    assert gg.check(again.network)
    assert again.pipes.to_csv() == result.pipes.to_csv()
    assert again.summary.equals(result.summary)
    assert "A=B,A,'=B,high-pressure,5.0,closed,2027," in (tmp_path / "pipes.csv").read_text()


def test_plain_pypsa_can_dispatch_the_planned_grid(result):
    n = result.network.copy()
    n.generators["marginal_cost"] = 1.0
    assert n.optimize(multi_investment_periods=True)[0] == "ok"
    assert gg.summary(result.network).gas_supply == pytest.approx(result.years.demand.sum())


def test_the_command_takes_a_file_of_settings(result, tmp_path, capsys):
    gg.write(three_pipes(), tmp_path / "grid.nc")
    (tmp_path / "plan.yaml").write_text(
        "last_year: 2029\nhydraulics: true\ndemand: {town: {2025: 0.25}, works: 0.5}"
    )
    command(tmp_path / "grid.nc", tmp_path / "out", tmp_path / "plan.yaml", hydraulics=False)
    summary = pd.read_csv(tmp_path / "out" / "summary.csv").iloc[0]
    assert (summary.objective, summary.result_kind) == (pytest.approx(result.summary.objective), "no physics")
    assert "km: 5.0 closed, 10.0 shrunk" in capsys.readouterr().out


def test_the_vorarlberg_files_give_a_plan_that_holds(reference, tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "transition.md").read_text(encoding="utf-8")
    settings = page.split("```yaml")[1].split("```")[0] + "gap: 0.03"  # the default takes five minutes
    (tmp_path / "settings.yaml").write_text(settings, encoding="utf-8")
    command(reference / "data" / "vorarlberg", tmp_path, tmp_path / "settings.yaml")
    plan = gg.Transition(gg.read(tmp_path / "network.nc"))
    assert (len(plan.pipes), set(plan.pipes.year)) == (43, {2030})
    assert gg.check(plan.network).table.ok.drop("flow limits").all()
    assert (plan.summary.condition == "optimal") == (plan.summary.gap <= 0.03)
    assert plan.summary.gap < 0.05
