"""A result's label follows from its measured errors, and `check` sees what PyPSA's own rows promise."""

import numpy as np
import pytest

import gasgrid_pypsa as gg
from tests.networks import GAS_PRICE, SHEDDING_PRICE, hours, one_pipe, solve


def kind(n):
    return n.meta["gasgrid"]["result_kind"]


def with_power(component, v_nom, snapshots=1, **branch):
    n = one_pipe(100.0, hours(snapshots))
    n.add("Bus", ["plant", "city"], v_nom=v_nom)
    n.add("Link", "turbine", bus0="b", bus1="plant", p_nom=300, efficiency=0.5)
    n.add(component, "branch", bus0="plant", bus1="city", s_nom=200, **branch)
    n.add("Load", "power", bus="city", p_set=100)
    return n


def test_a_relaxation_is_an_optimum_only_where_it_obeys_the_physics():
    assert kind(solve(one_pipe(p_min_pu=0), method="soc")) == "proven optimum"
    n = one_pipe(100.0, p_min_pu=0)
    n.buses.loc["b", "pressure_max"] = 30.0  # these pressures drive 400 MW
    assert kind(solve(n, method="soc")) == "lower bound"
    assert not gg.check(n)


def test_a_model_that_lost_a_balance_is_no_optimum(caplog):
    n = solve(one_pipe(), extra_functionality=lambda n, _: n.model.remove_constraints("Bus-nodal_balance"))
    assert (kind(n), n.meta["gasgrid"]["gap"]) == ("approximate", None)
    assert "bus balances" in caplog.text


@pytest.mark.parametrize("method", ["exact", "sequential", "taylor"])
def test_scaling_changes_neither_the_result_nor_the_prices(method):
    def scale(n, _):
        n.model["Link-p"].scaling = 1e-3
        n.model.constraints["Bus-nodal_balance"].scaling = 10.0
        n.model.objective.scaling = 0.5

    n, plain = (
        solve(one_pipe(500.0, p_min_pu=0), method=method, extra_functionality=f) for f in (scale, None)
    )
    assert n.links_t.p0["pipe"].item() == pytest.approx(400, abs=0.1)
    assert n.objective == pytest.approx(plain.objective)
    assert n.buses_t.marginal_price.iloc[0].to_list() == pytest.approx([GAS_PRICE, SHEDDING_PRICE], rel=1e-4)


def test_removing_a_variable_of_the_gas_grid_is_refused():
    with pytest.raises(gg.InputError, match="Bus-pressure"):
        gg.optimize(one_pipe(), extra_functionality=lambda n, _: n.model.remove_variables("Bus-pressure"))


def test_a_variable_of_some_snapshots_holds_in_windows():
    def reserve(n, snapshots):
        held = n.model.add_variables(99_950, coords=[snapshots[:5]], name="reserve")
        well = n.model["Generator-p"].sel(name="well a", snapshot=snapshots[:5], drop=True)
        n.model.add_constraints(held + well <= 1e5)

    n = solve(one_pipe(300.0, hours(12)), extra_functionality=reserve, window=6, overlap=2)
    assert n.generators_t.p["well a"].to_list() == pytest.approx([50] * 5 + [300] * 7, abs=1e-3)


def test_a_result_with_transformer_losses_passes():
    n = solve(with_power("Transformer", [220, 110], x=0.1, r=0.02), transmission_losses=True)
    assert n.links_t.p0["turbine"].item() > 201
    assert gg.check(n)


def test_every_window_of_a_rolling_horizon_keeps_its_line_losses():
    whole, rolled = (with_power("Line", 220, 4, x=10, r=2) for _ in range(2))
    solve(whole, transmission_losses=True)
    gg.optimize_with_rolling_horizon(rolled, horizon=2, transmission_losses=True)
    assert rolled.lines_t.p0.to_numpy() == pytest.approx(whole.lines_t.p0.to_numpy(), abs=1e-3)
    assert gg.check(rolled)


@pytest.mark.parametrize("component", ["Store", "StorageUnit"])
def test_storage_loses_gas_between_the_windows_of_a_rolling_horizon(component):
    n = one_pipe(100.0, hours(4))
    idle = {
        "Store": {"e_nom": 100, "e_initial": 80.0, "marginal_cost": 10.0, "marginal_cost_storage": 0.0},
        "StorageUnit": {"p_nom": 100, "state_of_charge_initial": 80.0, "p_max_pu": 0.0},
    }[component]
    n.add(
        component,
        "cavern",
        bus="b",
        standing_loss=0.5,
        **idle | ({"p_set": 0.0} if component == "Store" else {}),
    )
    whole = solve(n.copy())
    gg.optimize_with_rolling_horizon(n, horizon=2)
    level, expected = (
        x.c[component].dynamic["e" if component == "Store" else "state_of_charge"] for x in (n, whole)
    )
    assert level["cavern"].to_list() == pytest.approx(expected["cavern"].to_list(), abs=1e-4)
    assert np.diff(np.log2(level["cavern"])) == pytest.approx(-1, abs=1e-4)
    assert gg.check(n)


@pytest.mark.parametrize(
    ("component", "column", "name", "rule"),
    [
        ("Link", "p1", "ship", "Link outputs"),
        ("Store", "e", "cavern", "Store levels"),
        ("StorageUnit", "state_of_charge", "tank", "StorageUnit levels"),
    ],
)
def test_check_finds_gas_from_nowhere(component, column, name, rule):
    n = one_pipe([300, 500.0, 450], hours(3))
    n.add("Link", "ship", bus0="a", bus1="b", p_nom=20, efficiency=0.9, delay=1)
    n.add("Store", "cavern", bus="b", e_nom=30, e_cyclic=True, standing_loss=0.01)
    n.add("StorageUnit", "tank", bus="b", p_nom=10, efficiency_store=0.9)
    assert gg.check(solve(n))
    n.c[component].dynamic[column].loc[n.snapshots[1], name] -= 2
    assert not gg.check(n).table.ok[rule]
