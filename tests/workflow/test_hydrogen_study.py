"""The hydrogen study, against a search over every plan that shares no code with the package."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid

import gasgrid_pypsa as gg
from gasgrid_pypsa.workflow.files import copy_study
from tests.real_gases import MOLAR_MASS, MWH_PER_TONNE, TEMPERATURE, area, density, shaft_power
from tests.workflow.studies import gasgrid

BARS = np.linspace(20, 80, 241)
DENSITY = density("H2", BARS)
POTENTIAL = cumulative_trapezoid(DENSITY, BARS * 1e5, initial=0)
Z = BARS * 1e5 * MOLAR_MASS["H2"] / (8314.46 * TEMPERATURE * DENSITY)

# Each route's km, the mm of its two new pipes, and those of the one that may be repurposed.
ROUTES = {
    "Port-Midway": (180, (700, 900), 900),
    "Midway-Hub": (180, (700, 900), 900),
    "Hub-Steelworks": (140, (500, 700), 0),
    "Hub-Chemicals": (150, (500, 700), 600),
}
NEW, REPURPOSED = {0: 0, 500: 105e3, 700: 126e3, 900: 154e3}, {0: 0, 600: 21e3, 900: 28e3}
# Peak and base, each with its hours and the MW of the steelworks and of the chemical works.
DEMAND = {2030: [(1760, 2000, 0), (7000, 1500, 0)], 2040: [(1760, 3000, 2500), (7000, 2200, 1600)]}


def drop(flow, length, diameters):
    """The fall of ∫ρ dp along pipes in parallel."""
    sizes = np.array([size for size in diameters if size])
    friction = (2 * np.log10(3.71 * sizes / 0.05)) ** -2
    conductance = np.sqrt(2 * sizes / 1000 * area(sizes) ** 2 / (friction * length * 1000)).sum()
    return (flow / 3.6 / MWH_PER_TONNE["H2"] / conductance) ** 2 if flow else 0.0


def behind(inlet, fall):
    return np.interp(np.interp(inlet, BARS, POTENTIAL) - fall, POTENTIAL, BARS, left=np.nan, right=np.nan)


def yearly_cost(plan, year):
    """The peak sizes the stations. Pressures behind those at the port and midway are tried on a grid."""
    lengths = [length for length, *_ in ROUTES.values()]
    cost = sum(km * (NEW[new] + REPURPOSED[old]) for km, (new, old) in zip(lengths, plan, strict=True))
    rating = [50 if old else 80 for _, old in plan]
    for (hours, steel, chemicals), size_cost in zip(DEMAND[year], (340e3, 0), strict=True):
        flow = steel + chemicals
        falls = list(map(drop, (flow, flow, steel, chemicals), lengths, plan))
        port = np.arange(30, rating[0] + 0.01, 0.05)[:, None]
        arrives = behind(port, falls[0])
        midway = np.maximum(arrives, BARS[::2] if year == 2040 else 0)
        hub = behind(midway, falls[1])
        leaves = np.maximum(hub, behind(30, -max(falls[2:])))
        stations = [(30, port), (arrives, midway), (hub, leaves)]
        power = sum(lift(flow, low, high) for low, high in stations)
        works = (midway <= rating[1]) & (leaves <= rating[3]) & ((leaves == hub) | (year == 2040))
        cost += np.where(works, power, np.inf).min() * (size_cost + hours * 80 / 0.95)
    return cost


def lift(flow, inlet, outlet):
    return shaft_power("H2", flow, inlet, outlet, z=1.0) * np.interp(inlet, BARS, Z)


def cheapest(repurposing):
    """Return the least cost, and the period of each pipe. Limits on speed and ratio are left out."""
    offers = [
        [pair for pair in product((0, *new), {0, old * repurposing}) if any(pair)]
        for _, new, old in ROUTES.values()
    ]
    early = {plan: yearly_cost(plan, 2030) for plan in product(*offers[:3], [(0, 0)])}
    late = {plan: yearly_cost(plan, 2040) for plan in product(*offers)}
    cost, first, last = min(
        (8.4 * early[first] + 5.7 * late[last], first, last)
        for first, last in product(early, late)
        if all(
            a in (0, b)
            for before, after in zip(first, last, strict=True)
            for a, b in zip(before, after, strict=True)
        )
    )
    built = {}
    for year, plan in ((2040, last), (2030, first)):
        for route, (new, old) in zip(ROUTES, plan, strict=True):
            built |= {
                name: year
                for name, size in ((f"{route} {new} mm", new), (f"{route} repurposed", old))
                if size
            }
    return cost, built


def test_the_first_example_is_copied_without_it(tmp_path):
    assert not (copy_study(tmp_path).parent / "hydrogen").exists()


def test_the_study_finds_the_cheapest_plans_and_their_cost_of_transport(tmp_path):
    assert gasgrid(tmp_path, "init", ".", "--study", "hydrogen").returncode == 0
    done = gasgrid(tmp_path, "run")
    assert done.returncode == 0, done.stderr
    assert "cost per kg and 1,000 km" in done.stdout
    assert "shaft power of Midway station [MW]" in done.stdout
    check_results(tmp_path / "results")


def check_results(folder):
    summary = pd.read_csv(folder / "summary.csv", index_col="scenario")
    carried = sum(
        weight * hours * (steel * 500 + chemicals * 510) / MWH_PER_TONNE["H2"]
        for year, weight in ((2030, 8.4), (2040, 5.7))
        for hours, steel, chemicals in DEMAND[year]
    )
    for name, row in summary.iterrows():
        n, (cost, built) = gg.read(folder / row.file), cheapest(name == "repurposing")
        assert gg.check(n)
        assert gg.plan(n).set_index("name").period.to_dict() == built
        assert row.objective == pytest.approx(cost, rel=2e-3)
        assert row.cost_per_kg_1000km == pytest.approx(row.objective / carried, rel=1e-5)
    assert summary["shaft power of Midway station"].tolist() == pytest.approx([27.6, 0], abs=0.05)
