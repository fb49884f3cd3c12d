"""The corridor model, against hand calculations, CoolProp and the exact model. All data are illustrative."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import gasgrid_pypsa as gg
from tests import real_gases
from tests.networks import gas_network, hours, random_mesh, solve

Z, POWER_PRICE, W, PER_BAR, STATIONS = 0.9, 80.0, 100.0, 50.0, 3
FULL = W * np.sqrt(80**2 - 50**2)
"""What a section carries from the highest pressure, at the stations' ratio of 1.6."""
STATION = {"stations": STATIONS, "boost_max": 1.6, "end_station": True, "drive_bus": "grid"}


def corridor(load, ends="ab", count=None, **pipe):
    """Gas costs 10 at `a` and 500 at `b`."""
    n = gas_network(dict.fromkeys("ab", (40, 80)), hours(count or np.size(load)))
    n.carriers.loc["gas", "compressibility"] = Z
    n.add("Bus", "grid", carrier="AC")
    n.add("Generator", ["well", "tank", "plant"], bus=["a", "b", "grid"], p_nom=1e5)
    n.generators["marginal_cost"] = 10.0, 500.0, POWER_PRICE
    n.add("Load", "town", bus="b", p_set=pd.Series(load, n.snapshots))
    given = {"weymouth": W, "linepack_per_bar": PER_BAR, "p_nom": 1e5} | STATION | pipe
    gg.add_pipes(n, "line", *ends, **{key: value for key, value in given.items() if value is not None})
    return n


def power(flow, count=1.0):
    """That of all stations, with the pipes at their highest pressure."""
    return STATIONS * real_gases.shaft_power("gas", flow, np.sqrt(80**2 - (flow / count / W) ** 2), 80, Z)


def physical(n, **options):
    solve(n, method="corridor", **options)
    assert gg.check(n), gg.check(n)
    assert n.meta["gasgrid"]["result_kind"] == "feasible"
    return n


def inside(n, name="line"):
    """The pressures within a pipe, at its bus0 and its bus1."""
    start, end = (n.buses_t.pressure[n.links[bus][name]] for bus in ("bus0", "bus1"))
    return (start + n.links_t.boost[name]).to_numpy(), (end - n.links_t.end_boost[name]).to_numpy()


@pytest.mark.parametrize("ends", ["ab", "ba"])
def test_the_flow_that_the_ratio_allows_and_its_power(ends):
    n = physical(corridor(1e4, ends))
    assert abs(n.links_t.p0.line.item()) == pytest.approx(FULL)
    assert sorted(np.ravel(inside(n))) == pytest.approx([50, 80])
    assert n.links_t.compressor_power.line.item() == pytest.approx(power(FULL), rel=1e-3)
    assert n.generators_t.p.plant.item() == pytest.approx(power(FULL), rel=1e-3)


@pytest.mark.parametrize("load", [1500.0, 3000.0, 5000.0])
def test_part_load_is_billed_no_less_than_it_takes_and_little_more(load):
    n = physical(corridor(load))
    high, low = inside(n)
    assert W * np.sqrt(high**2 - low**2) == pytest.approx(load)
    needed = STATIONS * real_gases.shaft_power("gas", load, low.item(), high.item(), Z)
    assert n.links_t.compressor_power.line.item() == pytest.approx(needed, rel=1e-3)
    assert needed * (1 - 1e-3) <= n.generators_t.p.plant.item() <= 1.15 * power(load)


def test_one_section_falls_by_the_ratios_of_both_its_stations():
    n = physical(corridor(1e4, stations=1))
    assert n.links_t.p0.line.item() == pytest.approx(W * np.sqrt(80**2 - 40**2))
    assert gg.audit(n, cost=False)


def test_a_swing_within_the_margin_for_real_gas_is_named(caplog):
    for limit in (10.0, 0.0):
        n = corridor(
            1.0, weymouth=None, linepack_per_bar=None, length=300, diameter=900, pressure_swing_max=limit
        )
        n.carriers["compressibility"] = np.nan
        gg.prepare(n, method="corridor")
        assert ("margin for real gas" in caplog.text) == (limit == 0)


