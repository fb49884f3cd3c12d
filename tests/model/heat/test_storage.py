import linopy
import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.compat import without_model
from gasgrid_pypsa.settings import METHODS
from tests.model.heat.cases import LOOP_CAPACITY, LOOP_LOAD, LOOP_RATE, loop, walk_through
from tests.networks import hours, supply

# The town follows the plant by the share F of their difference each hour. From steady state at 350 + x K,
# the plant goes to 360 K in the cheap hour and to 350 K in the dear one, and the loop must end as it began.
F = LOOP_RATE / (LOOP_RATE + LOOP_CAPACITY)
X = 10 * F * (1 - F) / (2 - (1 - F) ** 2)
SHIFT = LOOP_CAPACITY * (1 + F) * (10 - X)
OUTPUT = np.array([LOOP_LOAD, LOOP_LOAD + SHIFT, LOOP_LOAD - SHIFT])


def assert_replays(n):
    copy = without_model(n)
    gg.simulate(copy, replay=True)
    simulated = copy.buses_t.temperature
    assert simulated.to_numpy() == pytest.approx(
        n.buses_t.temperature[simulated.columns].to_numpy(), abs=1e-3
    )
    assert gg.check(copy)


def heat_of(n, link="heat pump", port="p1"):
    return -n.links_t[port][link].to_numpy()


@pytest.fixture(scope="module")
def solved():
    n = loop()
    assert gg.optimize(n) == ("ok", "optimal")
    return n


def test_a_heat_pump_moves_its_output_to_the_cheap_hour(solved):
    assert heat_of(solved) == pytest.approx(OUTPUT)
    assert solved.buses_t.temperature["plant"].to_numpy() == pytest.approx([350 + X, 360, 350])
    assert list(solved.buses_t.temperature) == ["plant", "town"]
    assert solved.objective == pytest.approx(OUTPUT @ [50, 10, 100] / 3)
    assert solved.meta["gasgrid"]["heat_drawn"] == 0


def test_a_result_that_starts_from_steady_state_replays_itself(solved):
    assert gg.check(solved)
    assert_replays(solved)


def test_a_replay_cannot_start_in_the_middle(solved):
    with pytest.raises(gg.InputError, match="holds heat from earlier snapshots"):
        gg.simulate(without_model(solved), solved.snapshots[1:], replay=True)


def test_check_finds_a_temperature_that_the_heat_does_not_explain(solved):
    n = without_model(solved)
    n.buses_t.temperature.loc[n.snapshots[1], "plant"] += 0.1
    table = gg.check(n).table
    assert set(table.index[~table.ok]) == {"temperature limits", "heat transport", "stored heat"}


@pytest.mark.parametrize("method", METHODS)
def test_a_chp_plant_on_a_gas_grid_runs_when_power_is_dear(method):
    n = loop([50.0, 100.0, 10.0])
    n.remove("Link", "heat pump")
    n.add("Bus", ["well", "gate"], carrier="gas", pressure_min=30.0, pressure_max=50.0)
    gg.add_pipes(n, "gas pipe", "well", "gate", weymouth=10.0, linepack_per_bar=1.0)
    supply(n, "well")
    n.add("Load", "lights", bus="power", p_set=50)
    n.add("Link", "CHP", bus0="gate", bus1="power", bus2="plant", efficiency=0.4, efficiency2=0.5, p_nom=60)
    assert gg.optimize(n, method=method)[0] == "ok"
    assert heat_of(n, "CHP", "p2") == pytest.approx(OUTPUT, abs=1e-3)
    assert gg.check(n).table.ok[["heat transport", "stored heat", "temperature limits"]].all()
    if method == "exact":
        assert_replays(n)


def test_the_bare_hook_books_losses_and_says_what_a_given_start_gives_away(caplog):
    n = loop(heat_transfer=0.5)
    n.buses["temperature_initial"] = [360.0, 335.0, np.nan]
    gg.prepare(n)
    n.optimize(extra_functionality=gg.extra_functionality)
    gg.finalize(n)
    temperature = n.buses_t.temperature
    drawn = LOOP_CAPACITY * (360 + 335 - temperature.iloc[-1].sum())
    lost = LOOP_RATE * (1 - np.exp(-0.5 * 2000 / 418400)) * (temperature - 283.15).sum().sum()
    balance = n.statistics.energy_balance(bus_carrier="heat", groupby="carrier").droplevel(0)
    assert balance[["stored heat", "heat loss"]].to_numpy() == pytest.approx([drawn, -lost], abs=1e-4)
    assert heat_of(n).sum() == pytest.approx(3 * LOOP_LOAD + lost - drawn)
    assert n.meta["gasgrid"]["heat_drawn"] == pytest.approx(drawn) and drawn > 1
    assert "'plant', 'town' need not end with the heat" in caplog.text
    assert f"{drawn:.6g} MWh less heat" in str(gg.check(n))
    assert_replays(n)


