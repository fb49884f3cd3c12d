"""A finely resolved solution of the isothermal pipe equations, with inertia. It does not call the package."""

import numpy as np
from scipy.integrate import solve_ivp


def outlet_pressures(entry, draws, seconds, length, diameter, friction, sound2, cells=150):
    """Start at rest, hold the entry's bar, and draw kg/s in each step. Return the outlet's bar after each.

    The pressures lie at the cells' borders and the flows between them.
    """
    area, dx, diameter = np.pi / 4 * (diameter / 1000) ** 2, length * 1000 / cells, diameter / 1000
    widths = np.append(np.full(cells - 1, dx), dx / 2)

    def change(_, state, draw):
        pressure, flow = np.append(entry * 1e5, state[:cells]), state[cells:]
        drag = friction * sound2 * flow * abs(flow) / (diameter * area * (pressure[1:] + pressure[:-1]))
        filling = -np.diff(np.append(flow, draw)) / widths * sound2 / area
        return np.append(filling, -area * np.diff(pressure) / dx - drag)

    state, found = np.append(np.full(cells, entry * 1e5), np.zeros(cells)), []
    for draw in draws:
        state = solve_ivp(change, (0, seconds), state, args=(draw,), rtol=1e-6, atol=1e-3).y[:, -1]
        found.append(state[cells - 1] / 1e5)
    return np.array(found)
