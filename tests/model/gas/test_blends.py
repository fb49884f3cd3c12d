"""Several gases, against Darcy-Weisbach for an ideal mixture written out in SI units."""

import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.physics.gases import co2_vapour_limit
from tests.model.gas.test_linepack import semantics  # noqa: F401
from tests.networks import hours, random_mesh, solve
from tests.simulation_grids import blank

KG_PER_MOL = {"methane": 16.043e-3, "H2": 2.016e-3, "biomethane": 16.72e-3}
MJ_PER_KG = {"methane": 13.9 * 3.6, "H2": 33.33 * 3.6, "biomethane": 12.93 * 3.6}
RT, AREA, GEOMETRY = (
    8.314462618 * 283.15,
    np.pi / 4 * 0.5**2,
    {"length": 100.0, "diameter": 500.0, "friction": 0.01},
)


def capacity(**shares):
    """MW of each gas from 50 to 30 bar: p0² − p1² = λ·L·R·T·ṁ·ṅ / (D·A²)."""
    molar_mass = sum(share * KG_PER_MOL[gas] for gas, share in shares.items())
    mol_per_s = np.sqrt((50e5**2 - 30e5**2) * 0.5 * AREA**2 / (0.01 * 100e3 * RT * molar_mass))
    return [mol_per_s * share * KG_PER_MOL[gas] * MJ_PER_KG[gas] for gas, share in shares.items()]


def one_blend(loads, snapshots=None, shedding=None, turned=(), **pipe):
    """Each gas has a well at `a` and a load at `b`. Only the first has pressure limits and the geometry."""
    n, gases = blank(), list(loads)
    n.set_snapshots(hours(1) if snapshots is None else snapshots)
    n.add("Carrier", gases, compressibility=1.0)
    for gas, load in loads.items():
        first = gas == gases[0]
        ends = [f"a {gas}", f"b {gas}"]
        n.add("Bus", ends, carrier=gas, **({"pressure_min": 30.0, "pressure_max": 50.0} if first else {}))
        more = (GEOMETRY if first else {}) | pipe | ({"reversed": True} if gas in turned else {})
        gg.add_pipes(n, gas, *(ends[::-1] if gas in turned else ends), pipe="main", **more)
        n.add("Generator", gas, bus=ends[0], p_nom=1e5, marginal_cost=10.0)
        n.add("Load", gas, bus=ends[1], p_set=load, rationing_price=(shedding or {}).get(gas, 1000.0))
    return n


def blended_mesh(seed, snapshots=1, cap=1.0):
    """Hydrogen may use every Link of a mesh, from one bus to half of the others."""
    n, rng = random_mesh(seed, snapshots), np.random.default_rng(seed)
    buses, links = n.buses.index, n.links.copy()
    n.add("Bus", buses + " H2", carrier="H2")
    pipes = links[links.gas_role == "pipe"]
    n.links.loc[pipes.index, "pipe"] = pipes.index
    ends = [list(pipes[end] + " H2") for end in ("bus0", "bus1")]
    gg.add_pipes(n, list(pipes.index + " H2"), *ends, pipe=list(pipes.index), volume_share_max=cap)
    gg.add_compressors(
        n, "station H2", links.bus0["station"] + " H2", "discharge H2", links.ratio_max["station"]
    )
    n.add("Generator", "electrolysis", bus=buses[rng.integers(2)] + " H2", p_nom=1e4, marginal_cost=50.0)
    for bus in buses[3:-1:2]:
        n.add(
            "Load",
            f"{bus} H2",
            bus=f"{bus} H2",
            p_set=rng.uniform(20, 300, snapshots),
            rationing_price=2000.0,
        )
    return n


def flows(n):
    return n.links_t.p0.iloc[0].tolist()


@pytest.mark.parametrize("method", ["exact", "sequential", "mpcc", "two-phase", "taylor", "soc"])
def test_a_methane_pipe_carries_85_percent_of_the_energy_as_hydrogen(method):
    n = solve(one_blend({"methane": 0.0, "H2": 1e4}), method=method)
    assert flows(n) == pytest.approx([0, *capacity(H2=1)], rel=1e-5, abs=1e-2)
    assert flows(n)[1] / capacity(methane=1)[0] == pytest.approx(0.85, abs=1e-3)


