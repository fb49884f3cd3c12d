"""The thesis's tables and formulas, and what the planner refuses."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import nnls

import gasgrid_pypsa as gg
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.physics import biomethane, finance
from gasgrid_pypsa.studies.transition.demand import load_demand, remaining
from gasgrid_pypsa.studies.transition.read import read_case
from gasgrid_pypsa.studies.transition.settings import DECLINE, TransitionSettings
from tests.studies.transition.grids import KWH_PER_KG, SHORT, SOUND2, grid, two_levels

YEARS = np.arange(2025, 2051)


@pytest.fixture(scope="module")
def base():
    return two_levels()


@pytest.fixture
def n(base):
    """Lend one network to all tests, since building one is slow."""
    tables = {name: base.c[name].static.copy() for name in ("Bus", "Link", "Load", "Generator")}
    yield base
    for name, table in tables.items():
        base.c[name].static = table


def case_of(n, **options):
    return read_case(n, TransitionSettings.parse(options), Assumptions()).case


@pytest.mark.parametrize(("basis", "fits"), [("span", True), ("first_year", False), ("previous_year", False)])
def test_only_rates_on_each_spans_start_give_the_thesis_demand_of_2050(basis, fits):
    """Figure 6.5 has 12.5, 16.6 and 64.3 of 100.8 TWh. The sectors' shares are not published."""
    left = [
        [remaining(rates, YEARS, basis)[-1] for rates in sectors.values()] for sectors in DECLINE.values()
    ]
    miss = nnls(np.vstack([left, np.ones(4)]), [12.5, 16.6, 64.3, 100.8])[1]
    assert (miss < 0.1) == fits


def test_demand_follows_totals_profiles_and_rates(n):
    loads = n.loads.assign(sector=["Distribution", "transport"], annual_demand=[1000.0, 876.0])
    n.loads["p_set"] = 0.0
    mw = load_demand(n, loads, TransitionSettings(demand="de", sector_totals={"distribution": 7300}))
    assert mw[0] == pytest.approx([10 * 0.1353, 0.1], rel=2e-4)
    assert mw[15 * 12] / mw[0] == pytest.approx([0.7 * 0.53, 2.785 * 0.41])
    assert mw[-1, 1] == 0


def test_the_book_value_stops_at_zero():
    assert finance.book_share(np.array([-1, 0, 5, 20, 25]), 20).tolist() == [0, 1, 0.75, 0, 0]


def test_a_plant_and_its_connection_are_as_in_table_5_2(n):
    n.generators.loc["farm", ["bus", "p_nom", "electric_size", "connection_length"]] = "T", 0.0, 0.999, 0.4288
    levels = {"high-pressure": {"investment": 869, "fixed": 0.018 * 869}}
    plants = case_of(n, biomethane="all", connection_level="high-pressure", levels=levels).supplies
    assert plants.upper[-1, 1] * 8760 == pytest.approx(19_871.49, rel=5e-4)  # plant 81
    assert [plants.investment[1], plants.fixed[1]] == pytest.approx([12_819, 1_154], rel=5e-4)
    assert biomethane.output(1.0, 0.4, 10.92) == pytest.approx(
        1000 / 0.4 / 6.16 * 0.55 * 0.995 * 10.92 / 1000
    )


def test_a_plant_that_stands_apart_joins_the_nearest_pipe():
    n = grid([("S", "A", 11.1, 200, 2026)], {"A": 30.0})
    n.buses["y"] = [0.0, 0.1]
    n.add("Bus", "site", carrier="gas", x=0.02, y=0.025)
    n.add("Generator", "farm", bus="site", carrier="biomethane", electric_size=1.0)
    reading = read_case(n, TransitionSettings(biomethane="all"), Assumptions())
    assert reading.scope.generators.connection_length["farm"] == pytest.approx(2.226, abs=0.01)
    assert reading.scope.pipes.length.tolist() == pytest.approx([11.1 / 4, 11.1 * 3 / 4], abs=0.01)
    assert len(n.links) == 1


def test_capacities_from_a_velocity_limit(n):
    pipes = case_of(n, capacity="velocity", velocity_max=10, diameters=[100]).pipes
    kg_per_s = 10 * np.pi / 4 * 0.1**2 * np.array([40e5, 10e5]) / SOUND2
    assert pipes.capacity[:, 1] == pytest.approx(kg_per_s * 3.6 * KWH_PER_KG)


def test_demand_out_of_reach_names_the_bus_and_the_year():
    n = grid([("S", "A", 1, 200, 2026)], {"A": 400.0})
    with pytest.raises(gg.InputError, match=r"Bus 'A' lacks 219000 MWh in 2028\."):
        gg.transition(n, demand={"town": -0.1}, **SHORT)


