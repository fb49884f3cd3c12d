import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from gasgrid_pypsa.physics import power_flow
from gasgrid_pypsa.physics.big_m import angle_bounds
from gasgrid_pypsa.physics.graph import Graph


def random_graph(rng, buses, branches):
    ends = np.array([rng.choice(buses, 2, replace=False) for _ in range(branches)])
    return Graph(ends[:, 0], ends[:, 1], buses)


@pytest.mark.parametrize("seed", range(10))
def test_ptdf_is_that_of_the_susceptance_matrix(seed):
    rng = np.random.default_rng(seed)
    graph, x = random_graph(rng, 9, 11), rng.uniform(0.1, 2, 11)
    k, forest = graph.incidence.toarray(), graph.forest(avoided=rng.random(11) < 0.4)
    transfers = (k / x).T @ np.linalg.pinv((k / x) @ k.T) @ k
    assert power_flow.ptdf(forest, x) @ k == pytest.approx(transfers, abs=1e-10)
    assert power_flow.circulation(forest, x) == pytest.approx(np.eye(11) - transfers, abs=1e-10)
    flows = rng.normal(size=(11, 2))
    assert power_flow.flow_error(forest, x, x[:, None] * flows) == pytest.approx(flows - transfers @ flows)


def test_any_flow_may_circle_without_reactance():
    graph, x = Graph(np.array([0, 0, 1]), np.array([1, 1, 2]), 3), np.array([0.0, 0.0, 1.0])
    assert not power_flow.flow_error(graph.forest(), x, (x * [5, -2, 3])[:, None]).any()


@pytest.mark.parametrize("seed", range(12))
def test_angle_bounds_leave_room_for_every_plan(seed):
    """Whatever is built and however it is loaded, the islands can be turned to meet all bounds."""
    rng = np.random.default_rng(seed)
    graph, spans, sure = random_graph(rng, 7, 8), rng.uniform(0.1, 3, 8), np.arange(8) < 3
    bounds, k = angle_bounds(graph, spans, sure, ~sure), graph.incidence.toarray().T
    for choice in itertools.product([False, True], repeat=5):
        exists = np.append(sure[:3], choice)
        rows, limits = np.vstack([k[exists], -k[exists]]), np.tile(spans[exists], 2)
        extreme = linprog(rng.normal(size=exists.sum()) @ k[exists], rows, limits, bounds=(None, None)).x
        rows, limits = np.vstack([k[~exists], -k[~exists]]), np.tile(bounds[~exists], 2) + 1e-9
        assert linprog(np.zeros(7), rows, limits, k[exists], k[exists] @ extreme, (None, None)).success


def test_angle_bounds_by_hand():
    """A path 0-1-2 with a shortcut, bus 3 between its ends, and bus 4 on a spur."""
    graph = Graph(np.array([0, 1, 0, 0, 3, 2]), np.array([1, 2, 2, 3, 2, 4]), 5)
    sure = np.arange(6) < 2
    bounds = angle_bounds(graph, np.array([1.0, 2.0, 0.1, 5.0, 7.0, 100.0]), sure, ~sure)
    assert bounds.tolist() == [0, 0, 3, 3 + 7, 3 + 7, 0]
