"""Plans against hand calculations and against the enumeration of all plans."""

import numpy as np
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.io.assumptions import Assumptions
from gasgrid_pypsa.optimization.options import Solvers
from gasgrid_pypsa.studies.transition.read import read_case
from gasgrid_pypsa.studies.transition.search import Search
from gasgrid_pypsa.studies.transition.settings import TransitionSettings
from tests.studies.transition.grids import (
    SHORT,
    cheapest,
    grid,
    resistance,
    seeded_mesh,
    two_levels,
    yearly_cost,
)


def searched(n, **options):
    """Plan without building the result, which is the slow part."""
    case = read_case(n, TransitionSettings.parse(SHORT | options), Assumptions()).case
    return Search.run(case, Solvers(time_limit=60))


@pytest.mark.parametrize("seed", range(16))
def test_the_plan_is_the_cheapest_of_all_that_hold_pressure(seed):
    n = seeded_mesh(seed)
    by_capacity, expected = (cheapest(n, 0.1, hydraulics) for hydraulics in (False, True))
    if np.isinf(by_capacity):
        with pytest.raises(gg.InputError, match="lacks"):
            searched(n, demand={"town": 0.1})
        return
    search = searched(n, demand={"town": 0.1})
    assert search.by_capacity.cost == pytest.approx(by_capacity, rel=1e-7)
    assert (search.best.cost if search.best else np.inf) == pytest.approx(expected, rel=1e-7)
    assert search.bound == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_plants_chosen_are_the_cheapest_of_all_under_an_annual_limit(seed):
    n = seeded_mesh(seed, plants=2)
    search = searched(n, demand={"town": 0.1}, biomethane="chosen", free_at_ends=False, hydraulics=False)
    assert search.best.cost == pytest.approx(cheapest(n, 0.1, False), rel=1e-7)


def test_a_plan_that_passes_on_capacity_fails_on_pressure_and_is_repaired():
    assert 25**2 - resistance(20, 100) * 90**2 < 10**2 < 25**2 - resistance(20, 150) * 90**2
    result = gg.transition(grid([("S", "A", 20, 200, 2025)], {"A": 90.0}), **SHORT)
    assert result.pipes.loc["SA", ["unchecked_diameter", "diameter"]].tolist() == [100, 150]
    assert result.summary.cost_without_hydraulics == pytest.approx(yearly_cost(100 * 20, 2025))
    assert result.summary.objective == pytest.approx(yearly_cost(250 * 20, 2025))
    assert result.summary.result_kind == "proven optimum"
    expected = np.sqrt(25**2 - resistance(20, 150) * 90**2)
    assert result.hydraulics.pressure.to_numpy() == pytest.approx(expected)


def test_velocity_alone_enlarges_a_pipe():
    n = grid([("S", "A", 0.1, 200, 2025)], {"A": 100.0}, pressure=(5, 10))  # 32 m/s in 100 mm
    search = searched(n)
    assert (search.by_capacity.plan.option[0], search.best.plan.option[0]) == (1, 2)


def test_a_pipe_that_is_kept_can_break_a_mesh():
    """The thin old pipe AB may stay only if the gas has another way, or it runs too fast."""
    pipes = [
        ("S", "A", 0.2, 200, 2060),
        ("A", "B", 0.05, 100, 2060),
        ("A", "C", 0.1, 200, 2026),
        ("C", "B", 0.1, 200, 2026),
    ]
    n = grid(pipes, {"B": 105.0}, pressure=(5, 10))
    search = searched(n)
    assert search.by_capacity.plan.option[2:].tolist() == [0, 0]
    assert search.best.cost == pytest.approx(cheapest(n, 0.0, True))


def test_closing_a_pipe_can_mend_a_mesh():
    """Renewing AB is cheapest, but then B drains the bus A, which needs a high pressure."""
    pipes = [("S", "A", 10, 150, 2060), ("A", "B", 1, 150, 2025), ("S", "B", 10, 150, 2025)]
    n = grid(pipes, {"A": 20.0, "B": 100.0})
    n.buses.loc["A", "pressure_min"] = 24.8
    search = searched(n)
    assert (search.by_capacity.plan.option[1], search.best.plan.option[1]) == (1, 0)
    assert search.best.cost == pytest.approx(cheapest(n, 0.0, True))


def test_two_sources_at_fixed_pressures_share_by_the_pipe_law():
    n = grid([("S", "A", 4, 150, 2060), ("R", "A", 16, 150, 2060)], {"A": 90.0})
    n.add("Generator", "second", bus="R", p_nom=np.inf)
    n.buses.loc[["S", "R"], "pressure_min"] = 25
    assert searched(n).best.state.flow[0, :2] == pytest.approx([60, 30])


