import argparse
import math
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from benchmarks import four_rules
from benchmarks.four_rules.search import EVENTS_IN_A_RUN, describe, first_failure

_RUNS_IN_A_JOB = 20


def main() -> int:
    parser = argparse.ArgumentParser(description=four_rules.__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=1, help="of the first run")
    arguments, began = parser.parse_args(), time.monotonic()
    seeds = range(arguments.seed, arguments.seed + math.ceil(arguments.events / EVENTS_IN_A_RUN))
    jobs = [seeds[n : n + _RUNS_IN_A_JOB] for n in range(0, len(seeds), _RUNS_IN_A_JOB)]
    total, failed = Counter[str](), None
    with ProcessPoolExecutor() as pool:
        for failed, counts in pool.map(first_failure, jobs):
            total += counts
            if failed is not None:
                pool.shutdown(cancel_futures=True)
                break
    for name, count in sorted(total.items()):
        print(f"{name:50}{count:10}")
    print(f"{(time.monotonic() - began) / 60:.1f} minutes")
    print("passed" if failed is None else f"FAILED: {describe(failed)}")
    return int(failed is not None)


if __name__ == "__main__":
    sys.exit(main())
