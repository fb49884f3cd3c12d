"""pandapipes' side of the simulation. It runs in an environment of its own, on a folder of tables."""

import sys
from pathlib import Path

import pandapipes as pp
import pandas as pd
from clock import report, timed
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


def seconds(net, folder, numba):
    def solve(net):
        pp.pipeflow(
            net, friction_model="colebrook", use_numba=numba, max_iter_hyd=100, max_iter_colebrook=100
        )

    solve(net)
    return timed(lambda: net, solve, folder)[0]


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    net = network(folder)
    faster = min(seconds(net, folder, numba) for numba in (False, True))
    pressure = (net.res_junction.p_bar + AIR).tolist()
    report(folder, seconds=faster, pressure=[pressure], peer=f"pandapipes {pp.__version__}")
