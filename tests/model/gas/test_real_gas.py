"""Built-in gases against CoolProp, in the optimisation and the simulation alike."""

import itertools

import numpy as np
import pandas as pd
import pypsa
import pytest
from scipy.integrate import solve_ivp

import gasgrid_pypsa as gg
from tests.networks import empty_network, hours
from tests.real_gases import MWH_PER_TONNE, area, density, held, steady_flow

PIPE = {"length": 100.0, "diameter": 800.0, "friction": 0.01}
RANGES = [
    ("methane", 3, 1),
    ("methane", 16, 10),
    ("methane", 150, 120),
    ("gas", 80, 50),
    ("gas", 150, 1),
    ("H2", 150, 60),
    ("CO2", 44, 30),
    ("CO2", 150, 85),
    ("CO2", 70, 50),
]


def line(gas, high, low, load=1e6, snapshots=None, **pipe):
    n = empty_network()
    if snapshots is not None:
        n.set_snapshots(snapshots)
    n.add("Bus", ["a", "b"], carrier=gas, pressure_min=float(low), pressure_max=float(high))
    gg.add_pipes(n, "pipe", "a", "b", **PIPE | pipe)
    n.add("Generator", "well", bus="a", p_nom=1e6, marginal_cost=1)
    n.add("Load", "town", bus="b", p_set=load, rationing_price=100.0)
    return n


@pytest.mark.parametrize(("gas", "high", "low"), RANGES)
def test_capacity_and_linepack_are_those_of_the_real_density(gas, high, low):
    n = line(gas, high, low)
    assert gg.optimize(n) == ("ok", "optimal")
    flow = steady_flow(gas, high, low, **PIPE)
    assert n.links_t.p0["pipe"].item() == pytest.approx(flow, rel=3e-3)
    assert n.links_t.linepack["pipe"].item() == pytest.approx(
        held(gas, [high, low], 100, 800).mean(), rel=3e-3
    )
    assert n.meta["gasgrid"]["result_kind"] == "proven optimum"
    m = line(gas, high, low, 0.8 * flow)
    m.buses.loc["a", "pressure_min"] = high
    gg.simulate(m)
    assert steady_flow(gas, high, m.buses_t.pressure["b"].item(), **PIPE) == pytest.approx(
        0.8 * flow, rel=2e-3
    )
    assert gg.check(m)


@pytest.mark.parametrize("method", ["exact", "sequential"])
@pytest.mark.parametrize(("gas", "high", "low"), [("gas", 60, 50), ("CO2", 35, 25), ("CO2", 120, 100)])
def test_the_swing_is_real_in_any_part_of_wide_limits(gas, high, low, method):
    """The pipe is filled in one hour and emptied in the next. Its limits are far wider than its swing."""
    n = line(gas, high, low, [0.0, 1e7], hours(2), length=1.0, friction=0.001, p_nom=1e7)
    wide = {"gas": (1, 150), "CO2": (1, 44) if low < 45 else (50, 200)}[gas]
    n.buses[["pressure_min", "pressure_max"]] = np.float64(wide)
    n.generators_t.p_max_pu["well"] = [1.0, 0.0]

    def narrow(n, _):
        n.model.add_constraints(n.model["Bus-pressure"] >= low, name="low")
        n.model.add_constraints(n.model["Bus-pressure"] <= high, name="high")

    assert gg.optimize(n, method=method, extra_functionality=narrow)[0] == "ok"
    swing = held(gas, high, 1, 800) - held(gas, low, 1, 800)
    assert n.generators_t.p["well"].iloc[0] == pytest.approx(swing, rel=5e-3)
    assert gg.check(n)


