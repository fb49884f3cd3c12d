"""Products and opposite flows on bare matrices."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from gasgrid_pypsa.model.nonlinear.bilinear import Bilinear
from gasgrid_pypsa.model.nonlinear.constraints import Nonlinear
from gasgrid_pypsa.model.nonlinear.counterflow import Counterflow
from gasgrid_pypsa.optimization.presolve import presolve
from gasgrid_pypsa.optimization.program import Program, Solution
from gasgrid_pypsa.optimization.relaxation.cuts import Relaxation

COUNT = 50


def random_products(rng):
    """Products with factors of either sign and some ranges without end, and a point that obeys them."""
    z, left, right = np.arange(3 * COUNT).reshape(3, -1)
    factor, (low, high) = rng.normal(size=COUNT), np.sort(rng.normal(size=(2, COUNT)), axis=0)
    least = rng.choice([0.0, 0.5], COUNT)
    x = np.concatenate([np.zeros(COUNT), rng.uniform(least, 3), rng.uniform(low, high)])
    x[z] = factor * x[left] * x[right]
    ranges = least, rng.choice([3.0, np.inf], COUNT), low, high
    ones, no = np.ones(COUNT), np.zeros(COUNT, bool)
    free, zeros = np.full(len(x), np.inf), np.zeros(len(x))
    program = Program(sp.csr_array((0, len(x))), zeros[:0], zeros[:0], -free, free, zeros, zeros, zeros > 0)
    return Bilinear(z, left, right, factor, *ranges, *[ones] * 4, no, no), program, x


@pytest.mark.parametrize("seed", range(10))
def test_the_envelope_keeps_each_solution_and_is_exact_at_its_edge(seed):
    products, program, x = random_products(np.random.default_rng(seed))
    enveloped = Relaxation.of(program, Nonlinear(others=(products,))).program
    assert enveloped.violation(x) < 1e-12
    x[products.left] = products.left_min
    x[products.z] = products.factor * products.left_min * x[products.right]
    assert enveloped.violation(x) < 1e-12
    for step in (-1e-3, 1e-3):
        assert enveloped.violation(x + step * (np.arange(len(x)) == seed)) > 1e-5


def test_a_product_with_a_fixed_variable_becomes_its_row():
    products, program, x = random_products(np.random.default_rng(0))
    fixed = np.isin(np.arange(len(x)), [*products.left[:20], *products.right[10:30]])
    program = replace(program, lower=np.where(fixed, x, -np.inf), upper=np.where(fixed, x, np.inf))
    small = presolve(program, Nonlinear(others=(products,)))
    [rest] = small.nonlinear
    assert small.columns[rest.z].tolist() == list(range(30, COUNT))
    moved = x[small.columns] + 1.0 * (small.program.lower < small.program.upper)
    restored = small.restore(Solution("optimal", moved)).x
    assert abs(products.residual(restored)[:30]).max() < 1e-12


def test_opposite_flows_are_netted_out():
    ways = Counterflow(
        np.arange(5), sign=np.array([1, -1, 1, 1, -1]), group=np.array([0, 0, 1, 1, 1]), most=np.ones(5)
    )
    assert ways.netted(np.array([3.0, 5, 6, 2, 4])).tolist() == pytest.approx([0, 2, 3, 1, 0])
