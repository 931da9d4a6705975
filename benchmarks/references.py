"""Reference costs: the closed loop with a warm-started MILP, to a 0.5 % gap or 7 s a cycle.

One takes about six minutes, so each is kept in references.json. Delete an entry to have it
computed again. A reference is no proven optimum, and can be beaten.
"""

import json
from pathlib import Path

from benchmarks.measuring import Case, run_loop
from hubdispatch.models.solvers.options import Options

_KEPT = Path(__file__).with_suffix(".json")


def reference_cost(case: Case) -> float:
    if case.name not in _kept():
        loop = run_loop(case, Options("milp", gap=0.005, time_limit=7.0))
        if loop.unserved > 1e-3:
            raise RuntimeError(f"the reference of {case.name} leaves {loop.unserved:g} unserved")
        _KEPT.write_text(json.dumps(_kept() | {case.name: round(loop.cost, 2)}, indent=2) + "\n")
    return _kept()[case.name]


def _kept() -> dict[str, float]:
    return json.loads(_KEPT.read_text())
