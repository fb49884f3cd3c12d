"""McCormick's planes around a product of two bounded numbers."""

from __future__ import annotations

from collections.abc import Iterator

from gasgrid_pypsa.physics.pipes import Values


def corners(
    x_min: Values, x_max: Values, y_min: Values, y_max: Values
) -> Iterator[tuple[int, Values, Values]]:
    """Yield s, a and b with s·(x − a)·(y − b) ≥ 0 on the whole box, so s·(x·y − b·x − a·y + a·b) ≥ 0.

    The four planes are the convex hull of the product (McCormick, Mathematical Programming 10, 1976).
    """
    yield from ((1, x_min, y_min), (1, x_max, y_max), (-1, x_min, y_max), (-1, x_max, y_min))