def test_the_reference_table_is_met(reference):
    for row in pd.read_csv(reference / "data" / "real-gas.csv").itertuples():
        n = line(row.carrier, row.p0_bar, row.p1_bar, [1e6, 0, 0], hours(3))
        n.buses_t["pressure_min"] = pd.DataFrame(
            dict.fromkeys("ab", np.float64([row.p1_bar, row.p0_bar, row.p1_bar])), n.snapshots
        )
        n.buses_t["pressure_max"] = pd.DataFrame(
            dict.fromkeys("ab", np.float64([row.p0_bar, row.p0_bar, row.p1_bar])), n.snapshots
        )
        gg.optimize(n, linepack_cycle=1)
        flow, level = (
            frame["pipe"] / MWH_PER_TONNE[row.carrier] for frame in (n.links_t.p0, n.links_t.linepack)
        )
        assert flow.iloc[0] / 3.6 == pytest.approx(row.flow_kg_s, rel=1e-3)
        assert level.iloc[1] - level.iloc[2] == pytest.approx(row.held_at_p0_t - row.held_at_p1_t, rel=5e-3)


@pytest.mark.parametrize(
    ("gas", "limits", "inlet", "rise"), [("gas", (1, 100), 95, 900), ("CO2", (60, 200), 110, -500)]
)
def test_a_slope_weighs_the_real_density(gas, limits, inlet, rise):
    flow, mass = 1500.0, 1500.0 / 3.6 / MWH_PER_TONNE[gas]

    def slope(_, bar):
        rho = density(gas, bar)
        return -(0.01 * mass**2 / (2 * 0.8 * area(800) ** 2 * rho) + rho * 9.80665 * rise / 1e5) / 1e5

    outlet = solve_ivp(slope, (0, 1e5), [inlet], rtol=1e-8).y[0, -1]
    n = line(gas, *limits[::-1], flow)
    n.buses.loc["a", ["pressure_min", "pressure_max"]] = inlet
    n.buses["elevation"] = [0.0, rise]
    for solve in (gg.optimize, gg.simulate):
        solve(n)
        assert n.buses_t.pressure["b"].item() == pytest.approx(outlet, abs=0.04)
        assert gg.check(n)


def test_a_given_z_or_coefficient_wins():
    ideal = np.sqrt(0.8 * area(800) ** 2 * (80**2 - 50**2) * 1e10 / (1000 * 0.9 * 8314.46 * 283.15 / 16.043))
    n = line("methane", 80, 50)
    n.add("Carrier", "methane", compressibility=0.9)
    gg.optimize(n)
    assert n.links_t.p0["pipe"].item() == pytest.approx(ideal * 3.6 * 13.9, rel=1e-5)
    n = line("methane", 80, 50, weymouth=100.0)
    gg.optimize(n)
    assert n.links_t.p0["pipe"].item() == pytest.approx(100 * np.sqrt(80**2 - 50**2))
    assert n.links_t.linepack["pipe"].item() == pytest.approx(
        held("methane", [80, 50], 100, 800).mean(), rel=1e-3
    )
    n = line("methane", 80, 50, linepack_per_bar=7.0)
    gg.optimize(n)
    assert n.links_t.p0["pipe"].item() == pytest.approx(steady_flow("methane", 80, 50, **PIPE), rel=1e-3)
    assert n.links_t.linepack["pipe"].item() == pytest.approx(7 * 65)


@pytest.mark.parametrize("solve", [gg.optimize, gg.simulate])
def test_co2_must_keep_to_one_phase(solve):
    n = line("CO2", 80, 30, 10.0)
    with pytest.raises(gg.InputError, match=r"Bus 'a': pressure_max is 80.*45\.0\d bar, where CO2 condenses"):
        solve(n)
    n.buses[["pressure_min", "pressure_max"]] = [[100.0, 100.0], [20.0, 40.0]]
    with pytest.raises(gg.InputError, match="where CO2 condenses"):
        solve(n)
    n.add("Carrier", "CO2", temperature=200.0)
    with pytest.raises(gg.InputError, match="Carrier 'CO2': temperature is 200"):
        solve(n)


