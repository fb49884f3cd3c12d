"""Count the outcomes of random combinations of features: `python -m tests.benchmarks.combinations 1000`."""

import argparse
import logging
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.combinations.draw import draw
from tests.combinations.outcome import outcome


def judged(seed):
    warnings.simplefilter("ignore")
    logging.disable(logging.ERROR)
    try:
        return outcome(seed)
    except Exception as error:
        return "wrong", [repr(error)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--cores", type=int, default=2)
    options = parser.parse_args()
    seeds, counts = range(options.first, options.first + options.count), Counter()
    with ProcessPoolExecutor(options.cores) as pool:
        for seed, (verdict, reasons) in zip(seeds, pool.map(judged, seeds), strict=True):
            counts[verdict] += 1
            if verdict != "verified":
                case = draw(seed)
                print(seed, verdict, case.driver, sorted(case.features), reasons[:2], flush=True)
    print(dict(counts))


if __name__ == "__main__":
    main()
