"""The benchmark's judgement, on invented measurements, and its hold on a process."""

import sys

import pytest

from tests.benchmarks.speed.processes import watched
from tests.benchmarks.speed.rows import BEST_KNOWN, ROWS
from tests.benchmarks.speed.table import HEADER, cells

DAY, YEAR = ({"cost": BEST_KNOWN[case], "gap": 0.3} for case in ("day", "year"))
STOPPED = {"stopped": True}
PEER = {"peer": "peer 1.0", "pressure": [[1.0, 2.0]]}


@pytest.mark.parametrize(
    ("row", "ours", "beside", "ratio", "result"),
    [
        ("day", DAY | {"seconds": 6}, {}, "3.00", "met"),
        ("day", DAY | {"seconds": 7}, {}, "3.50", "missed"),
        ("day", DAY | {"cost": 1.002 * DAY["cost"]}, {}, "1.00", "not counted: too dear"),
        ("day", {"fault": "it fails the check"}, {}, "1.00", "not counted: it fails the check"),
        ("day", STOPPED, {}, "over 1.00", "missed: stopped"),
        ("taylor", DAY, STOPPED | {"seconds": 30}, "over 15.0 times faster", "met"),
        ("taylor", DAY, STOPPED, "over 1.00 times faster", "open: the other was stopped"),
        ("year", YEAR | {"seconds": 104, "cost": 1.004 * YEAR["cost"]}, {}, "1.00", "met"),
        ("year", YEAR | {"seconds": 104, "peak_gb": 9}, {}, "1.00", "missed: memory"),
        ("nominations", {"cost": 5, "gap": 0.3}, {}, "1,234 times faster", "not counted: no best known cost"),
        ("simulate", {"seconds": 1, "pressure": [[1.0, 2.0]]}, PEER, "0.500", "met"),
        (
            "simulate",
            {"seconds": 1, "pressure": [[1.1, 2.0]]},
            PEER,
            "0.500",
            "not counted: the pressures differ",
        ),
    ],
)
def test_a_row_counts_only_with_a_right_answer(row, ours, beside, ratio, result):
    usual = {"seconds": 2, "peak_gb": 1}
    shown = dict(zip(HEADER, cells(ROWS[row], usual | ours, usual | beside), strict=True))
    assert (shown["Ratio"], shown["Result"]) == (ratio, result)


@pytest.mark.skipif(sys.platform == "win32", reason="the benchmark runs on Linux and macOS")
def test_a_process_is_stopped_at_its_limit_and_its_failure_is_passed_on(tmp_path):
    failing = watched([sys.executable, "-c", "raise SystemExit('too dear')"], tmp_path, 60)
    assert failing["fault"] == "too dear"
    code = "import sys, time; held = b'x' * 10**8; open(sys.argv[1], 'w'); time.sleep(600)"
    endless = watched([sys.executable, "-c", code, tmp_path / "started"], tmp_path, 0.1)
    assert endless["stopped"]
    assert endless["peak_gb"] > 0.1
