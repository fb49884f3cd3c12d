"""The published cases, judged by the reference folder's own checker. The week is in the benchmark."""

import importlib.util

import pypsa
import pytest

import gasgrid_pypsa as gg
from tests.networks import solve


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
