"""The plots, the report and the summary of outage and reliability studies."""

import html
import io

import pandas as pd
import pytest

import gasgrid_pypsa as gg
from tests.networks import one_pipe, solve
from tests.security_results import ODD, ranking, reliability


def test_a_ranking_and_one_of_its_outages_are_drawn():
    figure = gg.plot_outage(ranking())
    assert [bar.get_width() for bar in figure.axes[1].patches] == pytest.approx([40, 0])
    assert [text.get_text() for text in figure.axes[0].texts] == ["0", "no cut"]
    (cuts,) = gg.plot_outage(ranking().dataset, ODD).axes
    assert cuts.patches[1].get_data().values == pytest.approx([20, 20, 0, 0, 0, 0])
    assert [text.get_text() for text in cuts.get_legend().texts] == ["<i>flexible", "Intact"]
    assert gg.plot_outage(ranking()["small"]).axes[0].get_title("left") == "Nobody is cut"


def test_reliability_is_drawn_side_by_side_with_its_standard_errors(tmp_path):
    reliability().write(tmp_path / "a.nc")
    figure = gg.plot_reliability({"_file": tmp_path / "a.nc", "answer": reliability()}, by="carrier")
    figure.savefig(io.BytesIO())
    samples = reliability().dataset.sample_eens.to_series()
    assert [bar.get_width() for bar in figure.axes[0].patches] == pytest.approx([samples.mean()] * 2)
    ends = figure.axes[0].collections[0].get_segments()[0][:, 0]
    assert ends == pytest.approx([samples.mean() - samples.sem(), samples.mean() + samples.sem()])
    assert figure.axes[3].lines[0].get_ydata()[-1] == pytest.approx(samples.mean())
    assert len(figure.legends[0].texts) == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gg.plot_outage(reliability()), "a reliability study; expected the result of an outage"),
        (lambda: gg.plot_outage(ranking(), "smal"), "did you mean 'small'"),
        (lambda: gg.plot_outage(ranking().dataset.drop_vars("unserved")), "lacks 'unserved'"),
        (lambda: gg.plot_outage(ranking().dataset.assign_attrs(format_version=2)), "format version 2"),
        (lambda: gg.plot_reliability(one_pipe()), "Got a Network"),
        (lambda: gg.plot_reliability(reliability(), "load"), "'carrier', 'class' or 'bus'"),
        (lambda: gg.results(reliability()), "is the result of a reliability study"),
        (lambda: gg.plot_map(ranking().dataset), "gg.plot_outage"),
    ],
)
def test_what_does_not_fit_is_named(call, message):
    with pytest.raises(gg.InputError, match=message):
        call()


def test_studies_stand_beside_a_network_and_names_stay_text(tmp_path):
    results = {"base": solve(one_pipe()), "<u>n-1": ranking(), "random": reliability()}
    gg.write_report(results, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h2>Map</h2>" in page and not any(name in page for name in (ODD, "<i>flexible", "<u>n-1"))
    for words in (
        f"Without “{ODD}”, the first cut comes at once",
        "“_firm” on “AC” is not cut",
        "0 MWh of gas and 40 MWh of power",
        "lasts 2 h. The figures cover 6 h",
        "for 6 weighted hours",
        "means of 60 samples",
        "none, since nothing is stored",
        "Proven optimum in 2 outages",
        "EENS error [MWh]",
    ):
        assert words in html.unescape(page)

    gg.write_summary(results, tmp_path / "summary.xlsx")
    sheets = pd.read_excel(tmp_path / "summary.xlsx", sheet_name=None, index_col="run")
    assert sheets["summary"].index.tolist() == list(results)
    assert sheets["summary"].worst_outage["<u>n-1"] == ODD
    assert sheets["cuts in the worst outage"]["unserved [MW]"].tolist() == pytest.approx([20, 20])
