"""A job has as many threads as its solver's options say, or else one, and the solver keeps to them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

OPTIONS = {
    "gurobi": "Threads",
    "copt": "Threads",
    "cplex": "threads",
    "xpress": "threads",
    "mosek": "MSK_IPAR_NUM_THREADS",
}
"""The solvers that take every core unless they are told otherwise."""
_KEYS = {"threads", "msk_ipar_num_threads"}


def threads_of(options: Mapping[str, Any]) -> int:
    return _given(options) or 1


def within_threads(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of a solve with the solver held to `threads_of` its options."""
    name, options = keywords.get("solver_name", "").lower(), keywords.get("solver_options", {})
    hold_highs(options)
    if name not in OPTIONS or _given(options):
        return dict(keywords)
    others = {key: value for key, value in options.items() if key.lower() not in _KEYS}
    return {**keywords, "solver_options": others | {OPTIONS[name]: 1}}


def hold_highs(options: Mapping[str, Any]) -> None:
    """HiGHS's first run fixes its threads for the whole process."""
    import highspy

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads_of(options))
    highs.run()


def _given(options: Mapping[str, Any]) -> int | None:
    counts = (value for key, value in options.items() if key.lower() in _KEYS)
    return next((count for count in counts if isinstance(count, int) and count > 0), None)
