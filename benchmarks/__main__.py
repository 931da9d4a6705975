"""Runs the benchmarks one after another, and keeps their figures in benchmarks/results/."""

import argparse
import importlib
import json
from pathlib import Path

from benchmarks.plot import draw

NAMES = (
    "optimum",
    "small",
    "towns",
    "commitment",
    "branch",
    "race",
    "surprises",
    "realtime",
    "corrections",
    "holding",
    "quotes",
    "bidding",
    "baseline",
    "scale",
    "district",
    "campus",
    "lookahead",
    "trigeneration",
    "overhead",
    "pages",
    "reading",
    "forecasts",
    "uncertainty",
    "shift",
    "annual",
    "catalogue",
    "triangles",
    "front",
)
RESULTS = Path(__file__).parent / "results"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}; all")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"there is no benchmark {unknown.pop()}; choose from {', '.join(NAMES)}")
    RESULTS.mkdir(exist_ok=True)
    for name in names:
        figures = importlib.import_module(f"benchmarks.{name}").run()
        (RESULTS / f"{name}.json").write_text(json.dumps(figures, indent=2, default=float))
        if name in ("branch", "race") and _kept("branch"):
            draw(_kept("branch"), _kept("race"), RESULTS / "branch.png")
    print(f"The figures and the plot are in {RESULTS}.")


def _kept(name: str) -> dict[str, object]:
    path = RESULTS / f"{name}.json"
    return json.loads(path.read_text()) if path.exists() else {}


if __name__ == "__main__":
    main()
