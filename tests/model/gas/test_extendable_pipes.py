"""Extendable pipes as parallel standard pipes, against hand calculations and against the grid as built."""

import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from tests.model.gas.test_linepack import semantics  # noqa: F401
from tests.model.gas.test_shared_pipes import as_twins, two_wells
from tests.networks import hours, one_pipe, random_mesh, solve

OFFER = {"p_nom": 0.0, "p_nom_extendable": True, "p_nom_standard": 500.0, "capital_cost": 5.0}
"""With W = 10, one such pipe carries 400 MW and not its 500."""


def extendable_mesh(seed, snapshots=1, **more):
    """A mesh that lacks capacity, with an offer beside some of its pipes and one across it."""
    n, rng = random_mesh(seed, snapshots), np.random.default_rng(seed)
    buses = n.buses.index[:-1]
    bus0, bus1 = np.array([rng.choice(buses, 2, replace=False) for _ in range(5)]).T
    offer = OFFER | {
        "capital_cost": 10 ** rng.uniform(1.5, 3, 5) * snapshots,
        "p_min_pu": rng.choice([0.0, -1.0], 5),
    }
    gg.add_pipes(
        n,
        [f"new {k}" for k in range(5)],
        list(bus0),
        list(bus1),
        weymouth=10.0,
        linepack_per_bar=5.0,
        **offer | more,
    )
    return n


@pytest.mark.parametrize("method", ["exact", "sequential", "mpcc", "two-phase"])
def test_as_many_pipes_are_built_as_pressure_needs(method):
    n = solve(one_pipe(1000.0, linepack_per_bar=2.0, **OFFER), method=method)
    assert n.links.p_nom_opt["pipe"] == pytest.approx(2.5 * 500, rel=1e-5)
    assert n.links_t.linepack["pipe"].item() == pytest.approx(2.5 * 2 * 40, rel=1e-5)
    assert n.buses_t.marginal_price["b"].item() == pytest.approx(10 + 5 * 500 / 400, rel=1e-3)
    assert n.meta["gasgrid"]["result_kind"] == "proven optimum"
    assert gg.check(n)


@pytest.mark.parametrize("method", ["exact", "sequential", "taylor"])
def test_p_nom_mod_builds_whole_pipes(method):
    n = solve(one_pipe(1000.0, **OFFER | {"p_nom_standard": np.nan, "p_nom_mod": 500.0}), method=method)
    assert n.links.p_nom_opt["pipe"] == pytest.approx(1500)
    if method != "taylor":
        assert n.buses_t.pressure["b"].item() == pytest.approx(np.sqrt(50**2 - (1000 / 30) ** 2), abs=1e-3)


@pytest.mark.parametrize("method", ["exact", "sequential", "mpcc", "two-phase", "taylor", "soc", "stepwise"])
def test_an_unbuilt_pipe_ties_no_pressures_and_holds_no_gas(method):
    n = one_pipe(390.0, hours(2), linepack_per_bar=1.0)
    offer = OFFER | {"weymouth": 10.0, "linepack_per_bar": 1.0, "p_min_pu": 0.0, "capital_cost": 1e3}
    gg.add_pipes(n, ["uphill", "small"], ["b", "a"], ["a", "b"], **offer | {"p_nom_standard": [500.0, 100.0]})
    solve(n, method=method)
    assert n.objective == pytest.approx(2 * 390 * 10, rel=1e-6)
    assert n.links_t.linepack[["uphill", "small"]].to_numpy().tolist() == [[0, 0], [0, 0]]
    assert n.links.p_nom_opt[["uphill", "small"]].tolist() == [0, 0]


@pytest.mark.parametrize("method", ["exact", "taylor"])
def test_twins_are_built_as_one(method):
    n = as_twins(two_wells(linepack_per_bar=0.0, **OFFER))
    n.links.loc["pipe-reversed", "capital_cost"] = 0.0
    n.loads_t.p_set["load a"] *= 2
    solve(n, method=method)
    assert n.links.p_nom_opt.tolist() == pytest.approx([1250, 1250], rel=1e-5)
    assert np.diag(n.links_t.p0) == pytest.approx([500, 1000], abs=1e-2)