def test_steel_is_traded_against_compression():
    def cost(count):
        return 1000 * count + POWER_PRICE * power(8000, count)

    best = minimize_scalar(cost, bounds=(8000 / FULL, 20))
    grows = {"p_nom": 0, "p_nom_extendable": True, "p_nom_standard": 1e4, "capital_cost": 0.1}
    inner = physical(corridor(8000.0, **grows))
    assert best.fun * (1 - 1e-3) <= inner.objective - 8e4 <= best.fun * 1.02
    assert inner.links.p_nom_opt.line / 1e4 == pytest.approx(best.x, rel=0.2)
    outer = solve(corridor(8000.0, **grows), method="corridor", form="outer")
    assert outer.meta["gasgrid"]["result_kind"] == "lower bound"
    assert 0.85 * best.fun < outer.objective - 8e4 < best.fun


def test_a_pipe_at_its_full_flow_has_less_linepack_to_swing():
    """Between 64 to 40 bar and 80 to 63 bar, where a capacity would swing by all 40."""
    flow = W * np.sqrt(64**2 - 40**2)
    n = corridor([0.0, 2 * flow], linepack_per_bar=10.0)
    n.links.loc["line", "p_set"] = flow
    n.add("Generator", "vent", bus="b", p_nom=1e5, sign=-1)
    physical(n)
    most = 10 * ((80 + np.sqrt(80**2 - (flow / W) ** 2)) / 2 - 52)
    assert 0.93 * most < np.ptp(n.links_t.linepack.line) <= most
    assert np.ptp(n.links_t.linepack.line) == pytest.approx(abs(n.stores_t.p.sum(axis=1)).max())
    assert n.links_t.linepack.line.to_numpy() == pytest.approx(10 * np.mean(inside(n), axis=0))


@pytest.mark.parametrize(
    ("carrier", "gas", "limits"),
    [("H2", "H2", (40, 80)), ("methane", "methane", (50, 100)), ("co2 dense", "CO2", (80, 150))],
)
def test_real_gas_follows_coolprop(carrier, gas, limits):
    n = corridor([1e5, 300.0], weymouth=None, linepack_per_bar=None, length=300, diameter=600, friction=0.01)
    n.add("Carrier", carrier)
    n.buses.loc[["a", "b"], ["carrier", "pressure_min", "pressure_max"]] = carrier, *limits
    high, low = inside(physical(n))
    flows = [real_gases.steady_flow(gas, *ends, 100, 600, 0.01) for ends in zip(high, low, strict=True)]
    assert n.links_t.p0.line.tolist() == pytest.approx(flows, rel=0.01)
    held = real_gases.held(gas, np.array([high, low]), 300, 600).mean(axis=0)
    assert n.links_t.linepack.line.tolist() == pytest.approx(held, rel=0.01)
    most = real_gases.steady_flow(gas, limits[1], limits[1] / 1.6, 100, 600, 0.01)
    assert physical(n, linepack=False).links_t.p0.line.max() == pytest.approx(most, rel=0.01)


def test_the_limits_of_design_hold():
    rated = physical(corridor(1e4, pressure_max=70.0))
    assert rated.links_t.p0.line.item() == pytest.approx(W * np.sqrt(70**2 - (70 / 1.6) ** 2))
    weak = physical(corridor(1e4, power_max=power(4000)))
    assert 0.96 * 4000 < weak.links_t.p0.line.item() <= 4000 * (1 + 1e-3)
    sized = physical(corridor([1000.0, FULL], power_cost=1.0), linepack=False)
    assert sized.links.power_opt.line == pytest.approx(power(FULL), rel=1e-3)
    tired = physical(corridor([0.0, 1e4], pressure_swing_max=5.0))
    assert np.ptp(np.mean(inside(tired), axis=0)) == pytest.approx(5, abs=1e-3)


def test_velocity_is_limited_where_the_pressure_is_least():
    n = corridor(1e5, weymouth=None, linepack_per_bar=None, length=300, diameter=900)
    low = inside(physical(n, velocity_max=8))[1].item()
    density = low * 1e5 * real_gases.MOLAR_MASS["gas"] / (Z * 8314.46 * real_gases.TEMPERATURE)
    speed = n.links_t.p0.line.item() / 3.6 / real_gases.MWH_PER_TONNE["gas"] / density / real_gases.area(900)
    assert speed == pytest.approx(8, rel=0.01)


def test_a_pipe_that_is_out_keeps_its_gas():
    n = corridor([3000.0] * 3)
    n.links_t.p_max_pu["line"], n.links_t.p_min_pu["line"] = [1.0, 0.0, 1.0], [-1.0, 0.0, -1.0]
    physical(n)
    assert n.generators_t.p.tank.tolist() == pytest.approx([0, 3000, 0], abs=1e-3)
    assert n.links_t.linepack.line.iloc[1] == pytest.approx(n.links_t.linepack.line.iloc[0])


