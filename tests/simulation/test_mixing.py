"""Gases that meet: in shared pipes, and where sources of several feed one grid."""

import numpy as np
import pytest

import gasgrid_pypsa as gg
from tests.networks import hours
from tests.simulation_grids import grid

MASS, HEAT = np.array([16.043, 2.016]), np.array([13.9, 33.33])
CONTENT = MASS * HEAT / 1000  # MWh in a kmol of methane and of hydrogen
PIPE = {"length": 50.0, "diameter": 400.0, "friction": 0.012}


def ideal(n):
    n.add("Carrier", "H2", compressibility=1.0)
    return n


def outlet_pressure(bar, moles):
    """p0² − p1² = λ·L·R·T·ṁ·ṅ / (D·A²), for kmol/h of each gas."""
    drop = (
        0.012
        * 50e3
        * 8.314462618
        * 283.15
        * (moles @ MASS / 3600)
        * (moles.sum() / 3.6)
        / (0.4 * (np.pi * 0.04) ** 2)
    )
    return np.sqrt(bar**2 - drop / 1e10)


def test_hydrogen_mixes_in_and_loads_take_their_energy():
    n = ideal(
        grid(
            {"a": 60.0},
            {"up": ("a", "b", PIPE), "down": ("b", "c", PIPE), "stub": ("c", "d", PIPE)},
            {"c": 900.0},
        )
    )
    n.add("Generator", "electrolyser", bus="b", carrier="H2", p_set=60.0)
    gg.simulate(n)
    moles = np.array([840, 60]) / CONTENT
    share, mass = moles[1] / moles.sum(), moles @ MASS / moles.sum()
    assert n.buses_t.volume_share_H2.iloc[0].tolist() == pytest.approx([0, share, share, share], abs=1e-6)
    assert n.buses_t.heating_value.c.item() == pytest.approx(900e3 / (moles @ MASS))
    assert n.buses_t.wobbe_index.c.item() == pytest.approx(
        900e3 / (moles.sum() * 22.414) / (mass / 28.9647) ** 0.5, rel=1e-5
    )
    middle = outlet_pressure(60, moles * [1, 0])
    assert n.buses_t.pressure.iloc[0][["b", "c"]].tolist() == pytest.approx(
        [middle, outlet_pressure(middle, moles)]
    )
    assert gg.check(n)


def test_a_link_brings_its_gas_unless_it_converts_it():
    n = ideal(grid({"a": 60.0}, {"one": ("a", "b", PIPE), "two": ("a", "c", PIPE)}, {"b": 100.0, "c": 100.0}))
    n.add("Bus", "tank", carrier="H2")
    n.add("Link", ["blending", "methanation"], bus0="tank", bus1=["b", "c"], efficiency=[1, 0.8], p_set=10.0)
    gg.simulate(n)
    moles = np.array([90, 10]) / CONTENT
    assert n.buses_t.volume_share_H2.iloc[0].tolist() == pytest.approx(
        [0, moles[1] / moles.sum(), 0], abs=1e-8
    )
    assert n.links_t.p0.two.item() == pytest.approx(92)
    assert n.links_t.p.equals(n.links_t.p0)


def test_links_of_one_pipe_share_its_law_and_book_their_own_gas():
    links = {
        "methane": ("a", "b", PIPE | {"pipe": "main"}),
        "hydrogen": ("a H2", "b H2", {"pipe": "main", "volume_share_max": 0.2}),
    }
    n = ideal(grid({"a": 60.0}, links, {"b": 1000.0}, carriers={"a H2": "H2", "b H2": "H2"}))
    n.add("Generator", "electrolyser", bus="a H2", p_set=100.0)
    result = gg.simulate(n)
    assert n.links_t.p0.iloc[0].tolist() == pytest.approx([900, 100])
    end = outlet_pressure(60, np.array([900, 100]) / CONTENT)
    assert n.buses_t.pressure.iloc[0].to_dict() == pytest.approx({"a": 60, "a H2": 60, "b": end, "b H2": end})
    assert result.violations.limit.tolist() == ["volume_share_max"]
    assert gg.check(n)


