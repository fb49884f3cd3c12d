"""The Weymouth equation of an isothermal pipe: its coefficients, its error, its linepack and velocity.

Arguments are in the units of the attribute tables. The functions use numpy's ufuncs only, so
they also take labelled arrays.
"""

from __future__ import annotations

from typing import Any

import numpy as np

Values = Any
"""A number, a numpy array, or an array type that supports numpy's ufuncs."""

GAS_CONSTANT = 8.314462618  # J/(mol K)
GRAVITY = 9.80665  # m/s²
PA_PER_BAR = 1e5
SECONDS_PER_HOUR = 3600.0
USUAL_VELOCITY, HIGH_VELOCITY = 10.0, 25.0  # m/s
MOST_SEGMENTS = 30
TOLERANCE = 0.01
"""The greatest error in bar that an exact method may report as solved."""


def sound_speed_squared(molar_mass: Values, temperature: Values, compressibility: Values) -> Values:
    """Return Z·R·T/M in m²/s², which is pressure over density."""
    return compressibility * GAS_CONSTANT * temperature / (molar_mass / 1000)


def content_per_kg(heating_value: Values) -> Values:
    """Return MWh in a kg of gas, or tonnes in a kg for a gas that does not burn."""
    return (heating_value + (heating_value == 0)) / 1000


def rough_friction(diameter: Values, roughness: Values) -> Values:
    """Return Nikuradse's Darcy factor of fully turbulent flow: 1/√λ = 2·log10(3.71·D/k)."""
    return (2 * np.log10(3.71 * diameter / roughness)) ** -2.0


def weymouth(length: Values, diameter: Values, friction: Values, sound2: Values, content: Values) -> Values:
    """Return W in MW/bar from Darcy-Weisbach: ṁ·|ṁ| = D·A²·(p0² − p1²) / (λ·L·Z·R·T/M)."""
    kg_per_s_pa = area(diameter) * np.sqrt(diameter / 1000 / (friction * length * 1000 * sound2))
    return kg_per_s_pa * PA_PER_BAR * SECONDS_PER_HOUR * content


def linepack_per_bar(length: Values, diameter: Values, sound2: Values, content: Values) -> Values:
    """Return β in MWh/bar: the pipe's volume times the gas's density at one bar (TIMES eq. 22)."""
    return area(diameter) * length * 1000 * PA_PER_BAR / sound2 * content


def coefficients(
    length: Values,
    diameter: Values,
    friction: Values,
    sound2: Values,
    content: Values,
    sections: Values = 1.0,
    drag_factor: Values = np.nan,
) -> tuple[Values, Values]:
    """Return W and β of a pipe or a resistor. What does not apply to it must be NaN.

    A pipe has a `length`, and W is that of one of its `sections` between compressor stations. A resistor
    has a `drag_factor` ζ in place of λ·L/D, and no β.
    """
    resisting = np.fmax(friction * (length / sections), drag_factor * diameter / 1e6)
    return weymouth(resisting, diameter, 1.0, sound2, content), linepack_per_bar(
        length, diameter, sound2, content
    )


def linepack(per_bar: Values, p0: Values, p1: Values) -> Values:
    """Return the gas in a pipe, which is β times the mean of the pressures at its ends."""
    return per_bar * (p0 + p1) / 2


def segments_for(length: Values, diameter: Values, friction: Values, sound2: Values, hours: float) -> Values:
    """Return how many segments a pipe needs for steps below an hour, and else 1.

    Pressure spreads along a pipe like heat, with the diffusivity a = c²·D/(λ·v). A segment that is longer
    than √(4·a·Δt) would make a sudden draw at one end push gas out of the other.
    """
    diffusivity = sound2 * diameter / 1000 / (friction * USUAL_VELOCITY)
    longest = np.sqrt(4 * diffusivity * hours * SECONDS_PER_HOUR) / 1000
    return np.minimum(np.ceil(length / longest), MOST_SEGMENTS if hours < 1 else 1)


def velocity(mass_flow: Values, sound2: Values, pressure: Values, cross_section: Values) -> Values:
    """Return v = ṁ·Z·R·T/M / (p·A) in m/s, from kg/h, bar and m². It has the sign of the flow."""
    return mass_flow * sound2 / (SECONDS_PER_HOUR * PA_PER_BAR * pressure * cross_section)


def head_factors(rise: Values, sound2: Values) -> tuple[Values, Values]:
    """Return k0 and k1 in q·|q|/W² = (k0·p0)² − (k1·p1)², for a pipe that climbs `rise` metres.

    Integrating friction and gravity along an even slope gives e^-s·p0² − e^s·p1² = q·|q|/W² · sinh(s)/s,
    with s = g·rise / (Z·R·T/M). Both factors are 1 on level ground.
    """
    s = GRAVITY * rise / sound2
    stretch = (np.sinh(s) + (s == 0)) / (s + (s == 0))
    return np.sqrt(np.exp(-s) / stretch), np.sqrt(np.exp(s) / stretch)


def pressure_error(u: Values, p0: Values, p1: Values) -> Values:
    """Return |u·|u| − p0² + p1²| / (p0 + p1) in bar, where u is the normalised flow q/W.

    Between two vacuums that has no value. There it is |u|, the pressure that the flow would need.
    """
    vacuum = p0 + p1 < 1e-6
    return abs(u * abs(u) - p0**2 + p1**2) / (p0 + p1 + vacuum * (abs(u) + 1e-9))


def pressure_mismatch(u: Values, p0: Values, p1: Values) -> Values:
    """Return |√(p_down² + u²) − p_up| in bar: how far the upstream pressure is from what the flow needs.

    It is never above `pressure_error`, and unlike that it stays bounded as the pressures near zero.
    """
    forward, backward = u >= 0, u < 0
    return abs(np.hypot(p1 * forward + p0 * backward, u) - p0 * forward - p1 * backward)


def greatest_normalised_flow(high: Values, low: Values) -> Values:
    """Return the q/W that flows from pressure `high` to pressure `low`, or 0 if none does."""
    return np.sqrt(np.maximum(high**2 - low**2, 0.0))


def normalised_flow_limits(pipes: Any) -> tuple[Values, Values]:
    """Return the greatest q/W forward and in reverse, for pipes with head factors and pressure limits."""
    return (
        greatest_normalised_flow(pipes.head0 * pipes.inlet_max, pipes.head1 * pipes.outlet_min),
        greatest_normalised_flow(pipes.head1 * pipes.outlet_max, pipes.head0 * pipes.inlet_min),
    )


def area(diameter: Values) -> Values:
    """Return the cross-section in m²."""
    return np.pi / 4 * (diameter / 1000) ** 2


def smooth_square_inside(u: Values, width: Values) -> tuple[Values, Values, Values]:
    """Return the odd quintic that meets u·|u| at ±width in value, slope and curvature, with those two.

    Its slope at zero is positive, so the pressures still decide the flow of an idle pipe. It is
    never more than 0.043·width² from u·|u|.
    """
    t = u / width
    value = width**2 * t * (3 + 6 * t**2 - t**4) / 8
    return value, width * (3 + 18 * t**2 - 5 * t**4) / 8, t * (9 - 5 * t**2) / 2
