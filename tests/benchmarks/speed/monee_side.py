"""monee's side of the week with linepack. It runs in an environment of its own, on a folder of tables."""

import math
import sys
from importlib.metadata import version
from pathlib import Path

import monee.express as mx
import monee.model as mm
import numpy as np
import pandas as pd
from clock import report, timed
from monee.model.formulation import GAS_NLP_FORMULATION
from monee.model.grid import GasGrid
from monee.problem import create_economic_dispatch_problem
from monee.simulation import TimeseriesData, run_multi_period

GAS_CONSTANT, KELVIN, MOLAR_MASS, HEATING_VALUE = 8.314462618, 283.15, 0.016043, 13.9


def ideal_methane(nodes, nominal):
    return GasGrid(
        "methane",
        molar_mass=MOLAR_MASS,
        dynamic_visc_pas=1.1e-5,
        higher_heating_value_kwh_per_kg=HEATING_VALUE,
        universal_gas_constant=GAS_CONSTANT,
        t_k=KELVIN,
        t_ref_k=KELVIN,
        pressure_ref_pa=1e5 * nominal,
        nominal_pressure_pu=1,
        max_mass_flow_kgs=nodes.withdrawal_kg_s.sum(),
        pressure_squared_pu_max=(nodes.pressure_max.max() / nominal) ** 2,
        pressure_squared_pu_min=(nodes.pressure_min.min() / nominal) ** 2,
        compressibility=1.0,
    )


def linepack(pipes, start, nominal):
    """Fill the pipes to the starting pressures. monee takes density as linear in the squared pressure."""
    linear = (nominal + start**2 / nominal) / 2
    mean = (linear[pipes.bus0].to_numpy() + linear[pipes.bus1].to_numpy()) / 2
    volume = math.pi / 4 * (pipes.diameter_mm / 1e3) ** 2 * pipes.length_km * 1e3
    return volume * 1e5 * mean * MOLAR_MASS / (GAS_CONSTANT * KELVIN)


def network(nodes, pipes, demand, nominal):
    net, series, grid = mx.create_multi_energy_network(), TimeseriesData(), ideal_methane(nodes, nominal)
    junctions = {name: mx.create_gas_junction(net, grid=grid) for name in nodes.index}
    feeds = [
        mx.create_gas_ext_grid(
            net, junctions[name], pressure_pu=node.fixed_pressure_bar / nominal, cost=node.price
        )
        for name, node in nodes.dropna(subset="fixed_pressure_bar").iterrows()
    ]
    for name, drawn in demand.items():
        sink = mx.create_gas_sink(net, junctions[int(name)], mass_flow_kgs=drawn.iloc[0])
        series.add_child_series(sink, "mass_flow_kgs", drawn.tolist())
    filled = {}
    for pipe, kg in zip(
        pipes.itertuples(), linepack(pipes, nodes.expected_pressure_bar, nominal), strict=True
    ):
        geometry = pipe.diameter_mm / 1e3, pipe.length_km * 1e3, KELVIN, pipe.roughness_mm / 1e3
        branch = mx.create_gas_pipe(net, junctions[pipe.bus0], junctions[pipe.bus1], *geometry, grid=grid)
        filled[branch] = {"linepack_kg_initial": kg}
    net.add_extension(mm.GasLinepack(overrides=filled))
    return net, series, list(junctions.values()), feeds


def solve(loaded):
    problem = create_economic_dispatch_problem(gas_cost_default=0.0)
    return run_multi_period(
        *loaded[:2], optimization_problem=problem, dt_h=1.0, formulation=GAS_NLP_FORMULATION
    )


def main(folder):
    nodes, pipes, demand = (
        pd.read_csv(folder / f"{table}.csv", index_col=0) for table in ("nodes", "pipes", "demand")
    )
    nominal = nodes.expected_pressure_bar.mean()
    solve(network(nodes, pipes, demand.iloc[:1], nominal))
    seconds, (*_, junctions, feeds), result = timed(
        lambda: network(nodes, pipes, demand, nominal), solve, folder
    )
    pressure = nominal * result.get_result_for(mm.Junction, "pressure_pu")[junctions].to_numpy(float)
    supply = -result.get_result_for(mm.ExtHydrGrid, "mass_flow_kgs")[feeds].to_numpy(float)
    cost = 3.6 * HEATING_VALUE * np.sum(supply @ nodes.price.dropna().to_numpy())
    report(folder, seconds=seconds, cost=cost, pressure=pressure.tolist(), peer=f"monee {version('monee')}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