def test_twins_are_one_pipe_and_each_pays_for_its_own_direction():
    lossy = {"pipe": "main", "p_min_pu": 0.0, "efficiency": 0.99}
    n = grid({"a": 60.0}, {"twin": ("b", "a", lossy), "main": ("a", "b", PIPE | lossy)}, snapshots=range(2))
    n.add("Load", "b", bus="b", p_set=[990.0, -500.0])
    assert gg.simulate(n).ok
    assert n.links_t.p0[["main", "twin"]].to_numpy() == pytest.approx(np.array([[1000, 0], [0, 500]]))
    assert n.buses_t.supply.a.tolist() == pytest.approx([1000, -495])
    assert n.buses_t.pressure.b[0] == pytest.approx(outlet_pressure(60, np.array([1000, 0]) / CONTENT))
    assert gg.check(n)


@pytest.mark.parametrize("linepack", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_each_gas_is_conserved_in_a_mesh(seed, linepack):
    rng = np.random.default_rng(seed)
    ends = [(rng.integers(i), i) for i in range(1, 10)] + [rng.choice(10, 2, replace=False) for _ in range(5)]
    links = {
        f"p{k}": (f"n{a}", f"n{b}", {"length": rng.uniform(5, 60), "diameter": 500.0, "roughness": 0.05})
        for k, (a, b) in enumerate(ends)
    }
    loads = {f"n{i}": rng.uniform(0, 400, 4) for i in range(3, 10)}
    n = ideal(grid({"n0": 60.0, "n1": 59.5}, links, loads, hours(4)))
    n.add("Generator", ["one", "two"], bus=["n2", "n6"], carrier="H2", p_set=rng.uniform(0, 400, (4, 2)))
    gg.simulate(n, linepack=linepack, compressibility="srk" if seed % 2 else "constant")

    def hydrogen_energy(frames):
        share = frames.volume_share_H2
        return share * CONTENT[1] / (share * CONTENT[1] + (1 - share) * CONTENT[0])

    taken = n.loads_t.p.add((-n.buses_t.supply).clip(lower=0), fill_value=0)
    held = (n.links_t.linepack * hydrogen_energy(n.links_t)).sum(axis=1).diff().fillna(0) * linepack
    burnt = (taken * hydrogen_energy(n.buses_t)).sum(axis=1)
    assert (burnt + held).tolist() == pytest.approx(n.generators_t.p.sum(axis=1).tolist(), rel=1e-5)
    stored = n.links_t.linepack.sum(axis=1).diff().fillna(0) * linepack
    fed = n.generators_t.p.sum(axis=1) + n.buses_t.supply.sum(axis=1)
    assert fed.tolist() == pytest.approx((n.loads_t.p.sum(axis=1) + stored).tolist(), rel=1e-6)
    assert gg.check(n)


def test_grids_of_other_gases_stand_side_by_side():
    carriers = {"c": "H2", "d": "H2", "e": "co2", "f": "co2"}
    links = {name: (*name, PIPE) for name in ("ab", "cd", "ef")}
    n = ideal(
        grid({"a": 60.0, "c": 60.0, "e": 50.0}, links, {"b": 500.0, "d": 500.0, "f": 36.0}, carriers=carriers)
    )
    n.add("Carrier", "co2", compressibility=0.87, overwrite=True)
    assert gg.simulate(n).violations[["name", "limit"]].to_numpy().tolist() == [
        ["e", "gas_phase"],
        ["f", "gas_phase"],
    ]
    pure = [outlet_pressure(60, 500 * gas / CONTENT) for gas in np.eye(2)]
    assert n.buses_t.pressure.iloc[0][["b", "d"]].tolist() == pytest.approx(pure)
    assert n.links_t.mass_flow.ef.item() == pytest.approx(10)
    assert gg.check(n)
