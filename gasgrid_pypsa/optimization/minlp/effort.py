"""When to stop searching short of a proof. Work is counted and not timed, so that a run can be repeated."""

from __future__ import annotations

from dataclasses import dataclass

from gasgrid_pypsa.optimization.program import Program, Solution

MOST_WORK, IDLE_WORK = 1e10, 3e8
"""In all, and since the last advance. Work is simplex iterations times rows, some 2·10⁷ in a second."""
LEAST_ROWS, LEAST_ITERATIONS, ITERATIONS_PER_NODE = 3000, 1000, 25
WIDE_GAP = 0.01


@dataclass
class Effort:
    """`scale` multiplies the limits that hold once there is a plan, and `seeking` those that hold before."""

    scale: float = 1.0
    seeking: float = 1.0
    work: float = 0.0
    idle_work: float = 0.0
    gap: float = float("inf")
    """That at the last advance."""
    has_plan: bool = False
    is_open: bool = True
    """Whether the last round changed the plan in question, and left a wide gap."""

    def nodes(self, p: Program) -> int:
        """Return the branches that one MILP may take: many only while the plan is open."""
        if not self.has_plan:
            work = self.seeking * MOST_WORK / 2
        elif self.is_open:
            work = self.scale * MOST_WORK / 4
        else:
            work = self.scale * IDLE_WORK
        return int(min(work / ITERATIONS_PER_NODE / (p.shape[0] + LEAST_ROWS) + 1, 2**31 - 1))

    def charge(self, p: Program, found: Solution) -> None:
        work = (max(found.iterations, p.shape[0]) + LEAST_ITERATIONS) * (p.shape[0] + LEAST_ROWS)
        self.work += work
        self.idle_work += work

    def note(self, gap: float, improved: bool, refuted: bool) -> None:
        """An advance is a better plan. While the gap is wide, so is a refuted proposal or half the gap."""
        self.is_open = gap > WIDE_GAP and (improved or refuted or not self.has_plan)
        if improved or self.is_open or self.gap > max(WIDE_GAP, 2 * gap):
            self.idle_work, self.gap = 0.0, gap
        self.has_plan = True

    @property
    def is_spent(self) -> bool:
        if not self.has_plan:
            return self.work > self.seeking * MOST_WORK
        return self.idle_work > self.scale * IDLE_WORK or self.work > self.scale * MOST_WORK
