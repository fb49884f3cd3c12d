"""`compare_plans`, against the objectives and hand calculations."""

import pandas as pd
import pytest
from typer.testing import CliRunner

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli import app
from tests.eur.standins import one_pipeline, regions, small, solve_in_place, solve_network


def with_a_tank():
    """A steady supply meets a peak of 2,000 MWh, from a tank or from linepack."""
    n = one_pipeline(300, 11250, demand=[4000.0, 8000.0])
    n.generators.loc["A gas", "p_nom"] = 6000.0
    n.add(
        "Store", "tank", bus="B gas", carrier="$tank$", e_nom_extendable=True, e_cyclic=True, capital_cost=3
    )
    return n


def test_the_command_gives_the_table_and_the_map(tmp_path):
    paths = [tmp_path / "plain.nc", tmp_path / "physical.nc"]
    plain, physical = (solve_network(with_a_tank(), path, hook=bool(k)) for k, path in enumerate(paths))
    options = ["-o", tmp_path / "out", "--plot", tmp_path / "map.svg"]
    done = CliRunner().invoke(app, ["compare-plans", *map(str, [*paths, *options])])
    assert done.exit_code == 0, done.output
    assert "The physical plan is by method 'corridor': feasible" in done.output
    table = pd.read_csv(tmp_path / "out/table.csv", index_col=[0, 1])[["plain", "physical"]]
    for row, values in {
        ("pipelines", "gas pipeline"): [11250 * 300] * 2,
        ("storage", "$tank$"): [2000, 0],
        ("linepack swing", "gas"): [0, 2000],
        ("compression", "gas pipeline"): [12000 * 0.003, physical.generators_t.p.A.sum()],
        ("cost", "$tank$"): [6000, 0],
        ("cost", "total"): [plain.objective, physical.objective],
    }.items():
        assert table.loc[row].tolist() == pytest.approx(values), row
    assert "storage (circles) up to 2,000 MWh" in (tmp_path / "map.svg").read_text(encoding="utf-8")


def test_the_costs_of_a_sector_coupled_plan_add_up_to_its_objective():
    plain, physical = small(), small()
    solve_in_place(plain, hook=False), solve_in_place(physical)
    plain.snapshot_weightings = plain.snapshot_weightings.astype(int)
    assert "no pipeline was checked" in str(gg.check(plain))
    found = gg.compare_plans(plain, physical)
    costs = found.table.loc["cost"]
    assert costs.loc["total", ["plain", "physical"]].tolist() == pytest.approx(
        [plain.objective, physical.objective]
    )
    assert costs.change.drop("total").sum() == pytest.approx(costs.change["total"])
    built = physical.links[~physical.links["reversed"]].groupby("carrier").p_nom_opt.sum()
    routes = found.pipelines.groupby("carrier").physical.sum()
    assert routes.tolist() == pytest.approx(built[routes.index].tolist())
    assert len(found.plot().axes) == 3


def test_one_period_is_compared_without_its_weight():
    plans = [with_a_tank(), with_a_tank()]
    for hook, n in enumerate(plans):
        n.investment_periods = [2030, 2040]
        n.investment_period_weightings["objective"] = [10.0, 5.0]
        n.stores["build_year"], n.stores["lifetime"] = 2040, 30
        solve_in_place(n, hook=bool(hook))
    first, last = (gg.compare_plans(*plans, period=period).table for period in (2030, None))
    assert ("storage", "$tank$") not in first.index
    assert last.plain["storage", "$tank$"] == pytest.approx(2000)
    for column, n in zip(("plain", "physical"), plans, strict=True):
        assert 10 * first[column]["cost", "total"] + 5 * last[column]["cost", "total"] == pytest.approx(
            n.objective
        )
        assert n.investment_period_weightings["objective"].tolist() == [10, 5]
    with pytest.raises(gg.InputError, match="period is 2035; the plans have '2030', '2040'"):
        gg.compare_plans(*plans, period=2035)


def test_plans_that_do_not_compare_are_refused():
    short, long = one_pipeline(300, 11250), with_a_tank()
    solve_in_place(short, hook=False), solve_in_place(long, hook=False)
    with pytest.raises(gg.InputError, match="differ in their snapshots"):
        gg.compare_plans(short, long)
    with pytest.raises(gg.InputError, match="solve it first"):
        gg.compare_plans(short, regions("A"))
