"""All three features in one network: through files, and in the bare hook."""

import linopy
import pandas as pd
import pytest
from pytest import approx

import gasgrid_pypsa as gg
from tests.model.regions.cases import power_add_on, solve, two_regions, with_periods


def study():
    """`land` may import 10 MW at 20 + 5 in place of coal. So an hour costs 2250, or 750 if `n` uses half."""
    n = power_add_on(2)
    n.add("Bus", "abroad", carrier="AC")
    n.add("Generator", "hydro", bus="abroad", p_nom=100, marginal_cost=20)
    n.add("Line", "border", bus0="abroad", bus1="s", x=0.1, s_nom=20)
    n.generators.loc["wind", "carrier"] = "Wind off-shore"
    n.add("Carrier", "Wind off-shore")
    demand = pd.DataFrame({"n": [0.2, 0.5], "s": [0.8, 0.5]}, n.snapshots)
    wind = pd.DataFrame({"n": 1.0}, n.snapshots)
    gg.add_grid_allocation(
        n, "land", demand=demand, generation={"s": 1}, generation_by_carrier={"Wind off-shore": wind}
    )
    gg.add_border_limit(n, "land", 0.5)
    gg.add_flow_costs(n, regions="land", imports=pd.Series(5.0, n.snapshots))
    return n


def test_a_saved_result_checks_and_solves_the_same(tmp_path):
    n = solve(study())
    gg.write(n, tmp_path / "n.nc")
    n.export_to_csv_folder(tmp_path / "csv")
    for again in (gg.read(tmp_path / "n.nc"), gg.read(tmp_path / "csv")):
        assert gg.check(again).table.ok[["generation shares", "demand shares", "border limits"]].all()
        assert solve(again).objective == approx(2250 + 750)
        assert len(again.links) == 4


def test_numbers_as_names_survive_csv(tmp_path):
    n = power_add_on()
    n.rename_component_names("Bus", land="7")
    n.buses["regional_bus"] = ["", "7", "7"]
    n.export_to_csv_folder(tmp_path)
    assert solve(gg.read(tmp_path)).objective == approx(2500)


@pytest.mark.parametrize("semantics", ["legacy", "v1"])
def test_the_bare_hook_with_periods_scenarios_and_some_snapshots(semantics):
    n = with_periods(study())
    n.set_scenarios({"open": 0.25, "shut": 0.75})
    n.buses.loc["shut", "border_share"] = 0 * n.buses.loc["shut", "border_share"].to_numpy()
    gg.prepare(n)
    with linopy.options as options:
        options.set_value(semantics=semantics)
        keywords = {"multi_investment_periods": True, "include_objective_constant": False}
        n.optimize(n.snapshots[1:], extra_functionality=gg.extra_functionality, **keywords)
    gg.finalize(n)
    trading, alone = 750 + 0.5 * (2250 + 750), 1000 + 0.5 * (2500 + 1000)
    assert n.objective == approx(0.25 * trading + 0.75 * alone)
    assert gg.check(n)
    assert gg.grid_flows(n).imports.max() == approx(10)


def test_a_rolling_horizon():
    n = study()
    assert gg.optimize_with_rolling_horizon(n, horizon=1) == ("ok", "optimal")
    assert n.objective == approx(2250 + 750)
    assert gg.check(n)


def test_raw_tables(tmp_path):
    tables = {
        "buses": "name,regional_bus,demand_share,generation_share,generation_share_PV-roof,"
        "region_production_cost\n"
        "land,,,,,1\nn,land,20%,,1,\ns,land,80%,1,,",
        "generators": "name,bus,carrier,p_nom,marginal_cost\npv,land,PV-roof,500,0\ncoal,land,coal,500,50",
        "loads": "name,bus,p_set\nload,land,100",
        "lines": "name,bus0,bus1,x,s_nom\nn-s,n,s,0.1,30",
        "snapshots": "snapshot\n0\n1",
        "buses-generation_share_PV-roof": "snapshot,n,s\n0,1,0\n1,0.5,0.5",
    }
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
    assert solve(gg.read(tmp_path)).objective == approx(2500 + 0 + 2 * 100)


def test_a_region_alone_adds_nothing_to_the_model():
    n, plain = solve(two_regions()), two_regions()
    plain.optimize.create_model(include_objective_constant=False)
    assert (n.model.nvars, n.model.ncons) == (plain.model.nvars, plain.model.ncons)
