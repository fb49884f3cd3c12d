"""Sorting the keywords of `optimize` into ours, PyPSA's and the solver's, and our defaults for HiGHS."""

from __future__ import annotations

import logging
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import highspy
import linopy
import numpy as np
import pypsa

from gasgrid_pypsa import compat, strategy
from gasgrid_pypsa.compat import LINOPY_KEYWORDS, MODEL_KEYWORDS
from gasgrid_pypsa.components.support import ARGUMENTS
from gasgrid_pypsa.errors import Fault, InputError, suggestion
from gasgrid_pypsa.settings import Settings

TIME_LIMIT_OPTIONS = {
    "highs": "time_limit",
    "gurobi": "TimeLimit",
    "copt": "TimeLimit",
    "cplex": "timelimit",
    "scip": "limits/time",
    "xpress": "timelimit",
    "mosek": "MSK_DPAR_OPTIMIZER_MAX_TIME",
    "cbc": "sec",
}
GAP_OPTIONS = {
    "highs": "mip_rel_gap",
    "gurobi": "MIPGap",
    "cplex": "mip.tolerances.mipgap",
    "scip": "limits/gap",
}
LOGGING = re.compile("logto|output|display|verb", re.I)
"""A user who sets such an option of a solver has asked for its log."""
LAST_STEP_SHARE = 0.5
CREDENTIAL = re.compile("secret|pass|token|key|licen|access|user|server|manager|cloud|wls|auth|^env$", re.I)
LARGE_COST, AIMED_COST, LEAST_COST = 1e6, 1e3, 1e-2
SUB_MIP_HEURISTICS = (
    "mip_heuristic_run_rins",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost",
)


@dataclass(frozen=True)
class Solvers:
    """Which solver takes the linear problems, the options of it and of IPOPT, and the clock for both."""

    name: str = "highs"
    options: dict[str, Any] = field(default_factory=dict)
    linopy_keywords: dict[str, Any] = field(default_factory=dict)
    ipopt_options: dict[str, Any] = field(default_factory=dict)
    verbose: bool = False
    time_limit: float = np.inf
    deadline: float = np.inf
    share: float = 1.0
    """How much of the time left a search may spend once it has a plan. The rest is for later solves."""
    is_warm: bool = False
    """Whether the guess solved a problem that differs from this one in a few bounds."""

    def started(self) -> Solvers:
        return replace(self, deadline=time.monotonic() + self.time_limit, share=1.0)

    def for_share(self, share: float) -> Solvers:
        return replace(self, deadline=time.monotonic() + share * self.seconds_left)

    def for_last_step(self) -> Solvers:
        """Allow a share of the limit more, to finish the best solution that was found within it."""
        return replace(
            self, deadline=max(self.deadline, time.monotonic() + LAST_STEP_SHARE * self.time_limit)
        )

    def beyond_limit(self) -> Solvers:
        """Do as `for_last_step`, but with one allowance however often it is asked for."""
        return replace(self, deadline=self.deadline + LAST_STEP_SHARE * self.time_limit, time_limit=0.0)

    def with_defaults(self, **options: Any) -> Solvers:
        """Add options for HiGHS. The user's own win, and other solvers get none."""
        return replace(self, options=options | self.options) if self.name == "highs" else self

    @property
    def record(self) -> dict[str, Any]:
        """What a result says of its solvers. Results are shared, so nothing that may be a credential."""
        return {
            "solver_name": self.name,
            "solver_options": _publishable(self.options),
            "ipopt_options": _publishable(self.ipopt_options),
        }

    @property
    def is_default(self) -> bool:
        """Whether nothing has been asked of the solver for linear problems."""
        return self.name == "highs" and not self.options and not self.linopy_keywords

    @property
    def gives_prices(self) -> bool:
        """SCIP's duals are void after its presolve, so HiGHS prices what SCIP has solved."""
        return self.name != "scip"

    @property
    def own_gap(self) -> float | None:
        """The relative gap that the user has set in the solver's option for it."""
        wanted = GAP_OPTIONS.get(self.name, "").lower()
        return next((float(value) for key, value in self.options.items() if key.lower() == wanted), None)

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    def timed_options(self) -> dict[str, Any]:
        if np.isinf(self.deadline):
            return self.options
        return self.options | {TIME_LIMIT_OPTIONS[self.name]: max(self.seconds_left, 1e-3)}

    @property
    def has_absolute_options(self) -> bool:
        """Whether an option is in the objective's units, so that the objective must not be scaled."""
        return any("objective" in key or key == "mip_abs_gap" for key in self.options)

    def solve_model(self, model: linopy.Model) -> tuple[str, str]:
        keywords: dict[str, Any] = {"progress": self.verbose}
        integers = model.integers.nvars + model.binaries.nvars
        if self.name in GAP_OPTIONS and (gap := highs_options(integers, model.nvars).get("mip_rel_gap")):
            keywords |= {} if self.own_gap is not None else {GAP_OPTIONS[self.name]: gap}
        if self.name == "highs":
            keywords |= {"log_to_console": self.verbose} | highs_options(integers, model.nvars)
            if (
                compat.HAS_SCALING
                and model.objective.scaling == 1
                and not model.is_quadratic
                and not self.has_absolute_options
            ):
                model.objective.scaling = cost_scale(model.objective.linear_terms()[1])
        is_quiet = self.name != "highs" and not self.verbose and not any(map(LOGGING.search, self.options))
        try:
            with quiet() if is_quiet else nullcontext():
                return model.solve(self.name, **(keywords | self.timed_options() | self.linopy_keywords))
        except Warning:  # linopy asks SCIP for a solution even if time ran out before it had one
            if self.name != "scip" or self.seconds_left > 0:
                raise
            return "warning", "time_limit"


