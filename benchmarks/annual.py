"""The example's year: planned by `annual`, and backtested with steering and without."""

import time
from collections.abc import Iterable
from pathlib import Path

from benchmarks.measuring import show
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.planner import Planner
from hubdispatch.models.ledger import Standing, year_start
from hubdispatch.models.solvers.options import Options
from hubdispatch.simulator.backtest import backtest
from hubdispatch.simulator.spans import unserved_energy
from hubdispatch.studies.annual.steering import annual_controller_for
from hubdispatch.studies.annual.weeks import plan_year

PLANT, YEAR = Path(__file__).parent.parent / "examples/annual.yaml", 2025


def _row(began: float, cost: float, standings: Iterable[Standing]) -> dict[str, float]:
    row = {"CPU seconds": time.process_time() - began, "cost": cost, "rules missed": 0}
    for rule in standings:
        row[f"{rule.rule} ({rule.unit or '%'})"] = (rule.figure or 0.0) * (1 if rule.unit else 100)
        row["rules missed"] += not rule.met
    return row


def run() -> dict[str, dict[str, float]]:
    plant = load_plant_file(PLANT).plant
    start, end = (year_start(year, plant.timezone) for year in (YEAR, YEAR + 1))
    began = time.process_time()
    year = plan_year(plant, start, end, Options())
    rows = {"annual": _row(began, year.cost, year.standings)}
    show("The year's plan", rows)
    for label, steering in (("steered", True), ("unsteered", False)):
        began, annual = (
            time.process_time(),
            annual_controller_for(plant, steering=steering, blind=False),
        )
        done = backtest(
            plant, start, end, Controller(plant, Planner(plant, Options())), annual=annual
        )
        rows[label] = _row(began, done.plan.cost, done.standings)
        rows[label]["unserved"] = unserved_energy(plant, done.plan)
        show("The year's backtest", {label: rows[label]})
    return rows


if __name__ == "__main__":
    run()
