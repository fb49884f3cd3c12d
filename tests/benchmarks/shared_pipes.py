"""What twins, extendable pipes and a blend cost in time, on a day of GasLib-40 with IEEE 24.

python -m tests.benchmarks.shared_pipes FOLDER [VARIANT...]

The offers and the hydrogen are illustrative.
"""

import logging
import sys
import time
from pathlib import Path

import gasgrid_pypsa as gg
from tests.model.gas.test_shared_pipes import as_twins


def with_offers(n):
    """Offer parallel pipes beside each pipe, as twins."""
    pipes = n.links[n.links.gas_role == "pipe"]
    gg.add_pipes(
        n,
        list(pipes.index + " new"),
        list(pipes.bus0),
        list(pipes.bus1),
        weymouth=pipes.weymouth.to_numpy(),
        linepack_per_bar=pipes.linepack_per_bar.to_numpy(),
        p_nom_standard=50 * pipes.weymouth.to_numpy(),
        p_nom_extendable=True,
        capital_cost=20.0,
    )
    return as_twins(n)


def with_hydrogen(n):
    """Let up to a fifth of each pipe carry hydrogen, from the gas wells to the gas Loads."""
    links = n.links[n.links.gas_role.fillna("") != ""]
    pipes, stations = links[links.gas_role == "pipe"], links[links.gas_role != "pipe"]
    buses = n.buses.index[n.buses.pressure_max > 0]
    limits = {key: n.buses[key][buses].to_numpy() for key in ("pressure_min", "pressure_max")}
    n.add("Bus", buses + " H2", carrier="H2", **limits)
    n.links.loc[pipes.index, "pipe"] = pipes.index
    names, bus0, bus1 = (list(each + " H2") for each in (pipes.index, pipes.bus0, pipes.bus1))
    gg.add_pipes(n, names, bus0, bus1, pipe=list(pipes.index), volume_share_max=0.2)
    names, bus0, bus1 = (list(each + " H2") for each in (stations.index, stations.bus0, stations.bus1))
    gg.add_compressors(n, names, bus0, bus1, stations.ratio_max.to_numpy())
    wells = (
        n.generators.bus[n.generators.bus.isin(buses) & (n.generators.marginal_cost < 100)].unique() + " H2"
    )
    n.add("Generator", list(wells), bus=list(wells), p_nom=1e3, marginal_cost=60.0)
    towns = n.loads.bus[n.loads.bus.isin(buses)].unique() + " H2"
    n.add("Load", list(towns), bus=list(towns), p_set=10.0, rationing_price=300.0)
    return n


VARIANTS = {"plain": lambda n: n, "twins": as_twins, "extendable": with_offers, "blend": with_hydrogen}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print("| Variant | Result | Cost | Lower bound | Worst (bar) | Check | CPU (s) |\n" + "|---" * 7 + "|")
    for variant in sys.argv[2:] or VARIANTS:
        n = VARIANTS[variant](gg.read(Path(sys.argv[1]) / "cases" / "coupled-24h-congested.nc"))
        start = time.process_time()
        status, condition = gg.optimize(n, log_to_console=False)
        seconds, record = time.process_time() - start, n.meta["gasgrid"]
        if status != "ok":
            print(f"| {variant} | {condition} | | | | | {seconds:.1f} |", flush=True)
            continue
        costs = f"{record['objective']:,.0f} | {record['lower_bound']:,.0f}"
        physics = f"{record['max_pressure_error']:.1g} | {gg.check(n).ok}"
        print(f"| {variant} | {record['result_kind']} | {costs} | {physics} | {seconds:.1f} |", flush=True)
