"""The simulation derives W, β and the heads on its own arrays, for speed. They must be those of `Grid`."""

import numpy as np
import pandas as pd
import pytest

from gasgrid_pypsa.components.gas.grid import Grid
from gasgrid_pypsa.components.horizon import Horizon
from gasgrid_pypsa.simulation.case import Options
from gasgrid_pypsa.simulation.faults import validated_cases
from tests.simulation_grids import grid

PIPE = {"length": 80.0, "diameter": 500.0}
STATED = {"weymouth": 12.0, "linepack_per_bar": 30.0}
GROWN = PIPE | {"p_nom_extendable": True, "p_nom_opt": 250.0}
TWIN = {"pipe": "twins", "p_min_pu": 0.0, "p_nom": 300.0}
LINKS = {
    "bare": ("a", "b", PIPE),
    "rough": ("a", "b", PIPE | {"roughness": 0.3}),
    "friction": ("a", "b", PIPE | {"roughness": 0.3, "friction": 0.02}),
    "stated": ("a", "b", PIPE | STATED),
    "varying": ("a", "b", STATED),
    "slope": ("b", "hill", PIPE),
    "sections": ("a", "b", PIPE | {"stations": 3, "boost_max": 1.4}),
    "stated sections": ("a", "b", STATED | {"stations": 2, "boost_max": 1.4}),
    "parallel": ("a", "b", PIPE | {"p_nom": 250.0, "p_nom_standard": 100.0}),
    "stated parallel": ("a", "b", STATED | {"p_nom": 250.0, "p_nom_standard": 100.0}),
    "standard": ("a", "b", GROWN | {"p_nom_standard": 50.0}),
    "modular": ("a", "b", GROWN | {"p_nom_mod": 125.0}),
    "grown": ("a", "b", GROWN | {"p_nom": 100.0}),
    "candidate": ("a", "b", GROWN | {"candidate": True, "p_nom_max": 250.0, "p_nom": 100.0}),
    "twin": ("a", "b", PIPE | TWIN | {"p_nom_standard": 200.0}),
    "twin-reversed": ("b", "a", TWIN | {"reversed": True, "length_original": 80.0}),
    "drag": ("hill", "b", {"gas_role": "resistor", "drag_factor": 40.0, "diameter": 300.0, "length": 1.0}),
    "stated drag": ("a", "b", {"gas_role": "resistor", "weymouth": 90.0}),
    "blend": ("a", "b", STATED | {"pipe": "blend"}),
    "blend H2": ("a H2", "b H2", {"pipe": "blend"}),
    "retired": ("a", "b", STATED | {"pipe": "repurposed", "active": False}),
    "repurposed": ("a H2", "b H2", PIPE | {"pipe": "repurposed"}),
    "carbon": ("c", "d", PIPE),
}
UNSET = {"p_nom_extendable": False, "p_nom_opt": 0.0, "p_nom_mod": 0.0, "p_nom_max": 1e3, "pipe": ""}


def test_every_kind_of_pipe_has_the_coefficients_of_the_optimisation():
    flags = {"candidate": False, "reversed": False, "active": True}
    links = {name: (*ends, UNSET | flags | columns) for name, (*ends, columns) in LINKS.items()}
    carriers = {"a H2": "H2", "b H2": "H2", "c": "co2", "d": "co2"}
    n = grid({}, links, snapshots=range(2), carriers=carriers, pressure_min=10.0, pressure_max=40.0)
    n.add("Carrier", n.buses.carrier.unique(), compressibility=0.9, overwrite=True)
    n.buses.loc["hill", "elevation"] = 900.0
    n.links_t["weymouth"] = pd.DataFrame({"varying": [5.0, 7.0]}, n.snapshots)
    horizon = Horizon.of(n, n.snapshots, "auto")
    pipes = Grid.read(n).as_built(n, horizon).existing().pipes
    chosen = {"replay": False, "linepack": False, "linepack_cycle": "auto", "velocity_max": 25}
    (case,) = validated_cases(n, horizon, Options(friction="rough", compressibility="constant", **chosen))
    topology, names = case.topology, pipes.indexes["name"]
    assert set(names) == set(LINKS) - {"twin-reversed", "retired"}
    for name, link in zip(names, topology.links.names.get_indexer(names), strict=True):
        gas = case.gases.pure(np.full(len(topology.lead), topology.bus0[link]))
        ours, content = case.coefficients(slice(None), gas, np.empty(0)), gas[0] @ case.gases.content
        resistance, _, _, head0, head1, capacity = (
            np.atleast_2d(x)[:, topology.edge[link]] for x in ours[:6]
        )
        found = {"weymouth": content / resistance**0.5, "linepack_per_bar": capacity * content}
        for key, value in (found | {"head0": head0**0.5, "head1": head1**0.5}).items():
            assert value - pipes[key].sel(name=name).to_numpy() == pytest.approx(0, abs=1e-9), (name, key)
