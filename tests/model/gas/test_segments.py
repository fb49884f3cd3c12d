"""Pipes in segments, against a finely resolved transient and against the same pipes laid in a row."""

import numpy as np
import pandas as pd
import pypsa
import pytest

import gasgrid_pypsa as gg
from tests.networks import empty_network
from tests.real_gases import area
from tests.transients import outlet_pressures

PIPE = {"length": 150.0, "diameter": 400.0, "friction": 0.0125}
SOUND2 = 0.88 * 8314.46 * 283.15 / 17.28
FULL = 70e5 / SOUND2 * area(400) * 150 * 13.24
RAMP = 1400 * np.minimum((np.arange(12) * 5 + 2.5) / 15, 1)
WAVE = np.array([300.0, 900, 1300, 1200, 500, 200, 800, 600])


def plant(load=RAMP, minutes=5, z=0.88, rise=0.0, row=1, **pipe):
    """A plant at the end of 150 km, which `row` pipes cover."""
    n = empty_network()
    n.set_snapshots(pd.date_range("2030-01-15", periods=len(load), freq=f"{minutes}min"))
    n.snapshot_weightings[n.snapshot_weightings.columns] = minutes / 60
    n.add("Carrier", "gas", compressibility=z)
    buses = ["entry", *(f"joint {k}" for k in range(1, row)), "plant"]
    n.add(
        "Bus",
        buses,
        carrier="gas",
        pressure_min=30.0,
        pressure_max=80.0,
        elevation=np.linspace(0, rise, row + 1),
    )
    n.buses.loc["entry", ["pressure_min", "pressure_max"]] = 70.0
    names = ["pipe", *(f"pipe {k}" for k in range(1, row))]
    gg.add_pipes(n, names, buses[:-1], buses[1:], **PIPE | {"length": 150 / row, "p_nom": 1e4} | pipe)
    n.add("Generator", "entry", bus="entry", p_nom=1e4, marginal_cost=30)
    n.add("Load", "plant", bus="plant", p_set=load, rationing_price=1e3)
    return n


@pytest.mark.parametrize("solve", [gg.optimize, gg.simulate])
@pytest.mark.parametrize(("minutes", "error"), [(5, 0.7), (15, 0.9), (30, 1.25)])
def test_a_ramp_is_near_the_resolved_transient(solve, minutes, error):
    n = plant(minutes=minutes, linepack_initial=FULL)
    solve(n)
    true = outlet_pressures(70, RAMP / 3.6 / 13.24, 60 * minutes, **PIPE, sound2=SOUND2)
    assert n.buses_t.pressure["plant"].tolist() == pytest.approx(true, abs=error)
    assert n.generators_t.p["entry"].min() > -1e-3
    assert (list(n.buses.index), list(n.links.index)) == (["entry", "plant"], ["pipe"])
    assert gg.check(n)
    n.links_t.inner_pressure_1.iloc[5] += 0.2
    assert not gg.check(n)


def test_hourly_steps_keep_one_segment_unless_more_are_given():
    default, one, more = (plant(WAVE, 60, segments=count) for count in (np.nan, 1, 3))
    for n in (default, one, more):
        gg.optimize(n)
    assert default.buses_t.pressure.equals(one.buses_t.pressure)
    assert [sum(key.startswith("inner") for key in n.links_t) for n in (default, more)] == [0, 2]


@pytest.mark.parametrize("method", ["exact", "sequential"])
@pytest.mark.parametrize(("z", "rise"), [(0.88, 0), (0.88, 600), (np.nan, 0), (np.nan, 600)])
def test_segments_are_pipes_in_a_row(z, rise, method):
    cut, row = plant(WAVE, 10, z, rise, segments=4), plant(WAVE, 10, z, rise, row=4, segments=1)
    gg.optimize(row)
    gg.optimize(cut, method=method)
    for _ in ("optimised", "replayed"):
        bar = 0.05 if rise and np.isnan(z) else 2e-3
        assert cut.buses_t.pressure["plant"].tolist() == pytest.approx(
            row.buses_t.pressure["plant"].tolist(), abs=bar
        )
        assert cut.links_t.inner_pressure_2["pipe"].tolist() == pytest.approx(
            row.buses_t.pressure["joint 2"].tolist(), abs=2 * bar
        )
        assert cut.links_t.p0["pipe"].tolist() == pytest.approx(
            row.links_t.p0.mean(axis=1).tolist(), abs=200 * bar
        )
        assert cut.links_t.linepack["pipe"].tolist() == pytest.approx(
            row.links_t.linepack.sum(axis=1).tolist(), rel=bar / 20
        )
        flows = gg.results(cut).sel(link="pipe").squeeze()
        assert flows.flow_out.values == pytest.approx(WAVE, abs=0.1)
        assert flows.flow_in.values == pytest.approx(cut.generators_t.p["entry"].to_numpy(), abs=0.1)
        assert gg.check(cut)
        gg.simulate(cut)


