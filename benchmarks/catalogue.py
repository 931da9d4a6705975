"""Fix-and-relax against the plain MILP, on generated catalogues of 37 converters and 18 stores.

Both start from the same compiled problem, and are timed by CPU until they first come within
0.65 % of the best known cost. The plain MILP is `--method milp`: the tight form, `on ≤ built` in
every step. Each solution that HiGHS reports counts for it, even one that would still need mending.

`python -m benchmarks.catalogue --search SECONDS` looks for better known costs, and keeps them.
"""

import argparse
import json
import math
import time
from contextlib import suppress
from pathlib import Path

from benchmarks.catalogue_cases import catalogue_case
from benchmarks.measuring import excess, show
from hubdispatch.errors import NoPlanError
from hubdispatch.studies.design.goals import Goal
from hubdispatch.studies.design.operation import Operation
from hubdispatch.studies.design.periods import whole_span
from hubdispatch.studies.design.solving import Settings, solve

SEEDS = (1, 2, 3, 4, 5)
NEAR = 0.65  # per cent
MILP_SECONDS = 60.0
BEST_KNOWN = Path(__file__).with_name("catalogue_best.json")


def _race(seed: int, settings: Settings) -> tuple[list[tuple[float, float]], float, float]:
    """Each better cost with its time; the time of the whole run; and the gap, in per cent."""
    site = catalogue_case(seed)
    operation, found, gap = Operation(site, whole_span(site)), [], math.nan
    began = time.process_time()

    def note(cost: float) -> None:
        found.append((time.process_time() - began, cost))

    with suppress(NoPlanError):
        solved = solve(operation, Goal(), settings, note)
        gap = 100 * solved.gap
        note(solved.objective)
    return found, time.process_time() - began, gap


def _first_near(found: list[tuple[float, float]], best: float) -> float | None:
    return next((seconds for seconds, cost in found if excess(cost, best) <= NEAR), None)


def run() -> dict:
    known, rows = json.loads(BEST_KNOWN.read_text()), {}
    for seed in SEEDS:
        ours, our_seconds, gap = _race(seed, Settings("fix-and-relax"))
        plain, plain_seconds, _ = _race(seed, Settings("milp", 0.001, MILP_SECONDS))
        best = min(known[str(seed)], *(each[-1][1] for each in (ours, plain) if each))
        our_time, plain_time = _first_near(ours, best) or math.inf, _first_near(plain, best)
        rows[f"seed {seed}"] = {
            "best known": best,
            "above it, %": excess(ours[-1][1], best),
            "gap, %": gap,
            "near, s": our_time,
            "done, s": our_seconds,
            "MILP above it, %": excess(plain[-1][1], best) if plain else math.nan,
            "MILP near, s" if plain_time else "MILP not near after, s": plain_time or plain_seconds,
            "ratio" if plain_time else "ratio, at least": (plain_time or plain_seconds) / our_time,
        }
        print(f"seed {seed} is done", flush=True)
    show("Fix-and-relax against the plain MILP", rows)
    return rows


def search(seconds: float) -> None:
    """By the MILP, set out from the design of fix-and-relax."""
    known = json.loads(BEST_KNOWN.read_text()) if BEST_KNOWN.exists() else {}
    for seed in map(str, SEEDS):
        found, _, gap = _race(int(seed), Settings("fix-and-relax", 0.0, seconds))
        known[seed] = round(min(known.get(seed, math.inf), found[-1][1]), 1)
        print(f"seed {seed}: {found[-1][1]:.1f}, gap {gap:.2f} %", flush=True)
        BEST_KNOWN.write_text(json.dumps(known, indent=2) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--search", metavar="SECONDS", type=float, help="for each seed")
    if seconds := parser.parse_args().search:
        search(seconds)
    else:
        run()
