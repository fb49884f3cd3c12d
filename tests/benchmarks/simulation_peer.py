"""pandapipes' side of simulation.py, which runs it in its own environment: FOLDER REPEATS CLOCK."""

import json
import statistics
import sys
import time
from pathlib import Path

import pandapipes as pp
import pandas as pd
from pandapipes.properties import fluids

AIR, KELVIN, MOLAR_MASS = 1.01325, 283.15, 16.043


def ideal_methane():
    constant = fluids.FluidPropertyConstant
    return fluids.Fluid(
        "methane",
        "gas",
        density=constant(AIR * 100 * MOLAR_MASS / (8.314462618 * 273.15)),
        viscosity=constant(1.1e-5),
        molar_mass=constant(MOLAR_MASS),
        heat_capacity=constant(2200.0),
        compressibility=fluids.FluidPropertyLinear(0.0, 1.0),
        der_compressibility=constant(0.0),
    )


def network(folder):
    nodes, pipes = (pd.read_csv(folder / f"{table}.csv", index_col=0) for table in ("nodes", "pipes"))
    net = pp.create_empty_network(fluid=ideal_methane())
    gauge, drawn = nodes.fixed_pressure_bar.dropna() - AIR, nodes.withdrawal_kg_s[nodes.withdrawal_kg_s != 0]
    pp.create_junctions(net, len(nodes), gauge.max(), KELVIN, index=nodes.index.to_numpy())
    geometry = (pipes[column].to_numpy() for column in ("bus0", "bus1", "length_km", "diameter_mm"))
    pp.create_pipes_from_parameters(net, *geometry, k_mm=pipes.roughness_mm.to_numpy())
    pp.create_sinks(net, drawn.index.to_numpy(), drawn.to_numpy())
    for junction, bar in gauge.items():
        pp.create_ext_grid(net, junction, bar, KELVIN)
    return net


def timed(net, repeats, clock, numba):
    seconds = []
    for _ in range(repeats + 1):
        start = clock()
        pp.pipeflow(
            net, friction_model="colebrook", use_numba=numba, max_iter_hyd=100, max_iter_colebrook=100
        )
        seconds.append(clock() - start)
    return statistics.median(seconds[1:])


if __name__ == "__main__":
    folder, repeats, clock = Path(sys.argv[1]), int(sys.argv[2]), getattr(time, sys.argv[3])
    net = network(folder)
    seconds = [timed(net, repeats, clock, numba) for numba in (False, True)]
    result = {"seconds": seconds, "pressure": (net.res_junction.p_bar + AIR).tolist()}
    (folder / "result.json").write_text(json.dumps(result), encoding="utf-8")