def test_a_station_passes_on_no_more_pressure_than_it_gets():
    n = grid([("S", "T", 8, 200, 2025), ("A", "B", 1, 150, 2060)], {"B": 60.0})
    n.add("Link", "station", bus0="T", bus1="A", gas_role="regulator", p_nom=np.inf)
    n.buses.loc["B", "pressure_min"] = 22
    assert 10**2 < 25**2 - resistance(8, 100) * 60**2 < 22**2
    assert searched(n).best.plan.option[0] == 2


def test_a_month_that_is_no_peak_can_size_a_loop():
    n = grid(
        [("S", "A", 5, 200, 2025), ("S", "B", 5, 200, 2025), ("A", "B", 50, 200, 2025)], {"A": 0.0, "B": 0.0}
    )
    n.loads[["annual_demand", "profile"]] = [[200 * 730, "winter"], [150 * 730, "summer"]]
    profiles = {"winter": [1] + [0] * 11, "summer": [0] * 6 + [1] + [0] * 5}
    search = searched(n, profiles=profiles, hydraulics=False)
    assert search.best.plan.option.tolist() == [2, 2, 0]
    assert search.rounds > 1


def test_forced_biomethane_goes_back_up_where_that_is_allowed():
    n = two_levels()
    n.links["reverse_flow"] = n.links.index == "station"
    result = gg.transition(n, biomethane="all", free_at_ends=False, **SHORT)
    assert result.network.links_t.p0.loc[2026, "station reverse"].to_numpy() == pytest.approx(2)
    assert result.years.biomethane_share.tolist() == pytest.approx([0] + [5 / 53] * 3)
    assert result.plants.loc["farm", ["year", "connection_cost"]].tolist() == [
        2026,
        pytest.approx(0.2 * 869 * 100 * 2),
    ]
    costs = gg.plan(result.network, all_assets=True).groupby("kind").cost.sum()
    assert costs["generator"] > 0 and "remainder" not in costs
    assert result.islands.empty
    assert gg.check(result.network)


def test_a_chosen_plant_lets_a_pipe_close_and_feeds_an_island():
    result = gg.transition(two_levels(), biomethane="chosen", **SHORT)
    assert result.pipes.decision.to_dict() == {"ST": "shrunk", "AB": "closed"}
    island = {"first_year": 2026, "last_year": 2028, "buses": "B", "plants": "farm", "demand": 3 * 8760}
    assert result.islands.to_dict("records") == [island]
    assert result.plants.loc["farm", ["connection_cost", "injected"]].tolist() == pytest.approx([0, 3 * 8760])


def test_at_the_time_limit_the_plan_holds_and_the_gap_says_how_little_is_proven():
    result = gg.transition(grid([("S", "A", 1, 200, 2025)], {"A": 90.0}), time_limit=1e-9, **SHORT)
    summary = result.summary
    assert (summary.condition, summary.result_kind) == ("time_limit", "feasible")
    assert summary.lower_bound <= yearly_cost(100, 2025) <= summary.objective
    assert summary.gap == pytest.approx(1 - summary.lower_bound / summary.objective)


@pytest.mark.parametrize("more", [{"friction": np.nan, "roughness": 0.05}, {"friction": np.nan}])
def test_the_simulation_agrees_on_a_hilly_mesh(more):
    n = seeded_mesh(1)
    n.links[list(more)] = list(more.values())
    n.buses["elevation"] = [0, 300, -100, 500]
    planned = gg.transition(n, loop_capacity=True, **SHORT).network
    assert gg.check(planned, tolerance=1e-5)
    replayed = planned.copy()
    replayed.links_t.pop("friction", None)
    assert gg.simulate(replayed, replay=True)
    assert replayed.buses_t.pressure[n.buses.index].to_numpy() == pytest.approx(
        planned.buses_t.pressure.to_numpy(), abs=1e-4
    )


def test_a_plan_for_real_gas_says_how_far_its_constant_z_is():
    n = grid([("S", "A", 40, 200, 2025)], {"A": 300.0}, pressure=(10, 70))
    n.carriers["compressibility"] = np.nan
    result = gg.transition(n, **SHORT)
    assert gg.check(result.network)
    # Z of natural gas is about 0.97 at 10 bar, 0.90 at 40 bar and 0.83 at 70 bar.
    assert "misses the real gas's pressure drop by up to 8%" in " ".join(result.notes)
