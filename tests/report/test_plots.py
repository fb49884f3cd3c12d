import io

import numpy as np
import pytest
from matplotlib.text import Text

import gasgrid_pypsa as gg
from gasgrid_pypsa.analysis.plots.drawing import places
from tests.report.cases import CITY, TOWN, WELL, planned_data, simulated_data


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


@pytest.mark.filterwarnings("ignore:Glyph")
def test_the_map_has_both_grids_and_names_that_are_no_mathematics():
    figure = gg.plot_map(planned_data())
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    wanted = {CITY, WELL, "Pressure (bar)", "Power, up to 50 MW"}
    assert wanted | {"Bus at its minimum", "Demand not served", "Branch at a limit"} <= set(texts(figure))
    assert "14 Jan 01:00 in 2040" in figure.axes[0].get_title("left")
    for label in ("14 Jan 00:00 in 2040", "2040, 2030-01-14 00:00"):
        assert "14 Jan 00:00 in 2040" in gg.plot_map(planned_data(), label).axes[0].get_title("left")
    assert "Demand not served" not in texts(gg.plot_map(planned_data(), (2030, "2030-01-14")))


def test_the_route_leads_to_the_lowest_pressure_or_through_given_buses():
    points = gg.plot_route(planned_data()).axes[0].lines[1].get_xydata()
    assert points == pytest.approx(np.array([[0, 40], [0, 50], [50, 30]]), abs=1e-2)
    back = gg.plot_route(simulated_data(), ["b", "a"], snapshot="day", scenario="mild")
    assert back.axes[0].lines[1].get_ydata() == pytest.approx([48, 50])


def test_balance_prices_and_costs_draw_the_figures():
    data = planned_data()
    flows, linepack = gg.plot_balance(data, "methane").axes
    assert flows.lines[0].get_ydata()[::2].tolist() == [100, 900, 100, 1000]
    assert (flows.get_ylabel(), linepack.get_ylabel()) == ("MW", "MWh")
    assert gg.plot_prices(data, "AC").axes[0].lines[0].get_ydata()[-1] == pytest.approx(100, rel=1e-4)
    bars = gg.plot_costs({"a": data, "b": simulated_data()}).axes[0].patches
    assert 1e6 * sum(bar.get_width() for bar in bars) == pytest.approx(data.objective.item())


def test_the_plan_has_a_map_for_each_period():
    first, second = gg.plot_plan(planned_data()).axes
    assert [axes.get_title("left") for axes in (first, second)] == ["2030", "2040"]
    widest = [max(max(each.get_linewidths()) for each in axes.collections) for axes in (first, second)]
    assert widest[1] > 2 * widest[0]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: gg.plot_map(planned_data(), "2030-01-14 01:00"), "a pair of period and snapshot"),
        (lambda: gg.plot_map(planned_data(), scenario="cold"), "the result has none"),
        (lambda: gg.plot_map({"a": planned_data(), "b": planned_data()}), "expected one of them"),
        (lambda: gg.plot_route(planned_data(), [TOWN, "dischrge"]), "did you mean 'discharge'"),
        (lambda: gg.plot_balance(planned_data(), "H2"), "expected one of 'methane', 'AC'"),
        (lambda: gg.plot_prices(simulated_data()), "no prices"),
        (lambda: gg.plot_plan(simulated_data()), "no plan"),
        (lambda: gg.plot_costs(simulated_data()), "no costs"),
        (lambda: gg.plot_map(planned_data()[["pressure"]]), "lacks 'study'"),
    ],
)
def test_what_cannot_be_drawn_is_refused(draw, message):
    with pytest.raises(gg.InputError, match=message):
        draw()


def test_a_layout_keeps_neighbours_near_and_others_apart():
    start, end = np.arange(12), np.append(np.arange(1, 12), 0)  # a ring, and two lone buses
    points, laid_out = places(np.zeros(14), np.zeros(14), start, end)
    distance = np.linalg.norm(points[:, None] - points, axis=-1) + np.eye(14) * 9
    assert laid_out
    assert distance.min() > 0.8 and distance[start, end].max() < 1.4


def test_a_bus_without_coordinates_goes_between_its_neighbours():
    points, laid_out = places(
        np.array([4.0, 0, 6]), np.array([50.0, 0, 51]), np.array([0, 1]), np.array([1, 2])
    )
    assert not laid_out
    assert points[1] == pytest.approx([5, 50.5])
