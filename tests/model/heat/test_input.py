import numpy as np
import pandas as pd
import pytest

import gasgrid_pypsa as gg
from tests.model.heat.cases import loop


@pytest.fixture(scope="module")
def grid():
    return loop()


def faults_of(n):
    with pytest.raises(gg.InputError) as error:
        gg.validate(n)
    return {(fault.name, fault.column.split(" (")[0]) for fault in error.value.faults}


def test_every_wrong_cell_is_named(grid):
    n = grid.copy()
    cells = {
        ("out", "efficiency"): 0.9,
        ("out", "p_nom"): 5.0,
        ("out", "p_set"): 5.0,
        ("out", "diameter"): 0.5,
        ("out", "ambient_temperature"): 10.0,
        ("back", "marginal_cost"): 1.0,
        ("back", "committable"): True,
        ("back", "heat_transfer"): -1.0,
    }
    for place, value in cells.items():
        n.links.loc[place] = value
    n.buses.loc["town", "temperature_min"] = 60.0
    n.carriers.loc["heat", "temperature_initial"] = 80.0
    assert faults_of(n) == {*cells, ("town", "temperature_min"), ("heat", "temperature_initial")}


def test_every_contradiction_is_named(grid):
    n = grid.copy()
    n.links.loc["out", "diameter"] = np.nan
    n.links.loc["back", "length"] = 0.0
    n.links_t["diameter"] = pd.DataFrame({"back": [500.0, 400, 400]}, n.snapshots)
    n.buses.loc["plant", ["temperature_set", "water_feed"]] = [370.0, 1.0]
    n.buses.loc["town", ["temperature_min", "temperature_max"]] = [340.0, 330.0]
    n.buses.loc["power", "temperature_set"] = 350.0
    n.add("Generator", "plant water feed", bus="plant")
    assert faults_of(n) == {
        ("out", "diameter"),
        ("back", "length"),
        ("back", "diameter"),
        ("plant", "temperature_set"),
        ("plant", "water_feed"),
        ("plant", "feed_temperature"),
        ("town", "temperature_min"),
        ("power", "temperature_set"),
        ("plant water feed", "name"),
    }


def test_an_inactive_pipe_carries_no_water(grid):
    n = grid.copy()
    n.links.loc["back", "active"] = False
    assert faults_of(n) == {("plant", "water_feed"), ("town", "water_feed")}


def test_companions_come_and_go_with_the_pipes(grid):
    n = grid.copy()
    gg.prepare(n)
    gg.prepare(n)
    assert list(n.stores.index) == ["plant stored heat", "town stored heat"]
    n.remove("Link", ["out", "back"])
    n.remove("Load", "houses")
    n.remove("Bus", "town")
    gg.prepare(n)
    assert n.stores.empty
