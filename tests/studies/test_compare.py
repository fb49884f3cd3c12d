import sys

import pandas as pd
import pytest

import gasgrid_pypsa as gg
from gasgrid_pypsa import cli
from tests.networks import demand, gas_network, hours, one_pipe, solve, supply


def test_table_and_plot():
    """The compressor holds b above a, so only a model without directions serves b."""
    n = gas_network({"a": (40, 50), "b": (30, 50)})
    gg.add_pipes(n, "pipe", "a", "b", weymouth=10, p_nom=1000)
    supply(n, "a")
    demand(n, "b", 100.0)
    gg.add_compressors(n, "small", "a", "b", 1.05, ratio_min=1.05, p_nom=1.0)
    before = solve(n, method="transport").meta.copy()
    table = gg.compare(n, ["exact", "taylor", "taylor:binary", "transport"])
    assert n.meta == before
    assert table.status.tolist() == ["warning", "ok", "ok", "ok"]
    assert "cannot get rid of" in table.diagnosis["exact"]
    assert table.result_kind.tolist()[1:] == ["lower bound", "lower bound", "no physics"]
    assert table.uphill_share.tolist()[1:3] == [1, 0]
    assert table.gas_rationed.tolist()[2:] == pytest.approx([99, 0])
    assert 2 - 1e-6 <= table.max_pressure_error["taylor:binary"] <= 50 - 50 / 1.05 + 1e-6
    (axes,) = gg.plot_errors(table).axes
    assert axes.get_yscale() == "log"
    assert len(axes.patches) == 2
    assert [text.get_text() for text in axes.texts] == ["no solution", "no pressures"]


def test_a_crash_is_a_row_and_settings_go_where_they_belong():
    def broken(n, snapshots):
        raise RuntimeError("out of licences")

    methods = {"mine": {"extra_functionality": broken}, "coarse": {"method": "taylor"}}
    table = gg.compare(one_pipe(p_min_pu=0), methods, points=[(50, 40)])
    assert table.loc["mine", ["status", "diagnosis"]].tolist() == ["error", "Failed: out of licences"]
    assert table.cost["coarse"] == pytest.approx(1000 * 1000 - 990 * 1300 / 3)


@pytest.mark.parametrize(
    ("methods", "options", "message"),
    [
        (["exact", "magic"], {}, "'two-phase'"),
        (["exact:binary"], {}, "only with method"),
        (["exact"], {"degree": 7}, "none of the methods"),
        ([], {}, "expected `methods`"),
    ],
)
def test_bad_input_is_refused_before_any_solve(methods, options, message):
    with pytest.raises(gg.InputError, match=message):
        gg.compare(one_pipe(), methods, **options)


def test_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    gg.write(one_pipe([300.0, 500.0], hours(2)), "n.nc")
    arguments = ["compare", "n.nc", "--methods", "exact,transport", "-o", "table.csv", "--plot", "errors.png"]
    monkeypatch.setattr(sys, "argv", ["gasgrid", *arguments])
    monkeypatch.setattr(cli, "quieten", lambda: None)
    with pytest.raises(SystemExit) as stop:
        cli.main()
    assert stop.value.code == 0
    assert "proven optimum" in capsys.readouterr().out
    assert pd.read_csv("table.csv", index_col=0).cost.tolist() == pytest.approx([107_000, 8_000], rel=1e-6)
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")
