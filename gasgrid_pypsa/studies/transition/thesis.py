"""The tables of Moretto's master's thesis on the gas grid of Piedmont (Politecnico di Torino, 2024)."""

from __future__ import annotations

MM_PER_INCH = 25.4
SECTORS = ("distribution", "industry", "transport", "thermoelectric")

_MW_BY_INCH = {
    **{5: 172, 6: 245, 8: 452, 10: 739, 12: 1104, 14: 1550, 16: 2075, 18: 2679, 20: 3362},
    **{22: 4126, 24: 4968, 26: 5890, 30: 7973, 34: 10373, 36: 11692, 42: 16127, 48: 21277},
}
CAPACITIES = {round(inch * MM_PER_INCH, 1): float(mw) for inch, mw in _MW_BY_INCH.items()}
"""Table 4.14: MW of higher heating value, by diameter in mm."""

LEVEL_COSTS = {"transmission": (111.0, 2.0), "high-pressure": (869.0, 16.0)}
"""Table 4.18: the investment, and the fixed cost of a year, in EUR per MW and km."""

PROFILES = {
    "A": [0.1353, 0.1042, 0.0988, 0.0717, 0.0582, 0.0568, 0.065, 0.0555, 0.065, 0.0731, 0.0961, 0.1204],
    "B": [1 / 12] * 12,
}
"""Table 4.1: each month's share of the year. Distribution has A, and all other sectors B."""

_PERCENT = {
    "DE": ((6.0, 1.7, -35.7, 7.0), (4.7, 3.9, 5.9, 3.1)),
    "GA": ((6.0, 1.7, -35.7, 7.0), (4.2, 4.3, 5.9, 2.7)),
    "LT": ((6.0, 2.6, -38.6, 5.3), (1.6, 0.6, 3.9, -0.5)),
}
DECLINE = {
    name: {
        sector: {2025: early / 100, 2030: late / 100}
        for sector, early, late in zip(SECTORS, *spans, strict=True)
    }
    for name, spans in _PERCENT.items()
}
"""Tables 4.4 to 4.6: Distributed Energy, Global Ambition and Late Transition, by sector and first year."""
