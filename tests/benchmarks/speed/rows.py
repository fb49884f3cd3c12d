"""The targets: what is timed beside what, and what its answer must be."""

from dataclasses import dataclass

WEEKS, NOMINATIONS, SAMPLED_YEARS, SAMPLED_WEEKS, SEEDS = 52, 1234, 3000, 1000, 8

BEST_KNOWN = {
    # IPOPT's local optima, which `sequential` reaches too.
    "day": 6_082_603,
    "week": 29_869_519,
    "billed_day": 6_101_182,
    # The week's optimum is a cycle, so it can be repeated.
    "year": WEEKS * 29_869_519,
    # IPOPT's. The fixed pressures leave no other solution. It is used where monee does not finish.
    "meshed": 55_965_428,
    # Those of our own method. Only the lower bounds, 0.8 % and 3 % below, are independent of it.
    "europe_100": 287_341_824,
    "europe_1000": 411_291_021,
    "europe_whole": 1_018_175_115,  # its bound is 40 % below
    # Ours too. The corridor model's plan costs 0.09 % more, and Italy's is proved.
    "backbone": 1_236_465_253,
    "italy": 291_235_727,
    # The first is IPOPT's for the best plan that any search has found. The others are proved.
    "one_valve": 8_281_045,
    "h2_candidates": 3_148_242_528,
    "gaslib_135": 110.37,
}
"""The least cost of a physical result that any run has given. Without one, a result needs its bound."""


@dataclass(frozen=True)
class Work:
    """A function of `work.py` on one of `cases.py`, or a command, and its limit in seconds."""

    function: str
    case: str = ""
    limit: float = 60


@dataclass(frozen=True)
class Row:
    """The ratio is our time over `times` that of the other, or its inverse if we are to be `faster`."""

    title: str
    ours: Work
    beside_title: str
    beside: Work
    at_most: float | None = None
    faster: float | None = None
    times: int = 1
    margin: float = 1e-3
    most_gb: float | None = None
    most_seconds: float | None = None
    most_gap: float | None = None


DAY, WEEK = Work("exact", "day"), Work("exact", "week", 120)
EUROPE = Work("exact", "europe_100", 120)
PLAIN, TRANSPORT = "plain PyPSA", "`transport`"

