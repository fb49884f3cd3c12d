"""Illustrative networks whose outages can be worked out by hand."""

from functools import cache

import pypsa

import gasgrid_pypsa as gg
from tests.networks import hours

ODD = "=<b>$big$"


def two_units():
    """Without the big unit the works lack 20 MW, and without both the homes lack 20 and the works 30."""
    n = pypsa.Network(snapshots=hours(6))
    n.add("Bus", "grid", carrier="AC")
    n.add("Generator", [ODD, "small"], bus="grid", p_nom=[80, 30], mttf=[20, 45], mttr=5)
    classes = {"customer_class": ["_firm", "<i>flexible"], "rationing_price": [900, 100]}
    n.add("Load", ["homes", "works"], bus="grid", p_set=[20, 30], **classes)
    return n


def packed_pipe():
    """From 1,000 MWh down to about 600 at the least pressure, the pipe feeds the town for three hours."""
    n = pypsa.Network(snapshots=range(6))
    n.add("Bus", ["a", "b"], carrier="gas", pressure_min=30, pressure_max=50)
    gg.add_pipes(n, "pipe", "a", "b", weymouth=100, linepack_per_bar=20)
    n.add("Generator", "well", bus="a", p_nom=1000, marginal_cost=10, mttf=20, mttr=5)
    n.add("Load", "town", bus="b", p_set=120)
    return n


@cache
def ranking():
    return gg.rank_outages(two_units(), duration=2)


@cache
def reliability():
    return gg.reliability(two_units(), samples=60, seed=3)