@pytest.mark.parametrize("method", ["exact", "sequential", "mpcc", "two-phase"])
def test_a_blend_drops_pressure_with_mass_flow_times_molar_flow(method):
    methane, hydrogen, bio = capacity(methane=0.4, H2=0.5, biomethane=0.1)
    n = one_blend(
        {"methane": 1e4, "H2": hydrogen, "biomethane": bio}, shedding={"methane": 100.0}, turned=["H2"]
    )
    solve(n, method=method)
    assert flows(n) == pytest.approx([methane, -hydrogen, bio], rel=1e-5)
    assert n.buses_t.pressure.iloc[0].tolist() == pytest.approx([50, 30] * 3, abs=1e-4)
    assert n.meta["gasgrid"]["lower_bound"] <= n.objective
    held = n.links_t.linepack.iloc[0] / n.links_t.p0.iloc[0].abs()
    assert held.tolist() == pytest.approx([held["H2"]] * 3, rel=1e-4)
    assert gg.check(n)


@pytest.mark.parametrize(
    "method",
    ["exact", "sequential", "mpcc", "two-phase", "polynomial", "taylor", "soc", "stepwise", "transport"],
)
def test_every_method_caps_the_share_by_volume(method):
    n = one_blend({"methane": 1000.0, "H2": 1000.0})
    n.links.loc["H2", "volume_share_max"] = 0.2
    methane, hydrogen = capacity(methane=0.8, H2=0.2)
    assert flows(solve(n, method=method)) == pytest.approx([1000, 1000 * hydrogen / methane], rel=1e-5)


@pytest.mark.parametrize("method", ["exact", "sequential", "taylor"])
def test_the_gases_of_a_pipe_flow_the_same_way(method):
    n = one_blend({"methane": 1000.0, "H2": 300.0})
    n.generators.loc["H2", "bus"], n.loads.loc["H2", "bus"] = "b H2", "a H2"
    assert flows(solve(n, method=method)) == pytest.approx([1000, 0], abs=1e-2)


@pytest.fixture(scope="module")
def day():
    n = one_blend({"methane": [1000.0, 2800.0, 1500.0], "H2": [50.0, 200.0, 50.0]}, hours(3))
    n.generators["p_nom"] = [1800.0, 105.0]
    n.links.loc["H2", "volume_share_max"] = 0.12
    return solve(n)


def test_a_blend_keeps_its_cap_and_the_law_of_its_mixture_in_every_hour(day):
    mass = day.links_t.p0[["methane", "H2"]].to_numpy() / [MJ_PER_KG["methane"], MJ_PER_KG["H2"]]
    moles = mass / [KG_PER_MOL["methane"], KG_PER_MOL["H2"]]
    assert (moles[:, 1] / moles.sum(axis=1)).max() == pytest.approx(0.12, abs=1e-5)
    drop = 0.01 * 100e3 * RT * mass.sum(axis=1) * moles.sum(axis=1) / (0.5 * AREA**2) / 1e10
    squared = day.buses_t.pressure**2
    assert (squared["a methane"] - squared["b methane"]).to_numpy() == pytest.approx(drop, rel=1e-4)


def test_each_gas_is_conserved_in_one_linepack(day):
    held, pressure = day.links_t.linepack, day.buses_t.pressure[["a methane", "b methane"]].mean(axis=1)
    moles = sum(held[gas] * 3600 / MJ_PER_KG[gas] / KG_PER_MOL[gas] for gas in held)
    assert moles.tolist() == pytest.approx((pressure * 1e5 * AREA * 100e3 / RT).tolist(), rel=1e-6)
    gained = (
        day.generators_t.p[held.columns]
        + day.generators_t.p[held.columns + " rationing"].to_numpy()
        - day.loads_t.p_set
    )
    assert (held - np.roll(held, 1, axis=0)).to_numpy() == pytest.approx(gained.to_numpy(), abs=1e-3)
    assert "booked separately" in str(gg.check(day)) and gg.check(day)


@pytest.mark.parametrize(
    ("rule", "component", "column", "name", "factor"),
    [
        ("pipe law", "Link", "p0", "H2", 3.0),
        ("counterflow", "Link", "p0", "H2", -1.0),
        ("junction pressures", "Bus", "pressure", "b H2", 0.99),
        ("partial pressures", "Link", "linepack", "methane", 1.01),
    ],
)
def test_check_finds_a_blend_that_is_off(day, rule, component, column, name, factor):
    series = day.c[component].dynamic[column]
    series[name] *= factor
    table = gg.check(day).table
    series[name] /= factor
    assert not table.ok[rule]


