"""One measurement, as the driver starts it: FUNCTION CASE REFERENCE FOLDER. A wrong result ends it."""

import os
import sys
from functools import partial
from pathlib import Path

import numpy as np

import gasgrid_pypsa as gg
from gasgrid_pypsa.cli import quieten
from tests.benchmarks.speed import cases
from tests.benchmarks.speed.clock import report, timed
from tests.benchmarks.speed.rows import NOMINATIONS, SAMPLED_WEEKS, SAMPLED_YEARS, SEEDS
from tests.eur.standins import build_in_place, small, solve_in_place

CUTS = 36
WINDOW = 56
BARRIER = {"solver": "ipm", "run_crossover": "off", "threads": 1}


def _optimised(load, reference, folder, **options):
    gg.optimize(cases.warm_up(reference), method=options.get("method", "exact"), log_to_console=False)

    def solve(n):
        return gg.optimize(n, log_to_console=False, multi_investment_periods=n.has_periods, **options)

    seconds, n, ending = timed(load, solve, folder)
    _require(ending == ("ok", "optimal"), f"it ended with {ending[1]}")
    return seconds, n


def exact(load, reference, folder, **options):
    seconds, n = _optimised(load, reference, folder, **options)
    _require(gg.check(n), "it fails the check")
    record = n.meta["gasgrid"]
    figures = {"seconds": seconds, "cost": record["objective"], "gap": record["gap"]}
    if load.func is cases.meshed:
        figures["pressure"] = n.buses_t.pressure[n.buses.index].to_numpy().tolist()
    if "start_spread" in record:
        figures["note"] = f"they spread over {100 * record['start_spread']:.2g} %"
    return figures | ({"note": f"{record['windows']} windows"} if "windows" in record else {})


sequential = partial(exact, method="sequential")
windows = partial(exact, window=WINDOW)
whole = partial(exact, window="whole")
on_all_cores = partial(exact, cores=os.cpu_count())
envelope, starts = partial(exact, bound="envelope"), partial(exact, starts=10)
on_ipopt = partial(exact, ipopt_options={"sb": "yes"})  # any option sends the physics to IPOPT


def transport(load, reference, folder):
    return {"seconds": _optimised(load, reference, folder, method="transport")[0]}


def family(load, reference, folder, method="exact"):
    """Solve each seed once. The time is the slowest's, and the note has the median and the gaps."""
    gg.optimize(cases.warm_up(reference), method=method, log_to_console=False)
    seconds, gaps = [], []
    for seed in range(SEEDS):
        solve = partial(gg.optimize, method=method, log_to_console=False)
        took, n, ending = timed(partial(load, seed), solve, folder, repeats=1)
        _require(ending == ("ok", "optimal"), f"seed {seed} ended with {ending[1]}")
        _require(method != "exact" or gg.check(n), f"seed {seed} fails the check")
        seconds.append(took)
        gaps.append(100 * (n.meta["gasgrid"]["gap"] or 0))
    note = f"median {np.median(seconds):.1f} s; median gap {np.median(gaps):.1f} %, widest {max(gaps):.1f} %"
    return {"seconds": max(seconds)} | ({"note": note} if method == "exact" else {})


transport_family = partial(family, method="transport")


def taylor(load, reference, folder):
    """TIMES's points: drops from a thousandth of the top pressure, each 1.2 times the last."""
    top = load().buses.pressure_max.max()
    points = [(top, top * (1 - drop)) for drop in 1e-3 * 1.2 ** np.arange(CUTS)]
    seconds, n = _optimised(load, reference, folder, method="taylor", points=points)
    held = [n.model.constraints[f"Pipe-{side}-tangent"].sizes["point"] for side in ("forward", "reverse")]
    _require(held == [CUTS, CUTS], f"the model holds {held} cuts")
    return {"seconds": seconds, "note": f"`taylor` is {n.meta['gasgrid']['max_pressure_error']:.0f} bar off"}


