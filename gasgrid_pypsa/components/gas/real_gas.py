"""Which buses and pipes follow a real density, and the functions of pressure that a pipe's equations take.

W and β are always those of one `compressibility`, which for a real gas is Z amid the pressure limits. The
Weymouth equation is then stated on the `root` √Φ at either end, with √Z among the head factors. The linepack
is β·Z times the mean `density`. For a constant Z both functions are the pressure itself.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from gasgrid_pypsa.components.attributes import INPUTS
from gasgrid_pypsa.components.columns import DIMS, anywhere
from gasgrid_pypsa.components.faults import faults_where
from gasgrid_pypsa.components.gas.groups import assigned
from gasgrid_pypsa.components.views import Reader
from gasgrid_pypsa.errors import Fault
from gasgrid_pypsa.physics import pipes as physics
from gasgrid_pypsa.physics.gases import built_in
from gasgrid_pypsa.physics.real_gas import (
    HIGHEST_PRESSURE,
    IDEAL,
    LOWEST_TEMPERATURE,
    Fluid,
    Fluids,
    phase_limits,
)

End = Literal["inlet", "outlet"]
ENDS: tuple[End, End] = ("inlet", "outlet")

ALIKE = 0.15
"""A Carrier whose own molar mass is further than this share from the built-in one is another gas."""
NEARLY_CONSTANT = 0.005
"""A constant Z will do if it misses density and linepack swing by less than this share, as at a few bar."""
LEAST_TILT = 0.02  # bar
"""The head factors alone will do if they miss the weight of a real gas by less than this."""


def real_gases(reader: Reader, carriers: pd.Index) -> np.ndarray:
    """Return the built-in gas whose density each carrier follows, or None, scenario by scenario."""
    view = reader.view("Carrier", carriers)
    gases = np.empty(len(view), object)
    for row, (z, mass) in enumerate(
        zip(view.static("compressibility"), view.static("molar_mass"), strict=True)
    ):
        gas = built_in(carriers[row % len(carriers)])
        if gas is not None and np.isnan(z) and not abs(mass / gas.molar_mass - 1) > ALIKE:
            gases[row] = gas
    return gases


def evaluated(
    function: Callable[[Fluid, np.ndarray], Any], fluid: xr.DataArray, pressure: Any
) -> xr.DataArray:
    """Apply a function of `Fluid` to labelled pressures."""
    values = xr.apply_ufunc(lambda each, p: Fluids(each)(function, p), fluid, pressure, join="override")
    return values.transpose(*DIMS, ..., missing_dims="ignore")


def overall(low: xr.DataArray, high: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return a range of pressures that holds in all snapshots."""
    return low.min(set(low.dims) & {"snapshot"}), high.max(set(high.dims) & {"snapshot"})


def with_fluids(buses: xr.Dataset, fluid: xr.DataArray) -> xr.Dataset:
    """Give a bus of real gas the Z that it has amid its limits."""
    if not (real := fluid.copy(data=fluid.data != IDEAL)).any():
        return assigned(buses, fluid=fluid)
    low, high = overall(buses.pressure_min, buses.pressure_max)
    z = evaluated(Fluid.compressibility, fluid, (low + high) / 2)
    return assigned(buses, fluid=fluid, compressibility=z.where(real & z.notnull(), buses.compressibility))


def pipe_compressibility(start: xr.Dataset, end: xr.Dataset) -> xr.DataArray:
    """A pipe has the gas of `bus0`. A real one's Z is the same whichever way round the pipe lies."""
    alike = (start.fluid != IDEAL) & (start.fluid == end.fluid)
    return start.compressibility.where(~alike, (start.compressibility + end.compressibility) / 2)


def with_real_gas(pipes: xr.Dataset, derived: dict[str, xr.DataArray], head: xr.DataArray) -> xr.Dataset:
    """Mark the pipes that have a `real_gas`, and where their W and β follow it.

    `derived` says where those are not given. `head` is g·rise/(R·T/M).
    """
    never = xr.zeros_like(pipes.planned)
    if not (pipes.fluid != IDEAL).any():
        return assigned(pipes, real_gas=never, real_law=never, real_linepack=never)
    z, fluid = pipes.compressibility, pipes.fluid
    pipes = assigned(
        pipes, inlet_max=pipes.inlet_max.where(fluid == IDEAL, pipes.inlet_max.clip(max=HIGHEST_PRESSURE))
    )
    ends = overall(np.fmin(pipes.inlet_min, pipes.outlet_min), np.fmax(pipes.inlet_max, pipes.outlet_max))
    swings = [abs(evaluated(Fluid.density_slope, fluid, pressure) * z - 1) for pressure in ends]
    varies = (fluid != IDEAL) & (np.maximum(*swings) > NEARLY_CONSTANT)
    blend = pipes.blended.any(set(pipes.blended.dims) & {"snapshot"})
    real = varies & ~blend
    law, linepack = (real & derived[key] for key in ("weymouth", "linepack_per_bar"))
    pipes = assigned(pipes, real_gas=real, real_law=law, real_linepack=linepack, real_blend=varies & blend)
    return _with_real_heads(pipes, head, *ends) if law.any() else pipes


