"""One cold plan of 73 units over 48 hours, against the best known cost."""

import json
from typing import Any

from benchmarks.measuring import REFERENCE_CASES, cold_cycles, excess, reference_case, show
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.solvers.options import Options

_FOLDER = "../plants/unit-commitment"
_TIMED = "rts-2020-01-27"  # the one that milp solves too
_MILP = Options("milp", gap=0.005, time_limit=150.0)


def run() -> dict[str, Any]:
    known, rows = REFERENCE_CASES / _FOLDER / "best-known.json", {}
    for file, best in (json.loads(known.read_text()) if known.exists() else {}).items():
        case = reference_case(f"{_FOLDER}/{file.removesuffix('.yaml')}", "2020-01-27T00:00:00Z")
        snapshots = [take_snapshot(case.plant, case.start, case.plant.initial_states())]
        (auto,) = cold_cycles(case.plant, snapshots, Options())
        row = rows[case.name] = {"above best known %": excess(auto.cost, best), "s": auto.seconds}
        if case.name == _TIMED:
            (milp,) = cold_cycles(case.plant, snapshots, _MILP)
            row |= {"milp above %": excess(milp.cost, best), "milp s": milp.seconds}
            row["times faster"] = milp.seconds / auto.seconds
    show("unit commitment", rows)
    return rows


if __name__ == "__main__":
    run()