def plain(load, reference, folder):
    def with_rationing():
        n = load()
        if "rationing_price" in n.loads:
            gg.prepare(n, method="transport")
        return n

    def solve(n):
        return n.optimize(log_to_console=False, include_objective_constant=False, progress=False)

    solve(cases.warm_up(reference))
    seconds, _, ending = timed(with_rationing, solve, folder)
    _require(ending == ("ok", "optimal"), f"plain PyPSA ended with {ending[1]}")
    return {"seconds": seconds}


def hook(load, reference, folder, with_physics=True):
    """As PyPSA-Eur does, but without noise: reverse flow in a free pipeline would earn it without end."""
    solve = partial(solve_in_place, hook=with_physics, noise=0.0, **BARRIER)
    solve(small())
    seconds, n, ending = timed(load, solve, folder)
    _require(ending == ("ok", "optimal"), f"it ended with {ending[1]}")
    _require(not with_physics or gg.check(n), "it fails the check")
    return {"seconds": seconds, "note": f"{n.objective / 1e6:,.1f} M {'with' if with_physics else 'without'}"}


def hook_model(load, reference, folder, with_physics=True):
    """Only build the model, and hand it to HiGHS."""
    build = partial(build_in_place, hook=with_physics)
    build(small())
    seconds, _, highs = timed(load, lambda n: build(n).to_highspy(), folder)
    return {
        "seconds": seconds,
        "note": f"{highs.getNumRow() / 1e6:.1f} M rows {'with' if with_physics else 'without'}",
    }


no_hook, no_hook_model = (partial(work, with_physics=False) for work in (hook, hook_model))


def each(load, reference, folder):
    solve = partial(gg.optimize_each, log_to_console=False)
    solve(cases.warm_up(reference))
    seconds, n, table = timed(load, solve, folder)
    _require(len(table) == NOMINATIONS, f"there are {len(table)} nominations")
    _require(table.condition.isin(["optimal", "infeasible"]).all(), "some are left undecided")
    _require(gg.check(n), "it fails the check")
    return {"seconds": seconds, "note": f"{(~table.solved).sum()} proved to have no solution"}


def _sampled(load, reference, folder, **options):
    gg.optimize(cases.warm_up(reference), log_to_console=False)
    seconds, _, result = timed(load, partial(gg.reliability, seed=1, **options), folder)
    _require(not result.unsolved_samples, f"{result.unsolved_samples} samples are unsolved")
    figures = (
        f"{carrier} {row.lole:.2f} ± {row.lole_error:.2f} h and {row.eens:,.0f} ± {row.eens_error:,.0f} MWh"
        for carrier, row in result.summary.iterrows()
    )
    share = result.dataset.attrs["solved_share"]
    return result.summary, {
        "seconds": seconds,
        "note": f"{', '.join(figures)}, {100 * share:.2g} % of hours solved",
    }


def sampled_years(load, reference, folder):
    summary, figures = _sampled(load, reference, folder, samples=SAMPLED_YEARS)
    for key, published in (("lole", 9.394), ("eens", 1176)):
        _require(
            abs(summary[key] - published).item() < 3 * summary[f"{key}_error"].item(), f"its {key} is off"
        )
    return figures


def sampled_weeks(load, reference, folder, **options):
    return _sampled(load, reference, folder, samples=SAMPLED_WEEKS, cores=os.cpu_count(), **options)[1]


transport_weeks = partial(sampled_weeks, method="transport")


def simulate(load, reference, folder):
    loaded = load()
    gg.simulate(loaded.copy())
    seconds, n, _ = timed(loaded.copy, gg.simulate, folder)
    _require(gg.check(n), "it fails the check")
    return {"seconds": seconds, "pressure": n.buses_t.pressure[n.buses.index].to_numpy().tolist()}


def _require(holds, fault):
    if not holds:
        raise SystemExit(fault)


def main(function, case, reference, folder):
    """For a peer, only write the tables that it reads."""
    quieten()
    if function in globals():
        report(folder, **globals()[function](partial(getattr(cases, case), reference), reference, folder))
        return
    for name, table in getattr(cases, f"{case}_tables")(reference).items():
        table.to_csv(folder / f"{name}.csv")


if __name__ == "__main__":
    main(*sys.argv[1:3], *map(Path, sys.argv[3:]))
