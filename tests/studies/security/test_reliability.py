"""Loss of load against convolution, enumeration and closed forms."""

import itertools
import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gasgrid_pypsa as gg
from gasgrid_pypsa.studies.security import response, screening
from tests.networks import empty_network, gas_network, hours
from tests.studies.security.systems import coupled, one_unit, rts79, without


def agrees(row, **expected):
    for key, value in expected.items():
        assert 0 < row[f"{key}_error"] < 0.15 * value
        assert abs(row[key] - value) < 3 * row[f"{key}_error"], (key, row[key], value)


def test_rts79_has_its_published_loss_of_load():
    n = rts79()
    capacity = np.zeros(3406)
    capacity[0] = 1
    for unit in n.generators.itertuples():
        out = unit.mttr / (unit.mttf + unit.mttr)
        capacity = out * capacity + (1 - out) * np.roll(capacity, int(unit.p_nom))
    short = n.loads_t.p_set.to_numpy() - np.arange(3406)
    assert (short > 1e-6).sum(axis=0) @ capacity == pytest.approx(9.394, abs=1e-3)
    assert short.clip(min=0).sum(axis=0) @ capacity == pytest.approx(1176, abs=0.5)

    result = gg.reliability(n, samples=500, seed=3)

    agrees(result.summary.loc["AC"], lole=9.394, eens=1176)
    assert result.dataset.attrs["solved_share"] < 0.002
    assert set(result.elements.index[:3]) == {"U400-1", "U400-2", "U350-1"}
    assert result.elements.eens.sum() == pytest.approx(result.summary.eens["AC"])


@pytest.mark.parametrize("method", ["exact", "transport"])
def test_a_coupled_system_agrees_with_an_enumeration_of_its_states(method):
    n = coupled()
    failing = {
        name: table.loc[name]
        for table in (n.generators, n.links, n.lines)
        for name in table.mttf.dropna().index
    }
    states = list(itertools.product([0, 1], repeat=len(failing)))
    out = np.array([row.mttr / (row.mttf + row.mttr) for row in failing.values()])
    chance = np.where(states, out, 1 - out).prod(axis=1)
    cuts = without(n, pd.DataFrame(states, columns=list(failing)), method)  # by state, snapshot and Load

    result = gg.reliability(n, samples=4000, seed=5, method=method)

    for table, by in (
        (result.summary, n.loads.bus.map(n.buses.carrier)),
        (result.classes.droplevel(0), n.loads.customer_class),
    ):
        for name, row in table.iterrows():
            lost = cuts[:, :, (by == name).to_numpy()].sum(axis=2)
            agrees(row, lole=chance @ (lost > 0.01).sum(axis=1), eens=chance @ lost.sum(axis=1))
    assert result.unsolved_samples == 0
    assert method == "transport" or result.dataset.attrs["max_pressure_error"] < 1e-3


