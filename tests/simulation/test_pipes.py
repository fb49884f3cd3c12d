"""Steady flow in pipes, against hand calculations and pandapipes."""

import numpy as np
import pypsa
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import gasgrid_pypsa as gg
from gasgrid_pypsa.physics.compressibility import critical_point, soave
from gasgrid_pypsa.physics.friction import friction_times_reynolds, squared_drop
from gasgrid_pypsa.simulation.arrays import steady_state
from tests.simulation_grids import MW_PER_KG_S, from_tables, grid, read_grid

SOUND2 = 8.314462618 * 283.15 / 0.016043


def colebrook(reynolds, roughness):
    return brentq(lambda f: f**-0.5 + 2 * np.log10(2.51 / (reynolds * f**0.5) + roughness / 3.71), 1e-3, 1)


def outlet_pressure(bar, kg_s, metres, diameter, friction):
    squared = friction * metres * SOUND2 * kg_s**2 / (diameter * (np.pi / 4 * diameter**2) ** 2)
    return np.sqrt(bar**2 - squared / 1e10)


@pytest.mark.parametrize("name", ["meshed", "schutterwald"])
def test_pressures_match_pandapipes(reference, name):
    nodes, pipes = read_grid(reference / "data" / "simulation" / name)
    n = from_tables(nodes, pipes)
    gg.simulate(n)
    expected = nodes.expected_pressure_bar.to_numpy()
    assert abs(n.buses_t.pressure.to_numpy() - expected).max() < 0.002 * np.ptp(expected)
    flows = pipes.expected_flow_kg_s.to_numpy()
    assert abs(n.links_t.mass_flow.to_numpy() - flows).max() < 0.005 * abs(flows).max()


def test_friction_is_laminar_then_colebrook_without_a_jump():
    reynolds = np.geomspace(1, 1e8, 4000)
    factor = friction_times_reynolds(reynolds, np.full(4000, 1e-3))[0] / reynolds
    assert factor[reynolds <= 2000] == pytest.approx(64 / reynolds[reynolds <= 2000])
    assert factor[1850::200] == pytest.approx(
        [colebrook(each, 1e-3) for each in reynolds[1850::200]], rel=1e-10
    )
    assert abs(np.diff(np.log(factor))).max() < 0.005
    one = np.ones(4000)
    (drop, slope), (further, _) = (
        squared_drop(reynolds * more, one, one, one * 1e-3) for more in (1, 1 + 1e-7)
    )
    assert slope == pytest.approx((further - drop) / (1e-7 * reynolds), rel=1e-5)


def test_each_kind_of_friction_against_hand_calculations(caplog):
    main = {"length": 20.0, "diameter": 300.0}
    links = {
        "rough": ("a", "b", main | {"roughness": 0.1}),
        "stated": ("c", "a", main | {"roughness": 0.1, "friction": 0.02}),
        "bare": ("a", "d", main),
        "slow": ("low", "e", {"length": 0.5, "diameter": 25.0, "roughness": 0.1}),
        "dead end": ("b", "f", main),
    }
    loads = dict.fromkeys("bcd", 10 * MW_PER_KG_S) | {"e": 2e-4 * MW_PER_KG_S}
    n = grid({"a": 50.0, "low": 1.05}, links, loads)
    n.add("Generator", "well", bus="a")
    assert gg.simulate(n).ok
    pressure = n.buses_t.pressure.iloc[0]
    turbulent, rough = (
        colebrook(4 * 10 / (np.pi * 0.3 * 1.1e-5), 0.1 / 300),
        (2 * np.log10(3.71 * 6000)) ** -2,
    )
    for bus, friction in {"b": turbulent, "f": turbulent, "c": 0.02, "d": rough}.items():
        assert pressure[bus] == pytest.approx(outlet_pressure(50, 10, 20e3, 0.3, friction), rel=1e-9)
    laminar = 64 / (4 * 2e-4 / (np.pi * 0.025 * 1.1e-5))
    assert pressure.e == pytest.approx(outlet_pressure(1.05, 2e-4, 500, 0.025, laminar), abs=1e-10)
    density = pressure.c * 1e5 / SOUND2
    assert n.links_t.velocity.stated.item() == pytest.approx(10 / density / (np.pi * 0.15**2))
    assert n.links_t.p0.stated.item() == pytest.approx(-10 * MW_PER_KG_S) == -n.links_t.p1.stated.item()
    assert n.generators_t.p.well.item() == pytest.approx(30 * MW_PER_KG_S) == n.buses_t.supply.a.item()
    assert gg.check(n)
    n.buses_t.pressure["b"] += 0.1
    assert not gg.check(n).table.ok["pipe law"]
    gg.simulate(n, friction="rough")
    rough = (2 * np.log10(3.71 * 3000)) ** -2
    assert n.buses_t.pressure.b.item() == pytest.approx(outlet_pressure(50, 10, 20e3, 0.3, rough))


