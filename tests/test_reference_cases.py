"""The published cases, judged by the reference folder's own checker. The week is in the benchmark."""

import importlib.util

import pypsa
import pytest

import gasgrid_pypsa as gg
from tests.networks import solve


@pytest.mark.parametrize(
    ("case", "options", "cost", "margin"),
    [
        ("gas-8", {}, 194_163.8, 1e-3),
        ("gas-48", {}, 11_098_578, 1e-3),
        ("coupled-24h", {}, 3_599_900, 1e-3),
        ("coupled-24h-congested", {}, 6_082_734, 1e-3),
        ("coupled-24h-congested", {"linepack": False}, 13_637_690, 1e-3),
        ("gas-8", {"method": "mpcc"}, 194_163.8, 1e-3),
        ("gas-8", {"method": "two-phase"}, 194_163.8, 1e-3),
        ("gas-48", {"method": "mpcc"}, 11_098_578, 1e-3),
        ("gas-48", {"method": "sequential"}, 11_098_578, 5e-3),
        ("coupled-24h-congested", {"method": "sequential"}, 6_082_734, 5e-3),
    ],
)
def test_reference_cost(reference, case, options, cost, margin):
    spec = importlib.util.spec_from_file_location("verify", reference / "tools" / "verify.py")
    verify = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(verify)
    path = reference / "cases" / f"{case}.nc"
    n = solve(gg.read(path), **options)
    figures = verify.measure(pypsa.Network(path), n, options.get("linepack", True))
    assert verify.faults(figures, cost, margin) == []
    assert n.meta["gasgrid"]["objective"] == pytest.approx(figures["cost"], rel=1e-6)
    assert n.meta["gasgrid"]["lower_bound"] <= cost
