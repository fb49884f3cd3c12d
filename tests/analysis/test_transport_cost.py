"""The cost per kg and 1,000 km in `gg.summary`, against sums by hand."""

import numpy as np
import pandas as pd
import pypsa
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.analysis.transport_cost import TRANSPORT_FIGURES
from gasgrid_pypsa.physics.gases import built_in
from gasgrid_pypsa.workflow import jobs
from tests.networks import gas_network, hours
from tests.real_gases import shaft_power

KWH_PER_KG, Z = 12.5, 0.9
FIGURES = list(TRANSPORT_FIGURES)
OFFER = {"candidate": True, "p_nom_extendable": True, "p_nom_max": 1e4}


def line(limits, snapshots=None, load=1000.0):
    n = gas_network(limits, snapshots)
    first, *_, last = limits
    n.add("Generator", "well", bus=first, p_nom=1e5, marginal_cost=2.0)
    n.add("Load", "town", bus=last, p_set=load)
    return n


def one_pipe(snapshots=None, **pipe):
    """1,000 MW against the direction of 50 km of pipe, which costs 600."""
    n = line({"a": (30, 70), "b": (30, 70)}, snapshots)
    n.carriers.loc["gas", "heating_value"] = KWH_PER_KG
    pipe = {"weymouth": 100.0, "length": 50.0, "p_nom": 2000.0, "capital_cost": 0.3} | pipe
    gg.add_pipes(n, "pipe", "b", "a", **pipe)
    return n


@pytest.mark.parametrize("scenarios", [False, True])
def test_periods_weightings_and_a_late_candidate_count_as_in_the_objective(scenarios, tmp_path):
    """The station is built in 2040, and is paid for from then on only."""
    n = line({"a": (60, 60), "b": (30, 90), "c": (50, 90)}, hours(2))
    n.carriers.loc["gas", "compressibility"] = Z
    n.set_investment_periods([2030, 2040])
    n.investment_period_weightings[["objective", "years"]] = [[8.0, 10.0], [5.0, 10.0]]
    n.snapshot_weightings["objective"] = [3.0, 1.0, 3.0, 1.0]
    loads = np.array([2000.0, 3000.0, 4000.0, 5000.0])
    n.loads_t.p_set["town"] = loads
    n.add("Bus", "grid", carrier="AC")
    n.add("Generator", "plant", bus="grid", p_nom=1e3, marginal_cost=80.0)
    n.add("Link", "passage", bus0="a", bus1="b", gas_role="short_pipe", p_nom=1e4)
    gg.add_pipes(n, "pipe", "b", "c", weymouth=100.0, length=200.0, p_min_pu=0, capital_cost=0.2, **OFFER)
    drive = {"drive_bus": "grid", "drive_efficiency": 0.9, "power_cost": 50.0, "replaces": "passage"}
    gg.add_compressors(n, "station", "a", "b", 2.0, capital_cost=0.01, **drive, **OFFER)
    price = 80.0
    if scenarios:
        n.set_scenarios({"cheap": 0.25, "dear": 0.75})
        n.generators.loc[("dear", "plant"), "marginal_cost"], price = 120.0, 110.0
    gg.optimize(n, multi_investment_periods=True, linepack=False, time_limit=60)

    power = shaft_power("gas", loads[2:], 60, np.hypot(50, loads[2:] / 100), Z)
    energy = np.array([24.0, 8.0, 15.0, 5.0]) @ loads
    costs = [2000 * (8 + 5), 5 * (100 + 50 * power[1]), 5 * price * (3 * power[0] + power[1]) / 0.9]
    carried = energy / built_in("gas").heating_value * 200
    levelised = sum(costs) / carried, sum(costs) / (energy * 0.2)
    gg.write(n, tmp_path / "result.nc")
    for result in (n, pypsa.Network(tmp_path / "result.nc")):
        gas, *numbers = gg.summary(result)[FIGURES]
        assert gas == "gas"
        assert numbers == pytest.approx([*costs, carried, *levelised], rel=1e-4)
    assert n.objective == pytest.approx(sum(costs) + 2 * energy, rel=1e-5)
    by_kind = gg.plan(n, all_assets=True).groupby("kind").cost.sum()
    assert by_kind[["pipe", "compressor"]].tolist() == pytest.approx(costs[:2], rel=1e-4)
    assert jobs._installed(n) == {"shaft power of station": pytest.approx(power[1], abs=5e-3)}


@pytest.mark.parametrize("method", ["exact", "transport"])
def test_flow_counts_either_way_and_fuel_at_its_price(method):
    n = one_pipe()
    n.add("Bus", "field", carrier="gas", pressure_min=30.0, pressure_max=30.0)
    n.generators.loc["well", "bus"] = "field"
    gg.add_compressors(n, "station", "field", "a", 2.0, fuel=0.2)
    gg.optimize(n, method=method, time_limit=60)
    assert gg.summary(n)[FIGURES[1:]].tolist() == pytest.approx(
        [600, 0, 250 * 2, 80 * 50, 0.275, 22], rel=1e-5
    )


def test_links_that_share_a_pipe_count_it_once():
    n = one_pipe(p_min_pu=0.0, pipe="main")
    gg.add_pipes(n, "back", "a", "b", p_nom=2000.0, p_min_pu=0.0, pipe="main")
    gg.optimize(n, time_limit=60)
    assert gg.summary(n)["cost_per_kg_1000km"] == pytest.approx(600 / 4000, rel=1e-5)


def test_carbon_dioxide_is_in_tonnes_already():
    n = one_pipe()
    n.buses[["carrier", "pressure_min", "pressure_max"]] = "CO2", 10.0, 30.0
    gg.optimize(n, time_limit=60)
    assert gg.summary(n)["tonne_km"] == pytest.approx(1000 * 50, rel=1e-5)


def test_a_pipe_without_a_length_leaves_only_the_costs():
    n = one_pipe(length=0.0)
    gg.optimize(n, time_limit=60)
    assert gg.summary(n)[FIGURES[1:]].tolist() == pytest.approx([600, 0, 0, *[np.nan] * 3], nan_ok=True)


@pytest.mark.parametrize("case", ["no capital", "two gases", "some snapshots", "simulated"])
def test_figures_without_meaning_are_missing(case):
    n = one_pipe(hours(2), capital_cost=0.0 if case == "no capital" else 0.3)
    if case == "two gases":
        n.add("Bus", ["c", "d"], carrier="H2", pressure_min=30.0, pressure_max=70.0)
        gg.add_pipes(n, "other", "c", "d", weymouth=10.0, p_nom=10.0, capital_cost=1.0)
    gg.optimize(n, n.snapshots[: 1 if case == "some snapshots" else 2], linepack=False, time_limit=60)
    if case == "simulated":
        gg.simulate(n)
    assert pd.isna(gg.summary(n)[FIGURES]).all()


def test_the_printed_table_has_them_only_where_a_scenario_does():
    none = {"objective": 1.0, **dict.fromkeys(FIGURES)}
    two = {"a": {"gas_supply": 3.0, "gas_supply of gas": 1.0, "gas_supply of H2": 2.0}}
    assert [row.split(":")[0] for row in jobs.side_by_side(two).splitlines()[2:]] == ["gas", "H2"]
    assert "per kg" not in jobs.side_by_side({"a": none})
    table = jobs.side_by_side({"a": none, "b": none | {"cost_per_kg_1000km": 0.3}})
    assert table.splitlines()[-1].split()[-3:] == ["km", "-", "0.300"]
