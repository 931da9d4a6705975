"""A cycle of auto against the peers re-planning the same snapshots."""

import statistics
from typing import Any

from benchmarks.measuring import Case, reference_branches, reference_case, run_loop, show
from benchmarks.peers import PEERS, replan
from hubdispatch.models.solvers.options import Options

_SAMPLES = {"oemof.solph": 3, "PyPSA": 2, "flixopt": 1}  # flixopt takes up to a minute for one


def measure(case: Case) -> dict[str, dict[str, float]]:
    auto = run_loop(case, Options())
    rows = {"auto": {"median ms": 1e3 * auto.median}}
    spread = auto.snapshots[len(auto.snapshots) // 6 :: len(auto.snapshots) // 3]
    for peer in PEERS:
        runs = replan(peer, case.plant, spread[: _SAMPLES[peer]])
        seconds = statistics.median(run.seconds for run in runs)
        rows[peer] = {"median ms": 1e3 * seconds, "× auto": seconds / auto.median}
        if errors := [run.curve_error for run in runs if run.curve_error is not None]:
            rows[peer]["off the curves %"] = 100 * max(errors)
    return rows


def run() -> dict[str, Any]:
    districts = {"district, winter": "2020-01-13", "district, summer": "2020-07-13"}
    cases = {case.name: case for case in reference_branches()}
    cases |= {
        n: case for n, day in districts.items() if (case := reference_case("real/district", day))
    }
    results = {}
    for name, case in cases.items():
        results[name] = measure(case)
        show(name, results[name])
    if not results:
        show("peers", {})
    return results


if __name__ == "__main__":
    run()