@contextmanager
def quiet() -> Iterator[None]:
    """Silence the console. Solvers print banners from C before they read any option."""
    banners = logging.getLogger("gurobipy")
    sys.stdout.flush()
    console, level = os.dup(1), banners.level
    try:
        with (
            Path(os.devnull).open("w", encoding="utf-8") as nowhere,
            redirect_stdout(nowhere),
            redirect_stderr(nowhere),
        ):
            os.dup2(nowhere.fileno(), 1)
            banners.setLevel(logging.WARNING)
            yield
    finally:
        os.dup2(console, 1)
        os.close(console)
        banners.setLevel(level)


@dataclass(frozen=True)
class Request:
    settings: Settings
    solvers: Solvers
    model_keywords: dict[str, Any]
    assign_all_duals: bool


def parse_request(keywords: dict[str, Any]) -> Request:
    """Sort the keywords, and refuse any that would have no effect. What is left over is a solver option."""
    rest, defaults = dict(keywords), pypsa.options.params.optimize
    settings = Settings.parse({key: rest.pop(key) for key in Settings.model_fields if key in rest})
    model = {key: rest.pop(key) for key in MODEL_KEYWORDS if key in rest}
    if unknown := sorted(model.keys() - set(" ".join(ARGUMENTS).split())):
        expected = "none, since gasgrid-pypsa does not know this argument of PyPSA yet"
        raise InputError(Fault("Settings", "", key, "given", expected) for key in unknown)
    if newer := sorted(rest.keys() & set(compat.NEWER_KEYWORDS)):
        expected = f"none, since it needs PyPSA 1.4, and this is {pypsa.__version__}"
        raise InputError(Fault("Settings", "", key, "given", expected) for key in newer)
    model |= _given(rest.pop("model_kwargs", None), defaults.model_kwargs)
    if model.get("include_objective_constant") is None:
        model["include_objective_constant"] = _given(defaults.include_objective_constant, True)
    assign_all_duals = rest.pop("assign_all_duals", False)
    rest.pop("compute_infeasibilities", None)  # a failed solve is always explained
    return Request(settings, _parse_solvers(rest, settings), model, assign_all_duals)