def test_an_annual_limit_that_is_too_low_is_refused(n):
    n.generators["e_sum_max"] = [53 * 8760 - 100, np.inf]
    with pytest.raises(gg.InputError, match=r"lacks 100 MWh in 2025, and is short in 3 later years"):
        gg.transition(n, **SHORT)


def test_too_much_forced_biomethane_names_the_plants_and_suggests_reverse_flow(n):
    with pytest.raises(gg.InputError, match=r"2026-01 'farm' must inject 2 MW more .* `reverse_flow`"):
        gg.transition(n, biomethane="all", **SHORT)


def test_a_load_without_demand_needs_no_rates(n):
    n.loads[["sector", "p_set"]] = [["Industry", 50.0], ["Absent", 0.0]]
    demand = load_demand(n, n.loads, TransitionSettings(demand="DE"))
    assert demand[12] == pytest.approx([50 * (1 - 0.017), 0])


def test_twelve_snapshots_must_be_a_calendar_year():
    n = two_levels()
    for start, step in (("2024-10-01", "MS"), ("2025-01-01", "h")):
        n.set_snapshots(pd.date_range(start, periods=12, freq=step))
        n.loads_t.p_set["B"] = np.arange(12.0)
        with pytest.raises(gg.InputError, match="January to December"):
            gg.transition(n)


def test_a_failure_says_what_was_not_tried():
    """This would work with more gas going round through BA than the grid has demand."""
    n = grid([("S", "A", 1, 200, 2060), ("B", "A", 10, 200, 2060)], {"B": 20.0})
    n.add("Link", "lift", bus0="A", bus1="B", gas_role="compressor", p_nom=1e3, ratio_min=1.05, ratio_max=1.5)
    n.add("Link", "gate", bus0="S", bus1="A", gas_role="valve", p_nom=1e3)
    n.add("GlobalConstraint", "emissions", sense="<=", constant=1.0)
    result = gg.transition(n, **SHORT)
    assert result.condition == "unknown" and "one may exist" in result.diagnosis[0]
    assert all(f"'{name}'" in str(result) for name in ("lift", "gate", "emissions"))


def test_pressure_out_of_reach_gives_no_plan_and_names_the_bus_and_the_year(n):
    n.buses.loc["T", "pressure_min"] = 69.99
    result = gg.transition(n, **SHORT)
    assert (result.status, result.condition) == ("warning", "infeasible")
    assert result.diagnosis[0] == "No plan holds pressure and velocity."
    assert "Bus 'T'" in str(result) and "2025-01" in str(result)
    with pytest.raises(gg.InputError, match="no plan"):
        result.pipes  # noqa: B018


@pytest.mark.parametrize(
    ("component", "name", "column", "value", "message"),
    [
        ("Link", "AB", "length", 0.0, "length is 0"),
        ("Link", "AB", "diameter", np.nan, "a diameter in mm, or a capacity"),
        ("Link", "AB", "build_year", 0, "the year in which its `lifetime` began"),
        ("Link", "AB", "boost_max", 1.5, "no such thing"),
        ("Link", "AB", "reverse_flow", True, "only a regulator"),
        ("Link", "station", "efficiency", 0.99, "no such thing"),
        ("Link", "station", "gas_role", "", "state what it draws as a Load"),
        ("Generator", "source", "ramp_limit_up", 0.1, "its default, for `transition`"),
        ("Bus", "A", "level", "other", "the same one on both of its buses"),
        ("Load", "B", "rationing_price", 100.0, "no such thing"),
        ("Generator", "farm", "electric_size", 999.0, "another unit"),
        ("Generator", "farm", "electric_size", 1.0, "either this or"),
    ],
)
def test_what_a_plan_cannot_honour_is_refused(n, component, name, column, value, message):
    n.c[component].static.loc[name, column] = value
    with pytest.raises(gg.InputError, match=message):
        gg.transition(n)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wac": 0.05}, "did you mean 'wacc'"),
        ({"wacc": 5}, "less than or equal to 1"),
        ({"last_year": 2020}, "1 to 100 years"),
        ({"profiles": {"mine": [1] * 12}}, "sum to 12"),
        ({"capacities": {100: 50, 200: 40}}, "rise with the diameter"),
        ({"demand": "DE"}, "Load 'B': sector is 'town'"),
    ],
)
def test_bad_settings_are_refused(n, options, message):
    with pytest.raises(gg.InputError, match=message):
        gg.transition(n, **options)
