"""Output curves and active pipes, against hand calculations. All data are illustrative."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import gasgrid_pypsa as gg
from gasgrid_pypsa.physics.plants import Cubic
from tests.networks import GAS_PRICE, demand, gas_network, hours, solve, supply

# Convex below 250 MW of gas and concave above. At 500 MW it gives 275 MW.
CURVE = {"efficiency": 0.55, "output_linear": 0.3, "output_quadratic": 1.5e-3, "output_cubic": -2e-6}
OUTPUT = np.polynomial.Polynomial([0, 0.3, 1.5e-3, -2e-6])
LOADS = np.array([30.0, 150.0, 300.0])
BACKUP_PRICE = 200.0


def plant_network(pipe=True, snapshots=None, **plant):
    """The active pipe carries at most 10·√(50² − 30²) = 400 MW, too little for the last load."""
    n = gas_network({"a": (30, 60), "b": (20, 50)}, hours(3) if snapshots is None else snapshots)
    n.add("Carrier", "AC")
    n.add("Bus", "grid", carrier="AC")
    if pipe:
        gg.add_pipes(n, "pipe", "a", "b", weymouth=10.0, pipe_law="active")
    supply(n, "a" if pipe else "b", p_nom=1e3 if pipe else 400)
    n.add("Link", "plant", bus0="b", bus1="grid", **{"p_nom": 500.0, **CURVE, **plant})
    n.add("Generator", "backup", bus="grid", p_nom=1e3, marginal_cost=BACKUP_PRICE)
    n.add("Load", "town", bus="grid", p_set=np.resize(LOADS, len(n.snapshots)))
    return n


FUEL = np.array([brentq(OUTPUT - load, 0, 400) for load in LOADS[:2]] + [400])
COST = GAS_PRICE * FUEL.sum() + BACKUP_PRICE * (LOADS[2] - OUTPUT(400))


@pytest.mark.parametrize(
    ("method", "pipe"),
    [("exact", True), ("sequential", True), ("mpcc", True), ("two-phase", False), ("sequential", False)],
)
def test_exact_methods_follow_the_curve_and_price_its_slope(method, pipe):
    n = solve(plant_network(pipe), method=method)
    assert n.links_t.p0.plant.to_numpy() == pytest.approx(FUEL, rel=1e-4)
    assert -n.links_t.p1.plant.to_numpy() == pytest.approx(OUTPUT(FUEL), rel=1e-4)
    prices = [*(GAS_PRICE / OUTPUT.deriv()(FUEL[:2])), BACKUP_PRICE]
    assert n.buses_t.marginal_price.grid.to_numpy() == pytest.approx(prices, rel=1e-3)
    supplied = n.statistics.supply(components="Link", bus_carrier="AC").sum()
    assert supplied == pytest.approx(OUTPUT(FUEL).sum(), rel=1e-4)
    assert 0.9 * COST < n.meta["gasgrid"]["lower_bound"] <= COST * (1 + 1e-6)
    assert gg.check(n).ok


@pytest.mark.parametrize("method", ["taylor", "soc"])
def test_pieces_stay_close_to_the_curve_and_below_the_exact_cost(method):
    n = solve(plant_network(), method=method)
    assert -n.links_t.p1.plant.to_numpy() == pytest.approx(OUTPUT(n.links_t.p0.plant.to_numpy()), abs=1.5)
    assert 0.97 * COST < n.objective <= COST * (1 + 1e-6)
    assert n.meta["gasgrid"]["result_kind"] == "lower bound"


def test_the_bare_hook_wastes_no_gas_even_when_paid_for_it_and_knows_periods():
    n = plant_network(snapshots=pd.MultiIndex.from_product([[2030, 2040], range(3)]), build_year=2035)
    n.generators.loc["well a", "marginal_cost"] = -10.0
    gg.prepare(n, method="stepwise")
    n.optimize(
        extra_functionality=gg.extra_functionality,
        multi_investment_periods=True,
        include_objective_constant=False,
    )
    assert n.links_t.p0.plant.to_numpy() == pytest.approx([0, 0, 0, *FUEL], abs=3)
    assert (n.generators_t.p.backup - n.links_t.p1.plant).to_numpy() == pytest.approx([*LOADS, *LOADS])


def test_a_cost_on_production_counts_the_true_output():
    n = plant_network(pipe=False)
    n.add("Bus", "abroad", carrier="AC")
    n.add("Link", "cable", bus0="grid", bus1="abroad", p_nom=1e3)
    n.loads["bus"] = n.generators.loc["backup", "bus"] = "abroad"
    n.buses.loc["grid", "production_cost"] = 1.0
    with_cost = solve(n).objective
    assert with_cost == pytest.approx(COST + OUTPUT(FUEL).sum(), rel=1e-5)


@pytest.mark.parametrize("saved", ["network.nc", "folder"])
def test_check_finds_a_wrong_output_and_too_small_a_rise_after_a_round_trip(saved, tmp_path):
    n = solve(plant_network())
    (n.export_to_netcdf if saved.endswith(".nc") else n.export_to_csv_folder)(tmp_path / saved)
    n = gg.read(tmp_path / saved)
    assert gg.check(n).ok
    n.links_t.p1["plant"] = -0.55 * n.links_t.p0.plant
    n.buses_t.pressure.iloc[2] = [30.0, 40.0]
    worst = gg.check(n).table.worst
    assert worst["output curves"] == pytest.approx(abs(OUTPUT(FUEL) - 0.55 * FUEL).max(), rel=1e-3)
    assert worst["pipe law"] == pytest.approx((40**2 - (40**2 - 30**2)) / 70, rel=1e-3)


def test_an_active_pipe_may_raise_the_pressure_further_than_its_flow_needs():
    n = gas_network({"a": (30, 30), "b": (50, 50)})
    gg.add_pipes(n, "pipe", "a", "b", weymouth=10.0, pipe_law="active", p_nom=150.0)
    supply(n, "a")
    demand(n, "b", 200.0)
    solve(n)
    assert n.links_t.p0["pipe"].item() == pytest.approx(150, rel=1e-5)
    assert n.links_t.pressure_error["pipe"].item() < 1e-6
    assert gg.as_dataset(n, "pipes").bus0.item() == "a"


def test_the_range_of_a_cubic_is_that_of_dense_samples():
    rng = np.random.default_rng(0)
    cubic = Cubic(*(rng.normal(size=(3, 300)) * (rng.random((3, 300)) < 0.7)))
    samples = cubic.output(np.linspace(0.2, 2, 2001)[:, None])
    expected = np.array([samples.min(axis=0), samples.max(axis=0)])
    assert np.array(cubic.output_range(0.2, 2.0)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("link", "column", "value", "message"),
    [
        ("plant", "output_linear", 0.73, "efficiency of its output curve is 1.01125; expected 0 to 1"),
        ("plant", "output_cubic", -5e-6, "efficiency of its output curve is -0.2"),
        ("plant", "output_cubic", "steep", "output_cubic is 'steep'; expected a number"),
        ("plant", "p_nom_extendable", True, "p_nom_extendable"),
        ("plant", "p_min_pu", -1.0, "p_min_pu is -1"),
        ("plant", "pipe_law", "active", "only a pipe has it"),
        ("pipe", "output_linear", 0.9, "gas_role is 'pipe'"),
        ("pipe", "pipe_law", "activ", "passive or active"),
        ("pipe", "p_min_pu", -1.0, "at least 0 on an active pipe"),
        ("pipe", "boost_max", 1.2, "none on an active pipe"),
    ],
)
def test_bad_input_is_refused_by_name(link, column, value, message):
    n = plant_network()
    if isinstance(value, str):
        n.links[column] = n.links[column].astype(object)
    n.links.loc[link, column] = value
    with pytest.raises(gg.InputError, match=f"Link '{link}': .*{message}"):
        gg.validate(n)


def test_an_efficiency_that_would_mislead_plain_pypsa_is_warned_of(caplog):
    gg.prepare(plant_network())
    assert "Plain PyPSA ignores" not in caplog.text
    gg.prepare(plant_network(efficiency=0.3, output_linear=np.nan))
    assert "Plain PyPSA ignores the output curve of Links 'plant'" in caplog.text