def _parse_solvers(rest: dict[str, Any], settings: Settings) -> Solvers:
    defaults = pypsa.options.params.optimize
    name = str(_given(rest.pop("solver_name", None), defaults.solver_name)).lower()
    verbose = bool(_given(rest.pop("log_to_console", None), defaults.log_to_console))
    ipopt_options = dict(rest.pop("ipopt_options", None) or {})
    options = dict(_given(rest.pop("solver_options", None), defaults.solver_options))
    linopy_keywords = {key: rest.pop(key) for key in LINOPY_KEYWORDS if key in rest}
    options |= rest
    uses_ipopt = not settings.is_linear and settings.method != "sequential"
    if name == "ipopt" and uses_ipopt:
        name, options, ipopt_options = "highs", {}, options | ipopt_options
    faults = _solver_faults(name, options, settings)
    if ipopt_options and not uses_ipopt:
        faults.append(Fault("Settings", "", "ipopt_options", ipopt_options, f"none for '{settings.method}'"))
    for key in (
        linopy_keywords.keys() & {"remote", "mock_solve", "warmstart_fn"} if not settings.is_linear else ()
    ):
        faults.append(
            Fault("Settings", "", key, "given", f"none, since '{settings.method}' takes several solves")
        )
    if faults:
        raise InputError(faults)
    return Solvers(name, options, linopy_keywords, ipopt_options, verbose, settings.time_limit or np.inf)


def _solver_faults(name: str, options: dict[str, Any], settings: Settings) -> list[Fault]:
    ours = [*Settings.model_fields, *MODEL_KEYWORDS, "solver_name", "solver_options", "extra_functionality"]
    if name == "highs":
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        tested = {key: value for key, value in options.items() if key not in ("output_flag", "log_file")}
        wrong = [
            key
            for key, value in tested.items()
            if highs.setOptionValue(key, value) != highspy.HighsStatus.kOk
        ]
    elif name not in linopy.available_solvers:
        return [Fault("Settings", "", "solver_name", name, f"one of {', '.join(linopy.available_solvers)}")]
    else:
        wrong = [key for key in options if suggestion(key, set(ours) - {"method", "time_limit"}, cutoff=0.85)]
    expected = f"a keyword of optimize, or an option of {name} with a value that it takes"
    faults = [Fault("Settings", "", key, options[key], expected + suggestion(key, ours)) for key in wrong]
    if settings.time_limit is not None and name not in TIME_LIMIT_OPTIONS:
        faults.append(
            Fault("Settings", "", "time_limit", settings.time_limit, f"none for {name}; use its own option")
        )
    return faults


def _publishable(options: dict[str, Any]) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        return value if isinstance(value, int | float) and np.isfinite(value) else str(value)

    return {
        str(key): "(hidden)" if CREDENTIAL.search(str(key)) else plain(value)
        for key, value in options.items()
    }


def _given(value: Any, default: Any) -> Any:
    return default if value is None else value


def cost_scale(cost: np.ndarray) -> float:
    """Return a power of two that brings large costs down, as far as the small ones allow.

    Years of weight on a rationing price make costs on which the simplex method stalls.
    """
    sizes = abs(cost[cost != 0])
    if not sizes.size or sizes.max() <= LARGE_COST:
        return 1.0
    return float(2 ** np.ceil(np.log2(min(max(AIMED_COST / sizes.max(), LEAST_COST / sizes.min()), 1))))


def highs_options(integers: int, columns: int) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if 0 < integers <= strategy.EXHAUSTIVE_UP_TO_INTEGERS and columns <= strategy.EXHAUSTIVE_UP_TO_COLUMNS:
        options["mip_rel_gap"] = 1e-8
    if 0 < integers <= min(strategy.FEW_INTEGERS, strategy.FEW_INTEGERS_SHARE * columns):
        options |= dict.fromkeys(SUB_MIP_HEURISTICS, False)
    return options