def test_each_period_takes_its_coefficients_from_another_gas(semantics):  # noqa: F811
    snapshots = pd.MultiIndex.from_product([[2030, 2040], hours(1)])
    n = one_blend({"methane": [1e4, 0.0], "H2": [0.0, 1e4]}, snapshots)
    for column, early, late in (("weymouth", 10.0, 7.0), ("linepack_per_bar", 4.0, 1.5)):
        n.links_t[column] = pd.DataFrame({"methane": [early, np.nan], "H2": [np.nan, late]}, n.snapshots)
    solve(n, multi_investment_periods=True)
    assert n.links_t.p0.to_numpy() == pytest.approx(np.diag([400, 280]), abs=1e-2)
    assert n.links_t.linepack.to_numpy() == pytest.approx(np.diag([160, 60]), abs=1e-2)


def test_the_representative_gas_changes_by_period():
    periods = [2030, 2040, 2050]
    n = one_blend(
        {"methane": 1e4, "H2": [0.0, 100.0, 1e4]},
        pd.MultiIndex.from_product([periods, hours(1)]),
        {"methane": 100.0},
    )
    n.investment_periods = periods
    n.links[["build_year", "lifetime"]] = [[2030, 15.0], [2040, 50.0]]
    n.links_t["friction"] = pd.DataFrame({"H2": [np.nan, np.nan, 0.04]}, n.snapshots)
    solve(n, multi_investment_periods=True)
    p0 = n.links_t.p0.fillna(0).to_numpy()
    assert p0[[0, 2]] == pytest.approx(np.diag([*capacity(methane=1), capacity(H2=1)[0] / 2]), abs=0.05)
    assert 2 * p0[2, 1] / p0[0, 0] == pytest.approx(0.85, abs=1e-3)  # at four times the friction
    mass = p0[1] / [MJ_PER_KG["methane"], MJ_PER_KG["H2"]]
    moles = mass / [KG_PER_MOL["methane"], KG_PER_MOL["H2"]]
    assert p0[1] == pytest.approx(
        capacity(methane=moles[0] / moles.sum(), H2=moles[1] / moles.sum()), rel=1e-5
    )
    assert gg.check(n)


@pytest.mark.parametrize(("seed", "cap"), [(0, 1.0), (1, 0.2), (2, 0.2), (3, 1.0)])
def test_a_blended_mesh_holds_and_lies_above_its_relaxations(seed, cap):
    n, relaxed = (
        solve(blended_mesh(seed, 2, cap), bound="envelope"),
        solve(blended_mesh(seed, 2, cap), method="taylor"),
    )
    assert gg.check(n)
    assert relaxed.meta["gasgrid"]["lower_bound"] <= n.objective


@pytest.mark.parametrize("method", ["exact", "taylor"])
def test_a_blend_in_scenarios_survives_its_file(method, semantics, tmp_path):  # noqa: F811
    n = one_blend({"methane": [1000.0, 500.0], "H2": 500.0}, hours(2), p_nom=1e4)
    n.links.loc["H2", "volume_share_max"] = 0.2
    n.set_scenarios({"lax": 0.5, "strict": 0.5})
    n.links.loc[("strict", "H2"), "volume_share_max"] = 0.1
    gg.write(solve(n, method=method), tmp_path / "result.nc")
    back = gg.read(tmp_path / "result.nc")
    methane, hydrogen = capacity(methane=0.9, H2=0.1)
    assert back.links_t.p0["strict", "H2"].sum() == pytest.approx(1500 * hydrogen / methane, rel=1e-4)
    assert gg.check(back).table.ok[["volume shares", "partial pressures", "bus balances"]].all()


def test_a_rolling_horizon_hands_each_gas_over():
    n = one_blend({"methane": [1000.0, 2000.0, 500.0, 1500.0], "H2": [50.0, 100.0, 0.0, 80.0]}, hours(4))
    assert gg.optimize_with_rolling_horizon(n, horizon=2) == ("ok", "optimal")
    assert gg.check(n)