@pytest.mark.parametrize("start", ["given", "steady"])
@pytest.mark.parametrize("driver", ["ours", "PyPSA's"])
def test_rolling_windows_hand_their_temperatures_on(driver, start, caplog):
    n = loop([50.0, 10.0, 100.0, 20.0], heat_transfer=0.5)
    if start == "given":
        n.buses["temperature_initial"] = [360.0, 335.0, np.nan]
    if driver == "ours":
        assert gg.optimize_with_rolling_horizon(n, horizon=3, overlap=1)[0] == "ok"
    else:
        gg.prepare(n)
        n.optimize.optimize_with_rolling_horizon(
            horizon=3, overlap=1, extra_functionality=gg.extra_functionality
        )
    assert not n.stores.e_initial.any()
    assert caplog.text.count("need not end with the heat") == 1
    report = gg.check(n)
    assert report and "solved last" not in str(report)
    temperature = n.buses_t.temperature[["plant", "town"]].to_numpy(copy=True)
    drawn = LOOP_CAPACITY * (
        (360 + 335 if start == "given" else temperature[0].sum()) - temperature[-1].sum()
    )
    lost = LOOP_RATE * (1 - np.exp(-0.5 * 2000 / 418400)) * (temperature - 283.15).sum()
    assert heat_of(n).sum() == pytest.approx(4 * LOOP_LOAD + lost - drawn)
    assert n.stores_t.p.sum().sum() == pytest.approx(drawn, abs=1e-4)
    gg.simulate(n)
    assert n.buses_t.temperature.to_numpy() == pytest.approx(temperature, abs=1e-3)


def two_periods():
    n = loop([50.0, 10.0, 100.0] * 2, pd.MultiIndex.from_product([[2030, 2040], hours(3)]))
    n.investment_periods = [2030, 2040]
    return n


def test_periods_under_linopys_new_semantics():
    n = two_periods()
    with linopy.options:
        linopy.options["semantics"] = "v1"
        assert gg.optimize(n, multi_investment_periods=True)[0] == "ok"
    assert heat_of(n) == pytest.approx([*OUTPUT, *OUTPUT])


def test_each_period_closes_on_itself_with_its_own_pipes():
    n = two_periods()
    n.links.loc["back", ["build_year", "lifetime"]] = [2020, 15]
    n.add("Bus", "bend", carrier="heat")
    gg.add_water_pipes(n, ["new 1", "new 2"], ["town", "bend"], ["bend", "plant"], 100.0, build_year=2040)
    assert gg.optimize(n, multi_investment_periods=True)[0] == "ok"
    follows = LOOP_RATE / (LOOP_RATE + LOOP_CAPACITY / 2)
    start = 10 * follows * (1 - follows) / (2 - (1 - follows) ** 2)
    shift = LOOP_CAPACITY / 2 * (1 + follows) * (10 - start)
    assert heat_of(n) == pytest.approx([*OUTPUT, LOOP_LOAD, LOOP_LOAD + shift, LOOP_LOAD - shift])
    assert gg.check(n)
    assert_replays(n)


def test_each_scenario_has_its_own_temperatures():
    n = loop()
    n.set_scenarios({"mild": 0.5, "cold": 0.5})
    n.loads.loc[("cold", "houses"), "p_set"] = LOOP_LOAD + 5
    assert gg.optimize(n)[0] == "ok"
    for scenario, more in (("mild", 0), ("cold", 5)):
        assert -n.links_t.p1[scenario, "heat pump"].to_numpy() == pytest.approx(OUTPUT + more)
    assert gg.check(n)
    assert_replays(n)


def test_a_fixed_supply_gives_the_simulated_temperatures_and_pays_for_their_heat():
    n = walk_through(heat_transfer=0.3)
    simulated = n.copy()
    gg.simulate(simulated)
    n.add("Generator", "boiler", bus="supply", p_nom=1, marginal_cost=1)
    assert gg.optimize(n)[0] == "ok"
    assert n.buses_t.temperature.to_numpy() == pytest.approx(simulated.buses_t.temperature.to_numpy())
    assert n.objective == pytest.approx(simulated.generators_t.p["supply heat supply"].sum())
    assert gg.check(n)


def test_a_return_that_cannot_be_warm_enough_is_diagnosed():
    n = loop([1.0])
    n.buses.loc["town", "temperature_min"] = 345.0
    assert gg.optimize(n) == ("warning", "infeasible")
    assert "temperature_min binds at bus 'town'" in " ".join(n.meta["gasgrid"]["diagnosis"])


def test_plain_pypsa_stores_nothing_and_the_hook_wants_a_prepared_network(solved):
    n = without_model(solved)
    n.optimize()
    assert heat_of(n) == pytest.approx([LOOP_LOAD] * 3)
    assert not gg.check(n)
    with pytest.raises(gg.InputError, match=r"'plant stored heat'.*gg.prepare"):
        loop().optimize(extra_functionality=gg.extra_functionality)


def test_separate_grids_do_not_lend_each_other_heat():
    n = loop()
    n.add("Bus", ["works", "village"], carrier="heat", temperature_min=[350, 300], temperature_max=360)
    ends = ["works", "village"]
    gg.add_water_pipes(n, ["there", "home"], ends, ends[::-1], 100.0, length=2.0, diameter=500.0)
    n.add("Load", "farms", bus="village", p_set=LOOP_LOAD)
    n.add("Generator", "boiler", bus="works", p_nom=50, marginal_cost=500)
    assert gg.optimize(n)[0] == "ok"
    assert heat_of(n) == pytest.approx(OUTPUT)
    assert n.generators_t.p["boiler"].sum() == pytest.approx(3 * LOOP_LOAD)
