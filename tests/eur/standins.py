"""Stand-ins for PyPSA-Eur's networks and its solve script, by its conventions. All data are illustrative."""

import runpy
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pypsa

from gasgrid_pypsa.eur import HOOK_FILE
from tests.networks import empty_network, with_constant_z

SUFFIXES = {"gas": " gas", "H2": " H2", "CO2": " co2 stored"}
COMPRESSION = {"gas pipeline": 0.01, "H2 pipeline": 0.018}  # of the flow, for 1000 km


def regions(names, hours=1, start="2013-01-14", step=1):
    n = empty_network()
    n.set_snapshots(pd.date_range(start, periods=hours, freq=f"{step}h"))
    n.snapshot_weightings.loc[:, :] = float(step)
    names = pd.Index(list(names))
    n.add("Carrier", ["AC", "gas", "H2", "co2 stored"])
    buses = [
        (name + suffix, suffix.strip() or "AC", name) for suffix in ("", *SUFFIXES.values()) for name in names
    ]
    names, carriers, places = map(list, zip(*buses, strict=True))
    n.add("Bus", names, carrier=carriers, location=places)
    return n


def pipelines(n, carrier, starts, ends, suffix="", **columns):
    gas = SUFFIXES[carrier.split()[0]]
    names = [f"{carrier} {a} <-> {b}{suffix}" for a, b in zip(starts, ends, strict=True)]
    ports = {"bus0": [a + gas for a in starts], "bus1": [b + gas for b in ends]}
    if carrier not in n.carriers.index:
        n.add("Carrier", carrier)
    n.add("Link", names, carrier=carrier, **ports, **{"p_min_pu": -1.0} | columns)
    return names


def split_lossy(n, year=""):
    """Give the gas and new H2 pipelines their twins and their compression power."""
    links = n.links[n.links.carrier.isin(COMPRESSION)].assign(p_min_pu=0.0)
    links = links.assign(length_original=links.length, reversed=False)
    twins = links.assign(bus0=links.bus1, bus1=links.bus0, length=0.0, capital_cost=0.0, reversed=True)
    both = pd.concat([links, twins.rename(index=lambda name: name + "-reversed")])
    both["bus2"] = both.bus0.map(n.buses.location)
    both["efficiency2"] = -both.carrier.map(COMPRESSION) * both.length_original / 1e3
    n.remove("Link", links.index)
    n.add("Link", both.index + year, **both.set_axis(both.index + year))
    n.links["reversed"] = n.links["reversed"].eq(True)


def one_pipeline(length, p_nom, demand=None, **columns):
    """Gas costs 20 at A and 45 at B, which wants all that the pipeline may carry."""
    n = with_constant_z(regions("AB", 1 if demand is None else len(demand)))
    pipelines(n, "gas pipeline", "A", "B", length=length, p_nom=p_nom, **columns)
    split_lossy(n)
    n.add("Generator", ["A", "B"], bus=["A", "B"], p_nom=1e4, marginal_cost=50)
    n.add("Generator", ["A gas", "B gas"], bus=["A gas", "B gas"], p_nom=1e5, marginal_cost=[20, 45])
    n.add("Load", "B gas", bus="B gas", p_set=p_nom if demand is None else pd.Series(demand, n.snapshots))
    return n


def sector_coupled(places, gas_pipes, supply, demand, hours=4, step=3, retrofit=True):
    """Gas at `supply` for the regions' `demand` in MW, with power, hydrogen and CO2 around it.

    `gas_pipes` has bus0, bus1, length and p_nom. Wind and the CO2 sink are where the first supply is.
    """
    n, every, first = regions(places, hours, step=step), pd.Index(list(places)), supply.index[0]
    wave = pd.Series(1 + 0.3 * np.cos(2 * np.pi * np.arange(hours) / hours), n.snapshots)
    n.add("Carrier", ["co2", "wind", "coal", "OCGT", "H2 Electrolysis"], co2_emissions=[-1.0, 0, 0, 0, 0])
    n.add("Bus", "co2 atmosphere", carrier="co2")
    n.add("Store", "co2 atmosphere", bus="co2 atmosphere", carrier="co2", e_nom=np.inf, e_min_pu=-1)
    n.add("Generator", supply.index + " gas", bus=supply.index + " gas", carrier="gas", **_arrays(supply))
    for suffix, share in ((" gas", 1.0), ("", 0.2), (" H2", 0.1), (" co2 stored", -0.002)):
        load = pd.DataFrame(np.outer(wave, share * demand), n.snapshots, demand.index + suffix)
        n.add("Load", load.columns, bus=load.columns, p_set=load)
    n.add("Generator", every + " coal", bus=every, carrier="coal", p_nom=demand.sum(), marginal_cost=150)
    n.add("Generator", "wind", bus=first, carrier="wind", p_nom=demand.sum(), p_max_pu=2 / 3 - wave / 3)
    n.add("Store", "sink", bus=first + " co2 stored", carrier="co2 stored", e_nom=np.inf)
    plants = {"bus0": every + " gas", "bus1": every, "bus2": "co2 atmosphere", "efficiency2": 0.2}
    n.add("Link", every + " OCGT", carrier="OCGT", efficiency=0.4, p_nom=demand.max(), **plants)
    cells = {"bus0": every, "bus1": every + " H2", "p_nom_extendable": True, "capital_cost": 60}
    n.add("Link", every + " H2 Electrolysis", carrier="H2 Electrolysis", efficiency=0.7, **cells)
    _add_pipelines(n, gas_pipes, retrofit)
    limit = {
        "carrier_attribute": "co2_emissions",
        "sense": "<=",
        "constant": 0.05 * demand.sum() * hours * step,
    }
    n.add("GlobalConstraint", "CO2Limit", type="co2_atmosphere", **limit)
    return n


