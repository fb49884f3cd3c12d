"""Links of one gas that share a pipe, against the same pipe as one Link and against hand calculations."""

import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from tests.networks import demand, gas_network, hours, one_pipe, random_mesh, solve, supply


def as_twins(n):
    """Split each pipe as PyPSA-Eur does."""
    pipes = n.links.index[n.links.gas_role == "pipe"]
    n.links.loc[pipes, "p_min_pu"] = 0.0
    n.links.loc[pipes, "pipe"] = pipes
    twins = n.links.loc[pipes].rename(columns={"bus0": "bus1", "bus1": "bus0", "length": "length_original"})
    n.add("Link", pipes + "-reversed", **twins.assign(reversed=True).set_axis(pipes + "-reversed"))
    return n


def two_wells(snapshots=2, **pipe):
    """Gas is cheap at `a` and then at `b`, and wanted at the other bus. W = 10 carries 400 MW."""
    n = gas_network({"a": (30, 50), "b": (30, 50)}, hours(snapshots))
    gg.add_pipes(n, "pipe", "a", "b", **{"weymouth": 10.0, "p_nom": 1000.0, **pipe})
    for bus, there in (("a", [1.0, 0.0]), ("b", [0.0, 1.0])):
        supply(n, bus, p_max_pu=there[:snapshots])
        demand(n, bus, 500 * (1 - np.array(there[:snapshots])))
    return n


@pytest.mark.parametrize("method", ["exact", "sequential", "mpcc", "two-phase"])
def test_lossy_twins_obey_one_law_on_the_net_flow(method):
    n = as_twins(two_wells())
    n.add("Bus", "power")
    n.add("Generator", "power", bus="power", p_nom=100, marginal_cost=50)
    n.links[["efficiency", "bus2", "efficiency2"]] = 0.99, "power", -0.01
    solve(n, method=method)
    assert n.links_t.p0.to_numpy() == pytest.approx(400 * np.eye(2), abs=1e-2)
    assert n.objective == pytest.approx(2 * (400 * 10 + 4 * 50 + (500 - 396) * 1000), rel=1e-5)
    assert gg.check(n)


@pytest.mark.parametrize("seed", range(2))
def test_a_mesh_of_lossless_twins_is_the_mesh_of_two_way_links(seed):
    plain, twins = solve(random_mesh(seed, 2)), solve(as_twins(random_mesh(seed, 2)))
    assert twins.objective == pytest.approx(plain.objective, rel=1e-6)
    assert len(twins.stores) == len(plain.stores)
    assert twins.links_t.linepack.sum(axis=1).tolist() == pytest.approx(
        plain.links_t.linepack.sum(axis=1).tolist(), rel=1e-3
    )
    assert gg.check(twins)


@pytest.mark.parametrize("options", [{}, {"method": "taylor", "directions": "binary"}])
def test_twins_do_not_burn_gas_by_flowing_both_ways(options):
    n = as_twins(two_wells(1))
    n.links["efficiency"] = 0.9
    n.generators.loc["well a", "marginal_cost"] = -10.0
    n.loads_t.p_set["load b"] = 90.0
    assert solve(n, **options).links_t.p0.iloc[0].tolist() == pytest.approx([100, 0], abs=1e-3)


def test_check_finds_flow_both_ways_and_a_linear_method_warns_of_it(caplog):
    n = as_twins(two_wells(1))
    n.links["marginal_cost"] = -1.0
    solve(n, method="taylor")
    assert "both ways at once" in caplog.text
    assert gg.check(n).table.worst["counterflow"] == pytest.approx(600, abs=1)


def test_a_shared_pipe_outlasts_its_first_link():
    snapshots = pd.MultiIndex.from_product([[2030, 2040, 2050], hours(2)])
    n = one_pipe(
        [200.0, 600.0] * 3,
        snapshots,
        pipe="main",
        linepack_per_bar=20.0,
        build_year=2030,
        lifetime=5,
        source=(30, 50),
    )
    n.investment_periods = [2030, 2040, 2050]
    gg.add_pipes(n, "later", "b", "a", pipe="main", p_nom=1e4, build_year=2050)
    solve(n, multi_investment_periods=True)
    shed = n.generators_t.p["shed b"].groupby("period").sum()
    assert shed[2040] == pytest.approx(800) and shed[2050] == pytest.approx(shed[2030], abs=1e-2)
    assert gg.check(n)


def test_twins_without_a_capacity_fail_together():
    n = gas_network({"a": (50, 50), "b": (30, 50)})
    gg.add_pipes(n, ["main", "spare"], "a", "b", weymouth=[10.0, 5.0])
    supply(n, "a")
    n.add("Bus", "grid", carrier="AC")
    n.add("Link", "plant", bus0="b", bus1="grid", p_nom=1000.0, efficiency=0.5)
    n.links.loc[["main", "spare"], "p_nom"] = np.inf
    result = gg.adequacy(as_twins(n), outages=True)
    assert result.summary.power == pytest.approx(300, abs=1e-2)
    assert result.outages.power.to_dict() == pytest.approx({"main": 100, "spare": 200, "well a": 0}, abs=1e-2)


def test_a_twin_has_the_length_of_its_pipe():
    n = two_wells(weymouth=np.nan, length=80.0, diameter=600.0)
    alone = gg.as_dataset(n, "pipes").weymouth
    assert gg.as_dataset(as_twins(n), "pipes").weymouth.equals(alone)
    n.links.loc["pipe", ["active", "length"]] = False, 0.0
    assert gg.as_dataset(n, "pipes").weymouth.sel(name="pipe-reversed").data == pytest.approx(
        alone.data[:, 0]
    )


def test_what_cannot_be_one_pipe_is_refused():
    n = as_twins(two_wells())
    n.add("Bus", "c", carrier="gas", pressure_min=30.0, pressure_max=50.0)
    gg.add_pipes(n, "onward", "b", "c", weymouth=10.0, pipe="pipe")
    gg.add_compressors(n, "station", "a", "c", 1.5, pipe="pipe")
    n.links.loc["pipe-reversed", ["weymouth", "boost_max", "p_nom_extendable"]] = 12.0, 1.2, True
    with pytest.raises(gg.InputError) as error:
        gg.validate(n)
    assert {(fault.name, fault.column) for fault in error.value.faults} == {
        ("onward", "pipe"),
        ("station", "pipe"),
        *(("pipe-reversed", column) for column in ("weymouth", "boost_max", "p_nom_extendable")),
    }
