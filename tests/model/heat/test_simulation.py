import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa.physics.heat import Circuit, next_temperature
from tests.model.heat.cases import C_WATER, LOOP_LOAD, LOOP_RATE, kilograms, loop, walk_through

MID, LOAD = (kilograms(500, 0.3) + kilograms(300, 0.2)) / 2, kilograms(300, 0.2) / 2
STEP = 0.5 * 3600  # kg that pass in an hour


@pytest.fixture(scope="module")
def one_hour():
    return loop([1.0])


def by_hand(supply, mid, load, step=STEP):
    rows = []
    for value in supply:
        mid = (MID * mid + step * value) / (MID + step)
        load = (LOAD * load + step * mid) / (LOAD + step)
        rows.append([value, mid, load])
    return np.array(rows)


def test_a_step_in_supply_temperature_follows_monees_balance_and_conserves_heat(tmp_path):
    n = walk_through()
    gg.simulate(n)
    expected = by_hand([356] * 4 + [284.8] * 4, 356, 356)
    assert n.buses_t.temperature.to_numpy() == pytest.approx(expected)
    gained = (MID * (expected[-1, 1] - 356) + LOAD * (expected[-1, 2] - 356)) * C_WATER / 3600
    assert n.stores_t.p.sum().sum() == pytest.approx(-gained)
    assert n.generators_t.p.sum().sum() == pytest.approx(gained)
    supplied = n.generators_t.p["supply heat supply"].to_numpy()
    assert supplied == pytest.approx(C_WATER * 0.5 * (expected[:, 0] - 283.15))
    gg.write(n, tmp_path / "heat.nc")
    report = gg.check(gg.read(tmp_path / "heat.nc"))
    assert report
    assert f"{-gained:.6g} MWh less heat" in str(report)


def test_the_start_is_a_buses_own_temperature_else_its_carriers_and_steps_take_their_hours():
    n = walk_through([356.0] * 3)
    n.snapshot_weightings["stores"] = 0.25
    n.carriers["temperature_initial"] = 340.0
    n.buses.loc["mid", ["temperature_initial", "temperature_min"]] = [345.0, 345.3]
    violations = gg.simulate(n).violations
    assert n.buses_t.temperature.to_numpy() == pytest.approx(by_hand([356] * 3, 345, 340, STEP / 4))
    assert violations[["name", "limit", "bound"]].to_numpy().tolist() == [["mid", "temperature_min", 345.3]]


def test_one_snapshot_is_steady_state_and_water_cools_exponentially_in_either_direction():
    n = walk_through([356.0], heat_transfer=0.4, ambient_temperature=280.0)
    n.buses["temperature_initial"] = 300.0
    n.links.loc["second", ["bus0", "bus1", "water_flow"]] = ["load", "mid", -0.5]
    gg.simulate(n)
    expected = 280 + 76 * np.exp(-0.4 * np.array([0, 500, 800]) / (4184 * 0.5))
    assert n.buses_t.temperature.iloc[0].to_numpy() == pytest.approx(expected)
    lost = n.generators_t.p[["first heat loss", "second heat loss"]].iloc[0].to_numpy()
    assert lost == pytest.approx(C_WATER * 0.5 * np.diff(expected))


def test_standing_water_cools_by_its_walls():
    n = walk_through([356.0] * 2, heat_transfer=0.4, water_flow=0.0)
    n.buses[["water_feed", "temperature_initial"]] = [0.0, 350.0]
    gg.simulate(n)
    kept = 4184 * LOAD / (4184 * LOAD + 0.4 * 150 * 3600)
    assert n.buses_t.temperature["load"].to_numpy() == pytest.approx(
        283.15 + 66.85 * kept ** np.array([1, 2])
    )


@pytest.mark.parametrize("held", [{"p_set": 1.0}, {"p_min_pu": 0.05, "p_max_pu": 0.05}])
def test_a_fixed_supply_makes_up_what_the_plants_set_point_leaves(one_hour, held):
    n = one_hour.copy()
    n.buses.loc["plant", "temperature_set"] = 355.0
    n.links.loc["heat pump", list(held)] = list(held.values())
    gg.simulate(n)
    assert n.buses_t.temperature["town"].item() == pytest.approx(355 - LOOP_LOAD / LOOP_RATE)
    assert n.generators_t.p["plant heat supply"].item() == pytest.approx(LOOP_LOAD - 3)


@pytest.mark.parametrize("seed", range(20))
def test_any_mesh_conserves_heat_and_makes_no_new_extremes(seed):
    rng, size = np.random.default_rng(seed), 8
    rings = [rng.permutation(size)[: rng.integers(2, size)] for _ in range(4)]
    start, end = np.concatenate(rings), np.concatenate([np.roll(ring, 1) for ring in rings])
    flow = np.repeat(rng.normal(0, 20, 4) * [1, 1, 1, 0], [len(ring) for ring in rings])
    walls, ambient = rng.uniform(0, 0.01, len(flow)) * (seed % 2), np.full(len(flow), 300.0)
    circuit = Circuit(start, end, flow, walls, ambient, np.zeros(size), np.full(size, np.nan))
    inertia, before, heat = rng.uniform(0.01, 1, size), rng.uniform(300, 380, size), rng.normal(0, 1, size)
    free = np.full(size, np.nan)
    after = next_temperature(circuit, inertia, before, heat, free)
    lost = circuit.pipe_power(circuit.loss, after).sum()
    assert inertia @ (after - before) == pytest.approx(heat.sum() - lost)
    idle = next_temperature(circuit, inertia, before, 0 * heat, free)
    assert idle.min() >= 300 and idle.max() <= before.max() + 1e-9


@pytest.mark.parametrize(
    ("column", "value", "load", "message"),
    [
        ("temperature_min", 350.0, 10, "Nothing decides the temperature of buses 'plant', 'town'"),
        ("temperature_initial", 350.0, 10, "no steady state.*buses 'plant'"),
        ("temperature_set", 350.0, 50, "would freeze at buses 'town'"),
        ("temperature_set", 350.0, -100, "would pass 523.15 K at buses 'town'"),
    ],
)
def test_a_state_that_cannot_be_is_refused_with_its_buses(one_hour, column, value, load, message):
    n = one_hour.copy()
    n.buses.loc["plant", column] = value
    n.loads["p_set"] = float(load)
    with pytest.raises(gg.InputError, match=message):
        gg.simulate(n)
    assert "temperature" not in n.buses_t and n.stores.empty


@pytest.mark.parametrize("run", ["simulate", "optimize", "prepare"])
def test_water_that_does_not_balance_names_its_buses_and_snapshot(run):
    n = walk_through()
    n.links_t["water_flow"] = pd.DataFrame({"second": [0.5] * 7 + [0.4]}, n.snapshots)
    with pytest.raises(
        gg.InputError, match=r"07:00:00\) is -0.5; expected -0.4 kg/s.*do not balance"
    ) as error:
        getattr(gg, run)(n)
    assert [fault.name for fault in error.value.faults] == ["mid", "load"]
    assert n.stores.empty