def test_twins_cost_what_one_link_does():
    n = corridor([3000.0, 6000.0], "ba", p_min_pu=0.0, pipe="one")
    n.add("Link", "twin", bus0="a", bus1="b", gas_role="pipe", pipe="one", p_nom=1e5)
    assert physical(n).objective == pytest.approx(physical(corridor([3000.0, 6000.0])).objective)


def test_periods_scenarios_and_a_candidate_together():
    """The second pipe is worth its cost only from 2040 on, for the cold scenario."""
    n = corridor(FULL / 2, count=4)
    n.set_snapshots(pd.MultiIndex.from_product([[2030, 2040], hours(4)]))
    n.investment_periods = [2030, 2040]
    n.loads_t.p_set = n.loads_t.p_set.iloc[:, :0]
    n.loads["p_set"] = FULL
    n.add("Load", "works", bus="b")
    offer = {"p_nom": 0, "p_nom_extendable": True, "candidate": True, "p_nom_max": 1e4, "capital_cost": 50}
    gg.add_pipes(n, "new", "a", "b", weymouth=W, **offer, **STATION)
    n.set_scenarios({"mild": 0.2, "usual": 0.3, "cold": 0.5})
    n.loads_t.p_set[("cold", "works")] = np.repeat([0.0, FULL], 4)
    physical(n, multi_investment_periods=True, linepack=False)
    assert gg.plan(n)[["name", "period"]].to_numpy().tolist() == [["new", 2040]]
    assert n.generators_t.p.xs("tank", axis=1, level=1).max(axis=None) < 1e-3
    cold = n.links_t.compressor_power["cold"].sum(axis=1)
    assert cold.tolist() == pytest.approx(np.repeat([1, 2], 4) * power(FULL), rel=1e-3)


def test_the_other_drivers_and_the_bare_hook_agree():
    loads = [2000.0, 6000.0, 3000.0, 7000.0]
    whole = physical(corridor(loads), linepack=False).generators_t.p
    each, rolling, bare = (corridor(loads) for _ in range(3))
    gg.optimize_each(each, method="corridor")
    gg.optimize_with_rolling_horizon(rolling, horizon=2, method="corridor", linepack=False)
    gg.prepare(bare, method="corridor", linepack=False)
    bare.optimize(extra_functionality=gg.extra_functionality, include_objective_constant=False)
    gg.finalize(bare)
    for n in (each, rolling, bare):
        pd.testing.assert_frame_equal(n.generators_t.p, whole, atol=1e-3, check_like=True, check_freq=False)
        assert gg.check(n), gg.check(n)


def test_rolling_hands_linepack_on():
    n = corridor([2000.0, 6500.0, 3000.0, 6500.0], linepack_initial=3500.0)
    gg.optimize_with_rolling_horizon(n, horizon=2, method="corridor")
    assert gg.check(n), gg.check(n)
    gained = (n.generators_t.p[["well", "tank"]].sum(axis=1) - n.loads_t.p_set.town).cumsum()
    assert n.links_t.linepack.line.tolist() == pytest.approx((3500 + gained).tolist())


def held_at(*bars):
    def contract(n, snapshots):
        for bus, bar in zip("ab", bars, strict=True):
            n.model.add_constraints(n.model["Bus-pressure"].sel(name=bus) == bar, name=f"contract {bus}")

    return contract


def test_a_users_constraint_on_a_hub_holds():
    n = physical(corridor(3000.0), extra_functionality=held_at(60, 55))
    assert n.buses_t.pressure[["a", "b"]].iloc[0].tolist() == pytest.approx([60, 55])


def backbone(seed):
    """A ring of four with a chord, where some corridors may grow."""
    rng = np.random.default_rng(seed)
    n = gas_network(dict.fromkeys("abcd", (40, 80)), hours(3))
    n.add("Bus", "grid", carrier="AC")
    n.add("Generator", ["well", "plant"], bus=["a", "grid"], p_nom=[9000, 1e4], marginal_cost=[10, 80])
    for bus in "bcd":
        n.add("Load", bus, bus=bus, p_set=rng.uniform(500, 4500, 3), rationing_price=100.0)
    sizes = {"length": rng.uniform(100, 400, 5), "diameter": rng.choice([500, 700], 5)}
    sizes |= {"stations": rng.integers(1, 4, 5), "p_nom": 2e4}
    gg.add_pipes(n, ["ab", "bc", "cd", "da", "ac"], list("abcda"), list("bcdac"), **STATION | sizes)
    return n