def test_demand_beyond_the_cap_is_named():
    n = one_blend({"methane": 1000.0, "H2": 100.0}, p_min_pu=0.0)
    n.links.loc["H2", "volume_share_max"], n.loads["rationing_price"] = 0.2, np.nan
    assert gg.optimize(n)[0] == "warning"
    assert "Bus 'b H2' lacks 24.6" in " ".join(n.meta["gasgrid"]["diagnosis"])


def test_a_blend_at_millibars():
    n = one_blend({"methane": 1e4, "H2": 1e4}, shedding={"methane": 100.0})
    n.buses.loc[["a methane", "b methane"], ["pressure_min", "pressure_max"]] = 1.03, 1.05
    n.links.loc["H2", "volume_share_max"] = 0.2
    expected = np.array(capacity(methane=0.8, H2=0.2)) * np.sqrt((1.05**2 - 1.03**2) / (50**2 - 30**2))
    assert flows(solve(n)) == pytest.approx(expected, rel=1e-4)


def test_a_coefficient_given_for_one_gas_is_converted_for_the_other():
    n = one_blend({"methane": 0.0, "H2": 0.0})
    n.links.loc["methane", ["weymouth", "linepack_per_bar"]] = 10.0, 4.0
    hydrogen = gg.as_dataset(n, "pipes").sel(name="H2")
    assert hydrogen.weymouth.item() == pytest.approx(10 * capacity(H2=1)[0] / capacity(methane=1)[0])
    assert hydrogen.linepack_per_bar.item() == pytest.approx(4 * 33.33 * 2.016 / (13.9 * 16.043))


def test_coefficients_that_fit_no_one_pipe_are_warned_of(caplog):
    n = one_blend({"methane": 0.0, "H2": 0.0})
    n.links["weymouth"] = 10.0
    gg.prepare(n)
    assert "Links 'H2' does not fit" in caplog.text


def test_grids_of_several_gases_stand_side_by_side_and_dense_co2_is_warned_of(caplog):
    n = blank()
    for gas in ("H2", "biomethane", "co2 stored"):
        n.add("Carrier", gas, compressibility=1.0)
        n.add("Bus", [f"a {gas}", f"b {gas}"], carrier=gas, pressure_min=30.0, pressure_max=50.0)
        gg.add_pipes(n, gas, f"a {gas}", f"b {gas}", **GEOMETRY)
    tonnes = 3.6 * capacity(H2=1)[0] / MJ_PER_KG["H2"] * np.sqrt(44.01 / 2.016)
    assert n.links.p_nom.tolist() == pytest.approx([*capacity(H2=1), *capacity(biomethane=1), tonnes])
    gg.prepare(n)
    assert "above 45.0 bar" in caplog.text and "'a co2 stored', 'b co2 stored'." in caplog.text


def test_the_vapour_pressure_of_co2_passes_through_its_triple_and_critical_points():
    assert co2_vapour_limit(np.array([216.592, 304.1282, 350])) == pytest.approx(
        [5.1795, 73.773, 73.773], rel=1e-4
    )


@pytest.mark.parametrize(
    ("component", "name", "values", "column", "words"),
    [
        ("Bus", "b H2", {"elevation": 100.0}, "pipe", "on a slope"),
        ("Bus", "b H2", {"pressure_min": 5.0, "pressure_max": 20.0}, "pressure_max", "another gas's bus"),
        ("Link", "H2", {"diameter": 400.0}, "diameter", "500 as on another Link"),
        ("Link", "H2", {"p_nom_extendable": True}, "p_nom_extendable", "several gases"),
        ("Link", "H2", {"boost_max": 1.2}, "boost_max", "its first gas"),
        ("Link", "H2", {"linepack_per_bar": 0.0}, "linepack_per_bar", "as for the other gases"),
        ("Link", ["methane", "H2"], {"volume_share_max": 0.4}, "volume_share_max", "sum to 0.8"),
        ("Link", "methane", {"volume_share_max": 0.4, "pipe": ""}, "volume_share_max", "no other gas"),
    ],
)
def test_a_blend_that_has_no_law_is_refused(component, name, values, column, words):
    n = one_blend({"methane": 0.0, "H2": 0.0})
    for key, value in values.items():
        n.c[component].static.loc[name, key] = value
    with pytest.raises(gg.InputError) as error:
        gg.validate(n)
    assert any(fault.column == column and words in fault.expected for fault in error.value.faults)
