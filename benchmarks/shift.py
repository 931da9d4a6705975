"""The default search for shifts against the genetic algorithm, for least cost.

Both use the same network model and dispatch, on one core; times are CPU seconds. The other two
cases are generated as the example is, from other seeds.
"""

import runpy
import tempfile
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import yaml

from benchmarks.measuring import show
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.bootstrap.studies import shift_case
from hubdispatch.models.solvers.options import Options
from hubdispatch.studies.shift.genetic import genetic
from hubdispatch.studies.shift.linearised import linearised
from hubdispatch.studies.shift.study import best_shifts

EXAMPLE = Path(__file__).parents[1] / "examples" / "demand-response.yaml"


def _both_ways(fields: dict) -> None:
    fields["networks"]["town"] |= {"earlier": "20min", "later": "20min"}


def _switching(fields: dict) -> None:
    """A boiler with a minimum load and dear starts, and half-hour steps."""
    fields["step"] = "30min"
    curve = {"inputs": {"gas": [700, 4000]}, "outputs": {"heat": [580, 3600]}}
    fields["components"]["boiler"] |= curve | {"start_cost": 15}


def _generated(folder: Path, change: Callable[[dict], None], **network: int) -> Path:
    generate = runpy.run_path(str(EXAMPLE.with_name("demand_response_data.py")))["generate"]
    folder.mkdir()
    generate(folder / "demand-response", **network)
    fields = yaml.safe_load(EXAMPLE.read_text("utf-8"))
    change(fields)
    (folder / "plant.yaml").write_text(yaml.safe_dump(fields), "utf-8")
    return folder / "plant.yaml"


def compare(path: Path) -> dict[str, float]:
    loaded, figures = load_plant_file(path), {}
    for label, method in (("default", linearised), ("GA", genetic)):
        began = time.process_time()
        case = shift_case(loaded, loaded.plant.series["town"].start)
        study = best_shifts(case, "cost", Options(), method)
        figures |= {
            f"{label} s": time.process_time() - began,
            f"{label} trials": study.trials,
            f"{label} saves": study.unshifted.plan.cost - study.shifted.plan.cost,
        }
    return figures | {"times faster": figures["GA s"] / figures["default s"]}


def run() -> dict[str, dict[str, float]]:
    for heavy in ("pyomo.environ", "pymoo.algorithms.soo.nonconvex.ga"):
        import_module(heavy)  # or the first case would pay for it
    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        cases = {
            "example": EXAMPLE,
            "30, a loop": _generated(folder / "a", _both_ways, seed=7, buildings=30, loops=1),
            "40, switching": _generated(folder / "b", _switching, seed=11, buildings=40),
        }
        for name, path in cases.items():
            rows[name] = compare(path)
            show("Shifts: the default method against the genetic algorithm", {name: rows[name]})
    return rows


if __name__ == "__main__":
    run()