def _with_real_heads(
    pipes: xr.Dataset, head: xr.DataArray, low: xr.DataArray, high: xr.DataArray
) -> xr.Dataset:
    """The gas's weight goes with D². The head factors take that as `weight`·Φ, and a `tilt` adds the rest.

    Together they give the equation of `physics.gas_flow.RealGas`.
    """
    points = low + (high - low) * xr.DataArray([0.0, 0.5, 1.0], dims="point")
    held, potential = (
        evaluated(function, pipes.fluid, points) for function in (Fluid.density, Fluid.potential)
    )
    weight = (held**2 / potential).isel(point=1)
    missed = (abs(head * (held**2 - weight * potential)) / held.clip(min=1e-9)).max("point")
    steepness = head * evaluated(Fluid.density_slope, pipes.fluid, (low + high) / 2)
    stretch = (steepness + (steepness == 0)) / (np.tanh(steepness) + (steepness == 0))
    factors = (stretch - head * weight) ** 0.5, (stretch + head * weight) ** 0.5
    real, tilt = pipes.real_law, head.where(missed > LEAST_TILT, 0.0)
    head0, head1 = (
        xr.where(real, new * np.sqrt(pipes.compressibility), old).transpose(*DIMS, missing_dims="ignore")
        for new, old in zip(factors, (pipes.head0, pipes.head1), strict=True)
    )
    tilts = {"inlet_tilt": -tilt / factors[0] ** 2, "outlet_tilt": tilt / factors[1] ** 2}
    return assigned(pipes, head0=head0, head1=head1, weight=weight, **tilts)


def root(pipes: xr.Dataset, end: End, pressure: xr.DataArray) -> xr.DataArray:
    """Return what stands for the pressure at one end in the Weymouth equation."""
    if not pipes.real_law.any():
        return pressure
    return xr.where(pipes.real_law, real_root(pipes, end, pressure), pressure).transpose(
        *DIMS, ..., missing_dims="ignore"
    )


def real_root(pipes: xr.Dataset, end: End, pressure: xr.DataArray) -> xr.DataArray:
    potential, tilt = evaluated(Fluid.potential, pipes.fluid, pressure), pipes[f"{end}_tilt"]
    if tilt.any():
        potential = potential + tilt * (
            evaluated(Fluid.density, pipes.fluid, pressure) ** 2 - pipes.weight * potential
        )
    return potential.clip(min=0) ** 0.5


def on_roots(pipes: xr.Dataset) -> xr.Dataset:
    """Put the limits of each end's `root` in the place of its pressure limits."""
    if not pipes.real_law.any():
        return pipes
    keys = [(end, f"{end}_{side}") for end in ENDS for side in ("min", "max")]
    limits = {key: root(pipes, end, pipes[key]) for end, key in keys}
    return assigned(pipes, **limits, real_law=xr.zeros_like(pipes.planned))


def density(pipes: xr.Dataset, pressure: xr.DataArray, real: xr.DataArray) -> xr.DataArray:
    """Return the pressure at which a gas of the pipe's constant Z would be as dense, where it is `real`."""
    if not real.any():
        return pressure
    dense = evaluated(Fluid.density, pipes.fluid, pressure) * pipes.compressibility
    return xr.where(real, dense, pressure).transpose(*DIMS, ..., missing_dims="ignore")


def linepack_at(pipes: xr.Dataset, inlet: xr.DataArray, outlet: xr.DataArray) -> xr.DataArray:
    ends = (density(pipes, pressure, pipes.real_linepack) for pressure in (inlet, outlet))
    return physics.linepack(pipes.linepack_per_bar, *ends)


def linepack_range(pipes: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return what a pipe holds at its lowest pressures, and at its highest."""
    return linepack_at(pipes, pipes.inlet_min, pipes.outlet_min), linepack_at(
        pipes, pipes.inlet_max, pipes.outlet_max
    )


def phase_faults(buses: xr.Dataset, pipes: xr.Dataset) -> Iterator[Fault]:
    """A real gas must keep to one phase, at a bus and along a pipe."""
    plausible = buses.temperature >= INPUTS["Carrier"]["temperature"].limits[0]
    cold = buses.is_built_in & plausible & (buses.temperature < LOWEST_TEMPERATURE)
    for carrier in np.unique(buses.carrier.data[anywhere(cold)]):
        expected = f"at least {LOWEST_TEMPERATURE:g} K for a real gas, or a given compressibility"
        yield Fault("Carrier", carrier, "temperature", float(buses.temperature.where(cold).min()), expected)
    if not (buses.fluid != IDEAL).any():
        return
    lowest, highest = phase_of(buses)
    expected = "at most {:.4g} bar, where CO2 condenses; or, for dense CO2, a pressure_min above that"
    yield from faults_where(
        buses.pressure_max > highest, "Bus", "pressure_max", buses.pressure_max, expected, highest
    )
    if not pipes.sizes["name"] or (buses.pressure_max > highest).any():
        return
    (lowest, highest), sound = phase_of(pipes), pipes.exists
    across = sound & ((pipes.outlet_min < lowest) | (pipes.outlet_max > highest))
    expected = "a bus on the same side as bus0 of {:.4g} bar, where CO2 condenses"
    yield from faults_where(across, "Link", "bus1", pipes.bus1, expected, highest.where(lowest == 0, lowest))
    expected = "a ratio that keeps CO2 below {:.4g} bar, where it condenses; or a pressure_max on the pipe"
    yield from faults_where(
        sound & (pipes.inlet_max > highest), "Link", "boost_max", pipes.boost_max, expected, highest
    )


def phase_of(data: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the pressures between which each one's fluid keeps its phase."""
    lowest, highest = phase_limits(data.fluid.data)
    return data.fluid.copy(data=lowest), data.fluid.copy(data=highest)
