"""Every choice of an engine by the size of a problem. `docs/architecture.md` describes the engines.

A size in "equations" counts pipes times snapshots. A result names its engines in `n.meta["gasgrid"]`.
"""

WINDOWS_FROM_SNAPSHOTS = 336
WINDOWS_FROM_EQUATIONS = {"exact": 100_000, "sequential": 10_000, "mpcc": 10_000, "two-phase": 10_000}
"""A horizon beyond both of these is solved in windows, unless `window` says otherwise."""
WINDOW_SNAPSHOTS = 240

AUDIT_WINDOW_EQUATIONS, AUDIT_WINDOW_SNAPSHOTS = 2000, 8
"""An audit takes as many snapshots at once as have this many gas Links, but at least that many."""
AUDIT_EXACT_COST_UP_TO_EQUATIONS = 150
"""In a larger window the audit's cost is the corridor model's, where that describes the grid."""

INTERIOR_POINT_FROM_EQUATIONS = 400
"""Our own interior point. Below this, IPOPT and HiGHS take less time than building the model."""
CONVEX_STEPS_FROM_PIPES, CONVEX_STEPS_FROM_EQUATIONS = 100, 2000
"""From both of these on, IPOPT's first attempt takes convex steps."""
SECOND_START_UP_TO_EQUATIONS = 30
"""Up to here, a second start of IPOPT costs next to nothing."""

ALTERNATING_FROM_MODES = 50
"""With so many binaries of valves and stations, a first plan is sought without branching."""
OUTER_APPROXIMATION_UP_TO_EQUATIONS = 600
"""Beyond this, the master problem is used only if the heuristic finds no plan."""
CONSTRAINT_GENERATION_FROM_EQUATIONS = 101
"""From here on, investment over several snapshots starts with the physics of a few of them."""
ALL_DIRECTIONS_UP_TO = 300
"""With more two-way pipes than this, the master has a binary only for those that are far from the physics."""

WHOLE_ENVELOPE_UP_TO_EQUATIONS = 150
"""Up to here, `bound="envelope"` tightens the whole model as well as each snapshot."""
TIGHTENING_UP_TO_EQUATIONS = 500
"""A round takes up to four LPs for each equation, so a larger snapshot gets only its first envelope."""
SCIP_UP_TO_EQUATIONS = 150
"""`bound="global"` refuses more."""

LP_PARTS_FROM_ROWS = 500
"""Smaller independent parts of an LP are solved together, since each call has its cost too."""
LP_BARRIER_FROM_ROWS = 2000
"""From here on, an LP without a basis takes about half the time by barrier and crossover."""
SNAPSHOT_GROUP_COLUMNS = 25_000
"""`optimize_each` solves snapshots in groups of up to about this many variables."""

EXHAUSTIVE_UP_TO_INTEGERS, EXHAUSTIVE_UP_TO_COLUMNS = 30, 3000
"""So small a MILP is searched to the end: a line's cost can be less than 0.01 % of the whole."""
FEW_INTEGERS, FEW_INTEGERS_SHARE = 100, 0.01
"""With so few integers in a large LP, HiGHS's sub-MIP heuristics cost as much as the whole search."""