@pytest.mark.parametrize("seed", range(2))
def test_the_exact_model_lies_above_the_outer_form_and_carries_the_inner_one(seed):
    inner, exact = physical(backbone(seed)), solve(backbone(seed))
    assert gg.check(exact), gg.check(exact)
    assert solve(backbone(seed), method="corridor", form="outer").objective <= exact.objective
    assert inner.objective == pytest.approx(exact.objective, rel=0.02)
    assert gg.audit(inner, cost=False)


def test_the_energy_left_out_at_hubs_is_what_the_stations_there_take():
    n = physical(backbone(0))
    taken = 0.0
    for name, link in n.links[n.links.gas_role == "pipe"].iterrows():
        flow, (start, end) = n.links_t.p0[name].to_numpy(), inside(n, name)
        released = n.stores_t.p[[f"{name} linepack {k}" for k in "01"]].to_numpy().T
        hubs = n.buses_t.pressure[[link.bus0, link.bus1]].to_numpy().T
        for count, moved, before, after in (
            (1, flow - released[0], hubs[0], start),
            (link.stations - 1, flow, end, start),
            (1, flow + released[1], end, hubs[1]),
        ):
            for sign, ends in ((1, (before, after)), (-1, (after, before))):
                taken += count * real_gases.shaft_power("gas", sign * moved, *ends).sum()
    record = n.meta["gasgrid"]
    assert record["corridor_energy"] == pytest.approx(n.links_t.compressor_power.sum(axis=None))
    assert record["corridor_energy"] + record["hub_energy"] == pytest.approx(taken, rel=0.01)


@pytest.mark.parametrize("method", ["exact", "corridor"])
def test_a_result_with_end_stations_replays_itself(method, tmp_path):
    n = corridor([5000.0, 6000.0])
    gg.write(solve(n, method=method, extra_functionality=held_at(60, 62)), tmp_path / "result.nc")
    assert gg.check(replayed := gg.read(tmp_path / "result.nc"))
    assert n.generators_t.p.tank.max() < 1e-3
    assert gg.simulate(replayed).ok
    assert abs(replayed.buses_t.pressure - n.buses_t.pressure).max(axis=None) < 0.01
    assert gg.check(replayed), gg.check(replayed)


def test_a_set_point_is_for_the_station_at_the_inlet():
    n = corridor(3000.0, ratio_set=1.25)
    n.remove("Generator", "tank")
    n.buses.loc["a", ["pressure_min", "pressure_max"]] = 60.0
    gg.simulate(n)
    assert n.buses_t.pressure.b.item() == pytest.approx(np.sqrt(75**2 - 30**2))


def test_the_exact_model_bills_the_station_at_the_end():
    """From 80 bar to 80 bar, each of three stations makes up for one section."""
    n = corridor(5000.0)
    assert gg.check(solve(n, extra_functionality=held_at(80, 80)))
    assert n.generators_t.p.plant.item() == pytest.approx(power(5000), rel=1e-3)


def test_what_it_does_not_describe_is_refused_with_the_method_to_use():
    with pytest.raises(gg.InputError, match=r"'p0': stations is 0(.|\n)*use method 'exact'"):
        gg.optimize(random_mesh(0), method="corridor")
    with pytest.raises(gg.InputError, match="end_station"):
        gg.optimize(corridor(1.0, end_station=False), method="corridor")
    with pytest.raises(gg.InputError, match="`form` only with method corridor"):
        gg.optimize(corridor(1.0), form="outer")


def test_the_hydrogen_backbone(reference):
    n = physical(gg.read(reference / "cases" / "h2-backbone.nc"), solver_options={"solver": "ipm"})
    assert n.objective == pytest.approx(1_237_533_697, rel=1e-3)
    pressures = np.array(
        [inside(n, name) for name in n.links.index[(n.links.gas_role == "pipe") & (n.links.p_nom_opt > 1)]]
    )
    assert (
        n.buses.pressure_min.min() - 1e-6 <= pressures.min()
        and pressures.max() <= n.buses.pressure_max.max() + 1e-6
    )