ROWS = {
    "day": Row("`exact`, congested day", DAY, PLAIN, Work("plain", "day"), at_most=3),
    "week": Row("`exact`, congested week", WEEK, PLAIN, Work("plain", "week"), at_most=2),
    "ipopt": Row(
        "`exact`, congested week", WEEK, "the same on IPOPT", Work("on_ipopt", "week", 120), faster=2
    ),
    "ipopt-europe": Row(
        "`exact`, a day on Europe at 100 nodes",
        EUROPE,
        "the same on IPOPT",
        Work("on_ipopt", "europe_100", 90),
        faster=2,
    ),
    "backbone": Row(
        "`exact`, `h2-backbone`", Work("exact", "backbone", 120), PLAIN, Work("plain", "backbone"), at_most=10
    ),
    "italy": Row(
        "`exact`, a week of `eur-italy-5`",
        Work("exact", "italy", 240),
        TRANSPORT,
        Work("transport", "italy"),
        most_seconds=120,
    ),
    "one-valve": Row(
        "`exact`, `one-valve`",
        Work("exact", "one_valve", 200),
        TRANSPORT,
        Work("transport", "one_valve"),
        most_seconds=30,
    ),
    "candidates": Row(
        "`exact`, `h2-candidates`",
        Work("exact", "h2_candidates", 200),
        TRANSPORT,
        Work("transport", "h2_candidates"),
        most_seconds=60,
        most_gap=0.01,
    ),
    "gaslib-135": Row(
        "`exact`, `gaslib-135-F-50`",
        Work("exact", "gaslib_135", 400),
        TRANSPORT,
        Work("transport", "gaslib_135"),
        most_seconds=300,
        most_gap=1e-4,
    ),
    "gaslib-4197": Row(
        "`exact`, GasLib-4197",
        Work("exact", "gaslib_4197", 600),
        TRANSPORT,
        Work("transport", "gaslib_4197"),
        most_seconds=600,
    ),
    "valve-grids": Row(
        f"`exact`, the slowest of {SEEDS} grids with valves",
        Work("family", "with_valves", 200),
        TRANSPORT,
        Work("transport_family", "with_valves"),
    ),
    "candidate-grids": Row(
        f"`exact`, the slowest of {SEEDS} grids with candidates",
        Work("family", "with_candidates", 200),
        TRANSPORT,
        Work("transport_family", "with_candidates"),
    ),
    "gap": Row("The congested day's gap", DAY, PLAIN, Work("plain", "day"), at_most=3, most_gap=0.15),
    "envelope": Row(
        "The same with `envelope`",
        Work("envelope", "day", 240),
        "the default bound",
        DAY,
        most_seconds=120,
        most_gap=0.05,
    ),
    "starts": Row("The same with 10 `starts`", Work("starts", "day", 120), "one start", DAY),
    "billed": Row(
        "`exact`, the day with billed compression", Work("exact", "billed_day"), "the day", DAY, at_most=1.5
    ),
    "taylor": Row("`exact`, congested day", DAY, "`taylor`, 36 cuts", Work("taylor", "day", 120), faster=10),
    "windows": Row(
        "`exact`, the week in windows", Work("windows", "week", 120), "the whole week", WEEK, margin=5e-3
    ),
    "year": Row(
        f"`exact`, {WEEKS} weeks, on all cores",
        Work("on_all_cores", "year", 480),
        f"the week, times {WEEKS}",
        WEEK,
        at_most=1.3,
        times=WEEKS,
        margin=5e-3,
        most_gb=8,
    ),
    "year-whole": Row(
        f"`exact`, {WEEKS} weeks, whole",
        Work("whole", "year", 480),
        f"the week, times {WEEKS}",
        WEEK,
        at_most=1.3,
        times=WEEKS,
        most_gb=8,
    ),
    "europe-100": Row(
        "`exact`, a day on Europe at 100 nodes",
        EUROPE,
        PLAIN,
        Work("plain", "europe_100"),
        at_most=10,
    ),
    "europe-1000": Row(
        "`exact`, a day on Europe at 1,000 nodes",
        Work("exact", "europe_1000", 400),
        PLAIN,
        Work("plain", "europe_1000", 120),
        at_most=3,
    ),
    "europe": Row(
        "`exact`, a day on Europe, unclustered",
        Work("exact", "europe_whole", 900),
        PLAIN,
        Work("plain", "europe_whole", 240),
    ),
    "sequential": Row(
        "`sequential`, congested week", Work("sequential", "week", 180), "`exact`", WEEK, at_most=10
    ),
    "hook": Row(
        "The hook, a week of PyPSA-Eur's Europe",
        Work("hook", "eur_week", 240),
        "no hook",
        Work("no_hook", "eur_week", 120),
        at_most=3,
    ),
    "hook-year": Row(
        f"The hook, {WEEKS} such weeks",
        Work("hook", "eur_year", 540),
        f"the week, times {WEEKS}",
        Work("hook", "eur_week", 240),
        times=WEEKS,
    ),
    "hook-model": Row(
        f"The hook, building {WEEKS} such weeks",
        Work("hook_model", "eur_year", 300),
        "no hook",
        Work("no_hook_model", "eur_year", 300),
    ),
    "monee": Row(
        "`exact`, a week on `meshed`",
        Work("exact", "meshed"),
        "monee",
        Work("monee", "meshed", 360),
        faster=10,
    ),
    "simulate": Row(
        "`simulate`, Schutterwald",
        Work("simulate", "schutterwald"),
        "pandapipes",
        Work("pandapipes", "schutterwald", 120),
        at_most=0.5,
    ),
    "simulate-tenfold": Row(
        "`simulate`, ten of it, meshed",
        Work("simulate", "tenfold"),
        "pandapipes",
        Work("pandapipes", "tenfold", 120),
    ),
    "nominations": Row(
        f"GasLib-134's {NOMINATIONS:,} nominations",
        Work("each", "nominations", 120),
        f"one, times {NOMINATIONS:,}",
        Work("exact", "nomination"),
        faster=20,
        times=NOMINATIONS,
    ),
    "rts79": Row(
        f"`reliability`, {SAMPLED_YEARS:,} years of `rts79`",
        Work("sampled_years", "rts79", 120),
        "plain PyPSA, one year",
        Work("plain", "rts79"),
        most_seconds=30,
    ),
    "reliability": Row(
        f"`reliability`, {SAMPLED_WEEKS:,} coupled weeks, on all cores",
        Work("sampled_weeks", "failing_week", 900),
        "`transport`, the same draws",
        Work("transport_weeks", "failing_week", 600),
        most_seconds=600,
    ),
    "help": Row("`gasgrid --help`", Work("help"), "`import pypsa`", Work("import"), at_most=0.25),
}