def _arrays(table):
    return {column: values.to_numpy() for column, values in table.items()}


def _add_pipelines(n, table, retrofit):
    ends, length, size = (list(table.bus0), list(table.bus1)), table.length.to_numpy(), table.p_nom.to_numpy()
    new = {"p_nom_extendable": True, "length": length}
    old = new | {"p_nom_max": size, "capital_cost": 1e-4 * length} if retrofit else {"length": length}
    pipelines(n, "gas pipeline", *ends, p_nom=size, **old)
    if retrofit:
        pipelines(
            n, "H2 pipeline retrofitted", *ends, p_nom_max=0.6 * size, capital_cost=0.01 * length, **new
        )
    pipelines(n, "H2 pipeline", *ends, capital_cost=0.03 * length, lifetime=50, **new)
    pipelines(n, "CO2 pipeline", *ends, capital_cost=0.2 * length, lifetime=50, **new)
    split_lossy(n)


def small(**options):
    """Three regions in a row. Gas is cheap at A and dear at C."""
    pipes = pd.DataFrame(
        {"bus0": ["A", "C"], "bus1": "B", "length": [250.0, 80.0], "p_nom": [12000.0, 5000.0]}
    )
    supply = pd.DataFrame({"p_nom": 20000.0, "marginal_cost": [20.0, 45.0]}, ["A", "C"])
    return sector_coupled("ABC", pipes, supply, pd.Series({"B": 5000.0, "C": 3000.0}), **options)


def from_scigrid(grid, **options):
    """Take the regions, pipelines, terminals and demand of a clustered SciGRID_gas network."""
    supply = grid.generators[grid.generators.carrier != "production"].groupby("bus").p_nom.sum()
    dear = pd.DataFrame({"p_nom": 1e5, "marginal_cost": 200.0}, grid.buses.index.difference(supply.index))
    supply = supply.sort_values(ascending=False).to_frame()
    supply = pd.concat([supply.assign(marginal_cost=20.0 + np.arange(len(supply))), dear])
    demand = grid.loads.groupby("bus").p_set.sum()
    return sector_coupled(grid.buses.index, grid.links, supply, demand, **options)


def own_constraints(n, snapshots=None):
    """Twins of one size, the retrofit's share and the limit on CO2, none of which a file keeps."""
    m, links = n.model, n.links[n.links.p_nom_extendable]
    size = lambda names: m["Link-p_nom"].sel(name=list(names)).assign_coords(name=range(len(names)))  # noqa: E731
    if len(twins := links.index[links["reversed"].eq(True)]):
        m.add_constraints(size(twins) - size(twins.str.replace("-reversed", "")) == 0, name="sync")
    if len(new := links.index[links.carrier == "H2 pipeline retrofitted"]):
        old = new.str.replace("H2 pipeline retrofitted", "gas pipeline")
        m.add_constraints(size(old) + size(new) / 0.6 == links.p_nom[old].to_numpy(), name="retrofit")
    for name, limit in n.global_constraints.query("type == 'co2_atmosphere'").constant.items():
        level = m["Store-e"].isel(snapshot=-1, drop=True).sel(name="co2 atmosphere", drop=True)
        m.add_constraints(level <= limit, name=f"GlobalConstraint-{name}")


def build_in_place(n, config=None, hook=True, noise=0.01):
    """Add noise to the costs, build the model, and call the file."""
    n.config = {"sector": {"H2_retrofit_capacity_per_CH4": 0.6}, **(config or {})}
    n.links["marginal_cost"] += noise
    n.optimize.create_model(multi_investment_periods=n.has_periods, include_objective_constant=False)
    own_constraints(n)
    if hook:
        runpy.run_path(str(HOOK_FILE))[HOOK_FILE.stem](n, n.snapshots, SimpleNamespace(config=n.config))
    return n.model


def solve_in_place(n, config=None, hook=True, noise=0.01, **solver_options):
    """Then solve, and put the config in `meta`."""
    build_in_place(n, config, hook, noise)
    ending = n.optimize.solve_model(solver_options=solver_options, progress=False)
    n.meta = dict(n.config, wildcards={})
    return ending


def solve_network(n, path, config=None, hook=True):
    assert solve_in_place(n, config, hook) == ("ok", "optimal")
    n.export_to_netcdf(path)
    return pypsa.Network(path)