@pytest.mark.parametrize("snapshots", [6, 48])
def test_linepack_bridges_the_repairs_that_end_before_it_does(snapshots):
    """The pipe holds 20·(50 − 30) MWh, or four hours. Six snapshots need the stationary start."""
    n = gas_network({"a": (30, 50), "b": (30, 50)}, hours(snapshots))
    gg.add_pipes(n, "pipe", "a", "b", weymouth=1000, linepack_per_bar=20.01)
    n.add("Generator", "well", bus="a", p_nom=1e4, marginal_cost=10, mttf=90, mttr=10)
    n.add("Load", "town", bus="b", p_set=100)
    stays_out = 0.1 + 0.9 * np.exp(-1 / 90 - 1 / 10)  # from one hour to the next
    lole = snapshots * 0.1 * stays_out**4

    result = gg.reliability(n, samples=72_000 // (snapshots + 12), seed=2)

    agrees(result.summary.loc["gas"], lole=lole, eens=100 * lole, frequency=lole * (1 - stays_out))
    assert lole == pytest.approx(snapshots * 0.1 * np.exp(-4 / 10), rel=0.01)
    assert "found for this study" in result.state_before


def test_a_battery_is_not_charged_for_a_failure_that_nobody_sees():
    n = one_unit(48)
    n.add("StorageUnit", "battery", bus="grid", p_nom=50, max_hours=3, cyclic_state_of_charge=True)
    n.generators["p_nom"] = 100.0
    stays_out = 0.1 + 0.9 * np.exp(-1 / 45 - 1 / 5)

    full = gg.reliability(n, samples=300).summary.loc["AC"]
    n.storage_units["marginal_cost_storage"] = 1.0  # so the dispatch leaves it empty
    gg.optimize(n)
    empty = gg.reliability(n, samples=300)

    agrees(full, lole=4.8 * stays_out**3)
    agrees(empty.summary.loc["AC"], lole=4.8, eens=240)
    assert empty.state_before == "the network's solved dispatch"


def test_events_and_weights_follow_the_rates():
    n = one_unit(200)
    n.snapshot_weightings["generators"] = 3.0
    fails = 0.9 * 0.1 * (1 - np.exp(-1 / 45 - 1 / 5))

    result = gg.reliability(n, samples=200)

    agrees(result.summary.loc["AC"], lole=60, eens=3000, frequency=600 * fails)
    assert result.summary.duration["AC"] == pytest.approx(0.1 / fails, rel=0.1)
    assert result.dataset.lolp.isel(snapshot=slice(0, 3)).mean() == pytest.approx(0.1, abs=0.06)
    assert result.summary.eens_error["AC"] == pytest.approx(result.dataset.sample_eens.std(ddof=1) / 200**0.5)


def test_the_shortfall_of_power_is_split_into_its_causes():
    n = gas_network({"a": (30, 50), "b": (30, 50)}, hours(24))
    n.add("Bus", "grid", carrier="AC")
    gg.add_pipes(n, "pipe", "a", "b", weymouth=10, mttf=80, mttr=20)
    n.add("Generator", "well", bus="a", p_nom=1000)
    n.add("Link", "ccgt", bus0="b", bus1="grid", p_nom=600, efficiency=0.5, mttf=90, mttr=10)
    n.add("Generator", "idle", bus="a", p_nom=5, mttf=10, mttr=10)
    n.add("Load", "city", bus="grid", p_set=250)  # the pipe's 400 MW give 200

    result = gg.reliability(n, samples=600)

    row = result.summary.loc["AC"]
    agrees(row, eens=24 * (50 + 200 * 0.28), eens_due_to_gas=24 * 0.9 * (50 + 200 * 0.2))
    assert row.eens_intact == pytest.approx(24 * 50, rel=1e-4)
    assert result.elements.eens.sum() == pytest.approx(row.eens - row.eens_intact, rel=1e-4)
    assert result.elements.index.tolist() == ["pipe", "ccgt", "idle"]
    assert result.elements.eens["idle"] < 0.01 * row.eens


def test_plain_capacities_get_the_same_draws():
    n = coupled()
    n.links["weymouth"] *= 100

    exact, plain = (gg.reliability(n, samples=30, method=method).dataset for method in ("exact", "transport"))

    assert exact.sample_eens.sum() > 0
    np.testing.assert_allclose(exact.sample_eens, plain.sample_eens, atol=1e-3)
    assert plain.attrs["result_kind"] == "no physics"


def test_another_element_leaves_the_draws_of_the_others_alone():
    n = one_unit(50)
    first = gg.reliability(n, samples=30).dataset.sample_lole
    n.add("Generator", "tiny", bus="grid", p_nom=1, mttf=5, mttr=5)

    xr.testing.assert_equal(gg.reliability(n, samples=30).dataset.sample_lole, first)
    assert not gg.reliability(n, samples=30, seed=1).dataset.sample_lole.equals(first)


def test_cores_and_checkpoints_change_nothing(tmp_path, caplog):
    n = coupled(linepack=True)
    gg.optimize(n)
    whole = gg.reliability(n, samples=60, seed=7)
    gg.reliability(n, samples=30, seed=7, checkpoints=tmp_path)

    with caplog.at_level(logging.INFO, "gasgrid_pypsa"):
        resumed = gg.reliability(n, samples=60, seed=7, checkpoints=tmp_path, cores=2)

    xr.testing.assert_identical(resumed.dataset, whole.dataset)
    assert "2 solved, and 1 read from checkpoints" in caplog.text
    n.loads["p_set"] *= 1.1
    assert (
        gg.reliability(n, samples=30, seed=7, checkpoints=tmp_path).dataset.sample_eens
        != whole.dataset.sample_eens[:30]
    ).any()


def test_it_stops_at_a_relative_error():
    n = one_unit(100)

    rough = gg.reliability(n, samples=5000, relative_error=0.1)
    short = gg.reliability(n, samples=30, relative_error=0.01)

    count, row = rough.dataset.attrs["samples"], rough.summary.loc["AC"]
    assert count < 300 and row.eens_error <= 0.1 * row.eens
    pd.testing.assert_frame_equal(rough.summary, gg.reliability(n, samples=count).summary)
    assert "too few for a relative error of 0.01" in short.notes[0]


def test_the_screen_passes_only_what_a_solve_serves(monkeypatch):
    random, n = np.random.default_rng(0), empty_network()
    n.set_snapshots(hours(12))
    n.add("Bus", list("abcd"), carrier="AC")
    n.add("Line", list("12345"), bus0=list("abcda"), bus1=list("bcdac"), x=random.uniform(1, 3, 5), s_nom=70)
    n.lines.loc["5", ["mttf", "mttr"]] = 200.0, 10.0
    n.add("Generator", list("uvwxyz"), bus=list("aabbcd"), p_nom=90, marginal_cost=range(6), mttf=60, mttr=10)
    n.add(
        "Load",
        list("CD"),
        bus=list("cd"),
        p_set=pd.DataFrame(random.uniform(40, 130, (12, 2)), n.snapshots, list("CD")),
    )

    screened = gg.reliability(n, samples=50).dataset
    monkeypatch.setattr(screening.Screen, "needs_solve", lambda self, snapshots, out: out.any(axis=1))
    solved = gg.reliability(n, samples=50).dataset

    assert screened.sample_eens.sum() > 0
    np.testing.assert_allclose(screened.sample_eens, solved.sample_eens, atol=1e-6)
    assert screened.attrs["solved_share"] < 0.6 * solved.attrs["solved_share"]


def test_a_snapshot_without_a_solution_is_counted_and_never_served(monkeypatch):
    n = one_unit(40)
    n.add("Generator", "spare", bus="grid", p_nom=49)
    honest = gg.reliability(n, samples=25)
    limits = response.Operator.limits

    def impossible(self, t, out):
        data = limits(self, t, out)
        data.upper[self.cut] *= not out.any()
        return data

    monkeypatch.setattr(response.Operator, "limits", impossible)
    result = gg.reliability(n, samples=25)

    row = result.summary.loc["AC"]
    assert row.eens == row.eens_unsolved == pytest.approx(50 * honest.summary.eens["AC"])
    assert result.unsolved_samples == (honest.dataset.sample_lole > 0).sum() > 0
    assert "without a solution" in result.notes[0]


def test_equal_loads_share_a_shortfall_and_shedding_generators_only_price_it():
    n = one_unit(30)
    n.generators.loc["unit", "p_nom"] = 30.0
    n.add("Bus", "far", carrier="AC")
    n.add("Line", "tie", bus0="grid", bus1="far", x=1, s_nom=500)
    n.add("Generator", "base", bus="grid", p_nom=180)
    n.add("Load", "village", bus="far", p_set=150)
    n.add(
        "Generator", ["s", "t"], bus=["grid", "far"], carrier="load", p_nom=1e9, sign=1e-3, marginal_cost=3.0
    )

    result = gg.reliability(n, samples=25)

    lole = result.summary.lole["AC"]
    assert lole > 0
    assert result.buses.eens.to_dict() == pytest.approx({"grid": 5 * lole, "far": 15 * lole})


def test_one_period_of_a_plan_is_studied_at_the_sizes_that_it_built():
    n = one_unit(20)
    n.snapshots = pd.MultiIndex.from_product([[2030, 2040], n.snapshots])
    n.investment_periods = [2030, 2040]
    n.add(
        "Generator", "new", bus="grid", p_nom_extendable=True, p_nom_max=20, capital_cost=1, build_year=2040
    )
    n.add("Store", "tank", bus="grid", e_nom=1e-3)
    n.generators.loc["unit", "marginal_cost"] = 10.0
    with pytest.raises(
        gg.InputError, match="'new': p_nom_extendable is True; expected false, or a network that is solved"
    ):
        gg.reliability(n, n.snapshots[20:])
    gg.optimize(n, multi_investment_periods=True)
    with pytest.raises(gg.InputError, match="one investment period"):
        gg.reliability(n)

    early, late = (
        gg.reliability(n, n.snapshots[own], samples=25).summary.loc["AC"]
        for own in (slice(20), slice(20, 40))
    )

    assert (early.eens / early.lole, late.eens / late.lole) == pytest.approx((50, 30), rel=1e-3)


def test_each_representative_day_starts_from_its_own_linepack():
    """The pipe holds four hours on the first day, and two on the second. It may also be switched off."""
    n = gas_network({"a": (30, 50), "b": (30, 50)}, hours(6).append(hours(6) + pd.Timedelta(days=90)))
    n.snapshot_weightings[["objective", "generators"]] = 10.0
    gg.add_pipes(n, "pipe", "a", "b", weymouth=1000, linepack_per_bar=20.01, p_nom=1e4, committable=True)
    n.add("Generator", "well", bus="a", p_nom=1e4, marginal_cost=10, mttf=30, mttr=10)
    n.add("Load", "town", bus="b", p_set=np.repeat([100.0, 200.0], 6))
    stays_out = 0.25 + 0.75 * np.exp(-1 / 30 - 1 / 10)

    result = gg.reliability(n, samples=500)

    agrees(result.summary.loc["gas"], lole=60 * 0.25 * (stays_out**4 + stays_out**2))
    assert result.unsolved_samples == 0


def test_a_result_that_no_longer_fits_is_not_the_state_before():
    n = coupled(linepack=True)
    gg.optimize(n)
    n.loads["p_set"] *= 0.9

    result = gg.reliability(n, samples=2)

    assert "found for this study" in result.state_before
    assert "fails `check` in its bus balances" in result.notes[0]


@pytest.mark.parametrize(
    ("component", "values", "message"),
    [
        ("Generator", {"mttf": -5.0}, "Generator 'coal': mttf is -5; expected a finite number above 0 h"),
        ("Line", {"mttr": 0.0}, "Line 'line': mttr is 0"),
        ("Link", {"mttr": np.nan}, "Link 'main': mttr is not given; expected hours, since it has an mttf"),
        ("Generator", {"mttf": np.nan}, "Generator 'coal': mttf is not given"),
        ("Load", {"mttf": 5.0, "mttr": 1.0}, "Load 'homes': mttf is 'given'; expected none"),
        ("Generator", {"mttf": 1e-4, "mttr": 1e-4}, "'coal': mttf \\+ mttr is 0.0002"),
        (
            "Line",
            {"mttf": np.nan, "mttr": np.nan, "MTTF": 9.0},
            "'line': MTTF is 'given'; expected the column 'mttf'",
        ),
        ("Generator", {"e_sum_max": 5.0}, "Generator 'coal': e_sum_max is 5; .* a Store can hold"),
    ],
)
def test_a_wrong_network_is_refused_by_name(component, values, message):
    n = coupled()
    name = {"Generator": "coal", "Line": "line", "Link": "main", "Load": "homes"}[component]
    n.c[component].static.loc[name, list(values)] = list(values.values())
    with pytest.raises(gg.InputError, match=message):
        gg.reliability(n)


@pytest.mark.parametrize(
    "keywords",
    [
        {"samples": 1},
        {"samples": 1e3},
        {"seed": -1},
        {"relative_error": 5},
        {"method": "taylor"},
        {"bound": "global"},
        {"cores": 0},
        {"transmission_losses": 2},
        {"extra_functionality": print},
    ],
    ids=str,
)
def test_a_wrong_keyword_is_refused_by_name(keywords):
    with pytest.raises(gg.InputError, match=f"{next(iter(keywords))} is "):
        gg.reliability(one_unit(2), **keywords)


def test_rates_that_look_swapped_are_noted():
    n = one_unit(2)
    n.generators[["mttf", "mttr"]] = 5.0, 45.0
    assert "'unit' are out most of the time" in gg.reliability(n, samples=2).notes[-1]


def test_a_network_without_rates_is_refused():
    n = one_unit(2)
    n.generators["mttf"] = np.inf
    with pytest.raises(gg.InputError, match="Nothing can fail"):
        gg.reliability(n)
