"""The clock of both sides. The peers import it too, so it needs the standard library alone."""

import gc
import json
import statistics
import time

MOST_REPEATS, ENOUGH_SECONDS = 9, 8.0


def timed(load, work, folder, repeats=MOST_REPEATS):
    """Return the median seconds of `work(load())` without the loading, and the last input and output.

    Quick work is repeated. Touching `started` tells the driver where the time limit begins.
    """
    seconds = []
    while len(seconds) < repeats and sum(seconds) < ENOUGH_SECONDS:
        loaded = outcome = None
        loaded = load()
        gc.collect()
        (folder / "started").touch()
        start = time.perf_counter()
        outcome = work(loaded)
        seconds.append(time.perf_counter() - start)
        (folder / "started").unlink()
    return statistics.median(seconds), loaded, outcome


def report(folder, **figures):
    (folder / "result.json").write_text(json.dumps(figures), encoding="utf-8")