def test_co2_is_refused_where_it_is_all_but_critical():
    n = line("CO2", 120, 50, 10.0)
    n.add("Carrier", "CO2", temperature=305.0)
    with pytest.raises(gg.InputError, match="critical point"):
        gg.optimize(n)


def test_a_result_keeps_the_gas_that_it_was_solved_with(tmp_path):
    """Results without the entry `real_gas` had the built-in constant Z."""
    n = line("gas", 80, 30, [3e4, 5e3, 2e4], hours(3))
    n.add("Carrier", "gas", compressibility=0.88)
    gg.optimize(n)
    n.carriers["compressibility"] = np.nan
    assert not gg.check(n)
    del n.meta["gasgrid"]["real_gas"]
    n.export_to_netcdf(tmp_path / "old.nc")
    old = pypsa.Network(tmp_path / "old.nc")
    assert gg.check(old)
    gg.simulate(old)
    assert old.buses_t.pressure.to_numpy() == pytest.approx(n.buses_t.pressure.to_numpy(), abs=1e-4)
    assert gg.check(old)
    gg.optimize(old)
    assert gg.check(old)
    assert old.objective != pytest.approx(n.objective, rel=1e-3)


@pytest.mark.parametrize("method", ["taylor", "soc"])
def test_a_relaxation_stays_below_the_real_optimum(method):
    n = line("gas", 90, 30, [3e4, 5e3, 2e4], hours(3), p_min_pu=0.0)
    gg.optimize(n)
    exact = n.objective
    gg.optimize(n, method=method)
    assert 0.9 * exact < n.meta["gasgrid"]["lower_bound"] <= exact * (1 + 1e-7)
    stores = n.stores_t.e.sum(axis=1)
    assert n.links_t.linepack["pipe"].tolist() == pytest.approx(stores.tolist())


def test_a_plan_with_stations_and_valves_is_the_best_of_all_and_is_proved():
    def grid():
        n = empty_network()
        n.add(
            "Bus",
            list("abcd"),
            carrier="gas",
            pressure_min=[40, 30, 30, 45.0],
            pressure_max=[55, 90, 90, 90.0],
        )
        gg.add_pipes(n, ["ab", "cd"], ["a", "c"], ["b", "d"], length=90.0, diameter=500.0)
        gg.add_compressors(n, "station", "b", "c", ratio_max=1.4, closable=True)
        n.add("Generator", "well", bus="a", p_nom=1e5, marginal_cost=1)
        n.add("Load", "town", bus="d", p_set=5200.0, rationing_price=20.0)
        return n

    costs, sizes = [], {300: 40.0, 400: 70.0}
    for first, second in itertools.product([None, *sizes], repeat=2):
        n = grid()
        for ends, size in (("ab", first), ("cd", second)):
            if size:
                gg.add_pipes(n, f"new {ends}", *ends, length=90.0, diameter=float(size))
        gg.optimize(n)
        costs.append(n.objective + 90 * (sizes.get(first, 0) + sizes.get(second, 0)))
    n = grid()
    gg.add_candidate_pipes(n, ["x", "y"], ["a", "c"], ["b", "d"], length=90.0, cost_per_km=sizes)
    gg.optimize(n)
    assert n.objective == pytest.approx(min(costs), rel=1e-6)
    assert min(costs) * (1 - 5e-3) < n.meta["gasgrid"]["lower_bound"] <= min(costs) * (1 + 1e-7)


def test_both_wobbe_indices_are_given():
    """ISO 6976 has 48.2 and 53.5 MJ/m³ for methane, and 40.9 and 48.3 for hydrogen."""
    for gas, indices in (("methane", (48.2, 53.5)), ("H2", (40.9, 48.3))):
        n = line(gas, 50, 50, 0.0)
        gg.simulate(n)
        found = [n.buses_t[column]["b"].item() * 3.6 for column in ("wobbe_index", "upper_wobbe_index")]
        assert found == pytest.approx(indices, rel=4e-3)