def test_a_slope_matches_the_integrated_momentum_balance():
    pipe = {"length": 30.0, "diameter": 400.0, "friction": 0.012}
    n = grid({"valley": 60.0}, {"pipe": ("valley", "pass", pipe)}, {"pass": 20 * MW_PER_KG_S})
    n.buses["elevation"] = [200.0, 1700.0]
    gg.simulate(n)
    drag = 0.012 * SOUND2 * 20**2 / (2 * 0.4 * (np.pi * 0.04) ** 2)
    path = solve_ivp(lambda x, p: -drag / p - p / SOUND2 * 9.80665 * 0.05, (0, 30e3), [60e5], rtol=1e-10)
    assert n.buses_t.pressure["pass"].item() == pytest.approx(path.y[0, -1] / 1e5, abs=1e-6)


@pytest.mark.parametrize(
    ("gas", "bar", "expected"),
    [((16.043, 13.9), 50, 0.90), ((2.016, 33.33), 50, 1.03), ((44.01, 0), 20, 0.87)],
)
def test_soave_comes_near_the_built_in_round_figures(gas, bar, expected):
    z = soave(np.array([1e-3, bar]), np.full(2, 283.15), np.ones((2, 1)), np.array([critical_point(*gas)]))
    assert z == pytest.approx([1, expected], abs=0.01)


def test_compressibility_follows_the_mean_pressure():
    pipe = {"length": 100.0, "diameter": 500.0, "friction": 0.01}
    n = grid({"a": 100.0}, {"pipe": ("a", "b", pipe)}, {"b": 70 * MW_PER_KG_S})
    gg.simulate(n, compressibility="srk")
    end = n.buses_t.pressure.b.item()
    z = soave(
        np.array([50 + end / 2]),
        np.array([283.15]),
        np.ones((1, 1)),
        np.array([critical_point(16.043, 13.9)]),
    )
    assert z.item() < 0.87
    assert end == pytest.approx(outlet_pressure(100, 70, 100e3, 0.5, 0.01 * z.item()), abs=1e-6)
    assert gg.check(n)


@pytest.mark.parametrize("seed", range(40))
def test_random_meshes_converge_from_a_cold_start(seed):
    """Millibars to 100 bar, with dead ends, idle loops, and several fixed pressures."""
    rng = np.random.default_rng(seed)
    size, top = int(rng.integers(4, 60)), 10 ** rng.uniform(0.01, 2)
    ends = [(rng.integers(i), i) for i in range(1, size)]
    start, end = np.array(ends + [rng.choice(size, 2, replace=False) for _ in range(rng.integers(size))]).T
    weymouth, fixed = 10 ** rng.uniform(-1, 3, len(start)), np.full(size, np.nan)
    fixed[rng.integers(size, size=3)] = top * (1 - rng.random(3) * rng.choice([0, 1e-3, 0.2]))
    demand = rng.random(size) * (rng.random(size) < 0.4) * top * rng.choice([0, 1e-6, 1e-3])
    state = steady_state(start, end, weymouth, demand, fixed)
    drive = state.pressure[start] ** 2 - state.pressure[end] ** 2
    assert state.flow * abs(state.flow) / weymouth**2 == pytest.approx(drive, abs=1e-9 * top**2)
    arriving = np.bincount(end, state.flow, size) - np.bincount(start, state.flow, size)
    assert arriving + state.supply == pytest.approx(demand, abs=1e-8 * top)
    assert not state.supply[np.isnan(fixed)].any()


def test_linepack_buffers_a_peak_as_the_balances_by_hand_say():
    """monee's walk-through of temporal extensions, at an illustrative 4 bar of ideal methane."""
    demand, mw = np.array([0.20, 0.20, 0.35, 0.45, 0.50, 0.45, 0.25, 0.20]), 3.6 * 13.9  # kg/s, and MW in one
    length, diameter = np.array([50e3, 10e3]), np.array([0.5, 0.3])
    n = pypsa.Network(snapshots=range(8))
    n.add("Carrier", "methane", compressibility=1.0)
    n.add("Bus", "feed", carrier="methane", pressure_min=4.0, pressure_max=4.0)
    n.add("Bus", ["mid", "end"], carrier="methane")
    n.add("Load", "industry", bus="end", p_set=demand * mw)
    sizes = {"length": length / 1e3, "diameter": diameter * 1e3, "friction": 0.02}
    gg.add_pipes(n, ["long", "short"], ["feed", "mid"], ["mid", "end"], **sizes)
    assert gg.simulate(n, linepack=True).ok

    area, sound2 = np.pi / 4 * diameter**2, 8.314462618 * 283.15 / 0.016043

    def held(flows):
        drops = 0.02 * length * sound2 / (diameter * area**2) * flows**2
        p = np.sqrt(4e5**2 - np.cumsum([0, *drops]))
        return area * length / sound2 * (p[:-1] + p[1:]) / 2

    def balances(flows, before, taken):
        half = (held(flows) - before) / 3600 / 2
        return [flows[0] - half[0] - flows[1] - half[1], flows[1] - half[1] - taken]

    flows, by_hand = np.full(2, demand[0]), []
    for taken in demand:
        before = held(flows)
        flows = fsolve(balances, flows, (before, taken))
        by_hand.append(flows[0] + (held(flows) - before)[0] / 3600 / 2)
    assert n.buses_t.supply["feed"].to_numpy() / mw == pytest.approx(by_hand, rel=1e-6)
