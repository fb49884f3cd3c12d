import numpy as np
import pytest

import gasgrid_pypsa as gg
from tests.networks import demand, gas_network, hours, one_pipe, solve, supply


def diagnosis(n, **options):
    status, condition = gg.optimize(n, **options)
    assert status != "ok"
    return condition, "\n".join(n.meta["gasgrid"]["diagnosis"])


@pytest.mark.parametrize("method", ["exact", "sequential", "taylor"])
def test_names_the_bus_that_lacks_gas_and_the_limits_that_bind(method, caplog):
    n = one_pipe([300.0, 700.0], hours(2), firm=True, source=(45, 50))
    condition, text = diagnosis(n, method=method)
    assert condition == "infeasible"
    lacks, when = text.split("Bus 'b' lacks ")[1].split(" MW of gas at ")
    assert float(lacks) == pytest.approx(300, abs=0.01)
    assert when.startswith("2030-01-14 01:00:00.")
    assert "Bus 'b' lacks" in caplog.text
    if method != "taylor":
        assert "pressure_min binds at bus 'b'" in text
        assert "pressure_max binds at bus 'a'" in text


def test_names_pressure_limits_that_cannot_meet():
    n = gas_network({"a": (30, 40), "b": (60, 70)})
    gg.add_compressors(n, "station", "a", "b", 1.25)
    supply(n, "a")
    demand(n, "b", 10)
    assert "Bus 'a' would have to go 8 bar above pressure_max" in diagnosis(n)[1] or (
        "Bus 'b' would have to go 10 bar below pressure_min" in "\n".join(n.meta["gasgrid"]["diagnosis"])
    )


def test_names_gas_that_fixed_pressures_force_in():
    n = one_pipe(100.0, firm=True)
    n.buses.loc["b", "pressure_max"] = 40
    condition, text = diagnosis(n)
    assert condition == "locally_infeasible"
    assert "cannot prove" in text
    assert "Bus 'b' cannot get rid of 200 MW of gas" in text


def test_a_tighter_relaxation_proves_what_single_pipes_do_not():
    n = gas_network(dict.fromkeys("abc", (30, 50)))
    gg.add_pipes(n, ["ab", "bc"], ["a", "b"], ["b", "c"], weymouth=10, p_min_pu=0)
    supply(n, "a")
    demand(n, "c", 350, firm=True)
    condition, text = diagnosis(n)
    assert condition == "infeasible"
    assert f"lacks {350 - 400 / np.sqrt(2):.5g}" in text


def test_names_a_power_bus_too():
    n = one_pipe(100.0)
    n.add("Bus", "grid")
    n.add("Generator", "plant", bus="grid", p_nom=10)
    n.add("Load", "town", bus="grid", p_set=25)
    assert "Bus 'grid' lacks 15 MW at now" in diagnosis(n, method="transport")[1]


def test_points_to_users_constraints_when_nothing_else_helps():
    def mine(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sum() <= -1, name="impossible")

    assert "your own constraints" in diagnosis(one_pipe(), extra_functionality=mine)[1]


def test_a_failed_solve_leaves_no_stale_result():
    n = solve(one_pipe(300.0, firm=True))
    n.loads["p_set"] = 900.0
    diagnosis(n)
    assert "pressure" not in n.buses_t
    assert "objective" not in n.meta["gasgrid"]
    with pytest.raises(gg.InputError, match="no result"):
        gg.check(n)


def test_demand_on_a_bus_that_is_cut_off():
    n = one_pipe([100.0, 250.0], hours(2), firm=True, active=False)
    condition, text = diagnosis(n)
    assert condition == "infeasible"
    assert "Bus 'b' lacks 250 MW at 2030-01-14 01:00:00" in text


def test_a_wrong_split_is_no_solution_though_its_error_in_bar_is_tiny():
    n = one_pipe(21.0, firm=True)
    gg.add_pipes(n, "twin", "a", "b", weymouth=10, p_nom=10)
    assert "Bus 'b' lacks 1" in diagnosis(n)[1]