@pytest.mark.parametrize("seed", range(3))
def test_a_mesh_costs_the_same_once_it_is_built_and_no_less_than_its_relaxation(seed):
    n, relaxed = solve(extendable_mesh(seed, 2)), solve(extendable_mesh(seed, 2), method="taylor")
    record, new = n.meta["gasgrid"], n.links.p_nom_extendable
    assert gg.check(n)
    assert max(record["lower_bound"], relaxed.objective) <= record["objective"] * (1 + 1e-9)
    assert relaxed.meta["gasgrid"]["max_pressure_error"] > 0.01
    operation = n.objective - (n.links.capital_cost * n.links.p_nom_opt)[new].sum()
    n.optimize.fix_optimal_capacities()
    assert solve(n).objective == pytest.approx(operation, rel=1e-5)


@pytest.mark.parametrize("bound", ["envelope", "global"])
def test_stronger_bounds_stay_below_a_known_solution(bound):
    local, n = solve(extendable_mesh(1)), solve(extendable_mesh(1), bound=bound, time_limit=60)
    assert (
        local.meta["gasgrid"]["lower_bound"]
        <= n.meta["gasgrid"]["lower_bound"]
        <= local.objective * (1 + 1e-6)
    )
    assert gg.check(n)


def test_one_size_serves_all_scenarios_and_periods():
    n = one_pipe(
        [400.0, 800.0], pd.MultiIndex.from_product([[2030, 2040], hours(1)]), build_year=2040, **OFFER
    )
    n.investment_periods = [2030, 2040]
    assert solve(n, multi_investment_periods=True).links.p_nom_opt["pipe"] == pytest.approx(1000, rel=1e-5)
    n = one_pipe(800.0, hours(2), linepack_per_bar=0.0, **OFFER)
    n.set_scenarios({"wide": 0.5, "narrow": 0.5})
    n.links.loc[("narrow", "pipe"), "weymouth"] = 5.0
    assert solve(n).links.p_nom_opt.tolist() == pytest.approx([2000, 2000], rel=1e-5)
    assert gg.check(n)


def test_the_bare_hook_reports_the_error_of_the_pipes_as_built(semantics):  # noqa: F811
    n = as_twins(one_pipe(1000.0, hours(2), linepack_per_bar=1.0, **OFFER))
    gg.prepare(n, method="taylor")
    n.optimize(extra_functionality=gg.extra_functionality)
    gg.finalize(n)
    p1 = n.buses_t.pressure["b"]
    drive = (n.links_t.p0["pipe"] - n.links_t.p0["pipe-reversed"]) / (10 * n.links.p_nom_opt["pipe"] / 500)
    expected = abs(drive**2 - 50**2 + p1**2) / (50 + p1)
    assert n.links_t.pressure_error["pipe-reversed"].tolist() == pytest.approx(expected.tolist(), abs=1e-6)


def test_a_fixed_link_is_as_many_pipes_as_its_capacity_holds():
    pipes = gg.as_dataset(one_pipe(p_nom=1250.0, p_nom_standard=500.0, linepack_per_bar=2.0), "pipes")
    assert (pipes.weymouth.item(), pipes.linepack_per_bar.item()) == (25, 5)


def test_the_standard_size_is_written_down_where_it_is_assumed(caplog):
    n = one_pipe(**OFFER | {"p_nom_standard": np.nan})
    gg.prepare(n)
    assert n.links.p_nom_standard["pipe"] == pytest.approx(400)
    assert "no p_nom_standard" in caplog.text


def test_what_cannot_follow_a_capacity_is_refused():
    n = one_pipe(linepack_per_bar=1.0, linepack_initial=40.0, **OFFER)
    gg.add_pipes(n, "endless", "a", "b", weymouth=10.0, p_nom=np.inf, p_nom_standard=500.0)
    gg.add_compressors(n, "station", "a", "b", 1.5, p_nom_extendable=True)
    with pytest.raises(gg.InputError) as error:
        gg.validate(n)
    found = {(fault.name, fault.column) for fault in error.value.faults}
    assert found == {("pipe", "linepack_initial"), ("endless", "p_nom"), ("station", "p_nom_min")}
