"""The figures in the report's tables, against the solved networks and hand calculations."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.analysis.dataset.run import one_run
from gasgrid_pypsa.report import details, geography, margins, overview, words
from gasgrid_pypsa.report.map_data import STATES, _states
from tests.networks import gas_network, hours, solve, supply
from tests.report.cases import LINE, PIPE, TOWN, planned, planned_data, simulated_data


def frame(table):
    rows = [[x.get("value", x["text"]) if isinstance(x, dict) else x for x in row] for row in table.rows]
    return pd.DataFrame(rows, columns=table.heads)


def tables(data):
    return {table.title: frame(table) for table in details.tables(one_run(data))}


@pytest.fixture(scope="module")
def found():
    return tables(planned_data().assign_attrs(currency="EUR"))


def test_costs_by_asset_add_up_to_the_objective(found):
    n, costs = planned(), found["Costs by asset"].set_index("Name")
    assert costs["Cost (EUR)"].sum() == pytest.approx(n.objective, rel=1e-9)
    assert costs["Capital (EUR)"][LINE] == costs["In 2040 (EUR)"][LINE] == pytest.approx(50 * 3 * 5)
    assert costs["Operation (EUR)"]["oil"] == pytest.approx(30 * 2 * 100 * 5, rel=1e-4)
    assert "hydro" not in costs.index
    plan = found["The plan"].iloc[0]
    assert plan[["Name", "Built", "Capacity", "Capital cost (EUR)"]].tolist() == [LINE, "2040", 50, 750]


def test_margins_flows_linepack_and_prices_are_by_period(found):
    n = planned()
    pressure = n.buses_t.pressure.loc[2030, "discharge"]
    margin = found["Pressure margins"].set_index(["Bus", "Period"])
    assert margin.index[0][0] == TOWN and len(margin) == 4  # the well's pressure is fixed
    assert margin["Margin (bar)"]["discharge", "2030"] == pytest.approx(pressure.min() - 30, abs=1e-5)
    assert margin.At["discharge", "2030"] == pressure.idxmin().strftime("14 Jan %H:%M")
    flows = found["Flows"].set_index(["Branch", "Period"])
    assert (LINE, "2030") not in flows.index and flows["Peak use (%)"][LINE, "2040"] == pytest.approx(100)
    assert flows["Peak flow"][PIPE, "2040"] == pytest.approx(n.links_t.p0.loc[2040, PIPE].max(), rel=1e-6)
    assert flows["<i>owner"]["station", "2030"] == "-north"
    held = n.links_t.linepack.loc[2040, PIPE]
    row = found["Linepack"].set_index(["Pipe", "Period"]).loc[(PIPE, "2040"), ["Least", "Mean", "Swing"]]
    assert row.tolist() == pytest.approx([held.min(), held.mean(), np.ptp(held)], rel=1e-5)
    prices = found["Prices"].set_index(["Bus", "Period"])
    assert prices.Highest[TOWN, "2040"] == pytest.approx(1000) and set(prices.Unit) == {"EUR per MWh"}


def test_means_weigh_the_scenarios_and_extremes_name_theirs():
    own = tables(simulated_data())
    flow = own["Flows"].iloc[0]
    assert flow["Mean flow"] == pytest.approx((0.75 * 140 + 0.25 * 400) / 2)
    assert (flow["Peak flow"], flow["Peak at"]) == (400, 'day in scenario cold / "dry"')
    assert own["Pressure margins"]["Margin (bar)"].tolist() == pytest.approx([-10])
    assert not {"Prices", "Costs by asset", "The plan"} & set(own)


def test_a_dataset_without_assets_has_costs_by_kind_and_its_plan():
    data = planned_data().drop_dims(["asset", "gas", "cost_term", "remainder"], errors="ignore")
    own, run = tables(data), one_run(data)
    assert own["Costs by kind"].Cost.sum() == pytest.approx(planned().objective)
    assert own["The plan"][["Name", "Built", "Capacity"]].to_numpy().tolist() == [[LINE, "2040", 50]]
    totals = frame(overview.totals([run], [words.answer(run)]))
    assert totals["methane: supplied (GWh)"][0] == pytest.approx(data.gas_supply.item() / 1000)


def test_a_sized_drive_counts_as_built_and_an_unbuilt_candidate_is_listed():
    n = gas_network({"a": (40, 40), "b": (50, 60), "c": (30, 60), "island": (30, 60)}, hours(1))
    gg.add_compressors(n, "station", "a", "b", ratio_max=2, p_nom=1e4, power_cost=10.0)
    gg.add_pipes(n, "pipe", "b", "c", weymouth=10.0, p_nom=1e4)
    gg.add_candidate_pipes(n, "spur", "c", "island", length=9, cost_per_km={500: 1.0})
    supply(n, "a")
    n.add("Load", "town", bus="c", p_set=300.0)
    run = one_run(solve(n))
    plan = tables(run.data)["The plan"].set_index("Name")
    assert plan.Built.to_dict() == {"station": "yes", "spur 500 mm": "no"}
    assert plan["Drive (MW)"]["station"] == pytest.approx(n.links.power_opt["station"], rel=1e-6)
    assert plan["Diameter (mm)"]["spur 500 mm"] == 500
    assert "1 compressor drive" in [statement.brief for statement in words.answer(run)]
    assert [STATES[code] for code in _states(run).ravel()] == ["built", "in service", "candidate"]
    assert np.isnan(margins.margins(run)[0, 0]).tolist() == [True, False, False, True]


def test_a_sweep_has_a_row_for_each_result_and_plots_for_two(tmp_path):
    gg.write_report({f"cold price={k}": simulated_data() for k in range(13)}, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    results = json.loads(re.search(r'id="results"><script[^>]*>(.*?)</script>', page)[1])
    assert [row[0]["link"] for row in results["rows"]] == [f"#result-{k}" for k in range(1, 14)]
    assert [row[results["heads"].index("Swept: price")]["value"] for row in results["rows"]] == list(
        range(13)
    )
    assert page.count("<summary>Plots") == 2 and 'class="table" open' not in page


@pytest.mark.parametrize(
    ("points", "on_earth"),
    [
        ([[4.35, 50.85], [3.2, 51.3]], True),
        ([[-0.1, 51.5], [1.3, 52.6]], True),
        ([[10, 20], [30, 20]], False),
        ([[0.5, 0.1], [3.5, 2.5]], False),
    ],
)
def test_a_sketch_gets_no_coasts(points, on_earth):
    assert geography.are_degrees(np.array(points)) == on_earth


@pytest.mark.parametrize(
    "points", [[[-9.1, 38.7], [25.0, 60.2]], [[-170.5, -60], [179.5, 75]], [[-30.5, 5.5], [-30.4, 5.6]]]
)
def test_the_backdrop_stays_small_for_a_continent_the_world_and_the_open_sea(points):
    backdrop = geography.backdrop(geography.around(np.array(points)))
    assert len(json.dumps(backdrop, allow_nan=False)) < 600_000
    assert bool(backdrop["land"]) == (points[0][0] != -30.5)