@pytest.mark.parametrize(
    "kind",
    [
        {"candidate": True, "p_nom_extendable": True, "p_nom": 0.0, "p_nom_max": 1e4, "capital_cost": 1e-3},
        {
            "p_nom_extendable": True,
            "p_nom_min": 2e4,
            "p_nom_max": 2e4,
            "p_nom_standard": 1e4,
            "capital_cost": 1e-3,
        },
        {"boost_max": 1.0001},
    ],
    ids=["candidate", "two in parallel", "boost"],
)
def test_other_kinds_of_pipe_are_cut_alike(kind):
    plain, n = (
        plant(WAVE, 10, np.nan),
        plant(WAVE * (2 if "p_nom_standard" in kind else 1), 10, np.nan, **kind),
    )
    for each in (plain, n):
        gg.optimize(each)
    assert n.buses_t.pressure.to_numpy() == pytest.approx(plain.buses_t.pressure.to_numpy(), abs=0.02)
    assert gg.check(n)


def test_a_shut_pipe_keeps_what_each_segment_holds():
    out = np.array([1.0, 1, 1, 0, 0, 1, 1, 1])
    cut, row = (
        plant(WAVE * out, 10, **how, linepack_initial=FULL / how.get("row", 1))
        for how in ({"segments": 3}, {"row": 3, "segments": 1})
    )
    for n in (cut, row):
        n.links_t.p_max_pu = pd.DataFrame(dict.fromkeys(n.links.index, out), n.snapshots)
        n.links_t.p_min_pu = -n.links_t.p_max_pu
    gg.optimize(row)
    for solve in (gg.optimize, lambda n: gg.simulate(n, replay=False)):
        solve(cut)
        assert cut.buses_t.pressure["plant"][out > 0].tolist() == pytest.approx(
            row.buses_t.pressure["plant"][out > 0].tolist(), abs=2e-3
        )
        assert gg.check(cut)


def test_windows_and_a_rolling_horizon_hand_the_profile_over(tmp_path):
    whole = plant(linepack_initial=FULL)
    gg.optimize(whole)
    rolled, split = plant(linepack_initial=FULL), plant(linepack_initial=FULL)
    gg.optimize_with_rolling_horizon(rolled, horizon=5, overlap=1)
    gg.optimize(split, window=6, overlap=1)
    for n in (rolled, split):
        assert n.buses_t.pressure.to_numpy() == pytest.approx(whole.buses_t.pressure.to_numpy(), abs=5e-3)
        assert n.meta["gasgrid"]["result_kind"] != "approximate"
        n.export_to_netcdf(tmp_path / "result.nc")
        assert gg.check(pypsa.Network(tmp_path / "result.nc"))


def test_periods_scenarios_and_adequacy_take_segments_too():
    n = plant(WAVE, 10)
    assert gg.adequacy(n, linepack=True, outages=["pipe"]).outages.unserved_gas.item() == pytest.approx(
        WAVE.mean()
    )
    gg.optimize(n)
    expected = n.buses_t.pressure["plant"].to_numpy()
    n = plant(WAVE, 10)
    n.set_investment_periods([2030, 2040])
    n.set_scenarios({"one": 0.2, "two": 0.5, "three": 0.3})
    gg.optimize(n, multi_investment_periods=True)
    for _ in ("optimised", "replayed"):
        assert n.buses_t.pressure["two", "plant"].tolist() == pytest.approx(np.tile(expected, 2), abs=2e-3)
        assert gg.check(n)
        gg.simulate(n)


def test_a_pipe_that_cannot_be_cut_is_refused_or_named(caplog):
    with pytest.raises(gg.InputError, match=r"'pipe': segments is 3.*solved by 'taylor'"):
        gg.optimize(plant(segments=3), method="taylor")
    for solve in (gg.optimize, gg.simulate):
        with pytest.raises(gg.InputError, match=r"'pipe': segments is 2\.5; expected a whole number"):
            solve(plant(segments=2.5))
    gg.optimize(plant(stations=2, boost_max=1.3))
    assert "a pipe that has stations along it stays whole" in caplog.text
