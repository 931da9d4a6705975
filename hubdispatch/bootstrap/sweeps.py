"""The jobs of a sweep: a plan, a backtest or a design for each variant of a plant file."""

from collections.abc import Callable
from typing import Any

from hubdispatch.adapters.plant_file.variants import Variant
from hubdispatch.bootstrap.plan_and_backtest import Run
from hubdispatch.simulator.baseline import comparison
from hubdispatch.simulator.spans import unserved_energy
from hubdispatch.studies.design.site import Site
from hubdispatch.studies.design.solving import Settings
from hubdispatch.studies.design.tradeoff import DesignTradeoff

Job = tuple[Variant, Callable[[], dict[str, Any]]]  # it can be pickled


def run_job(job: Job) -> dict[str, Any]:
    case, solve = job
    with case.labelled_errors():
        return solve()


def dispatched(run: Run, end: int | None) -> dict[str, Any]:
    """A backtest up to `end`, or else the plan of one horizon."""
    plant = run.loaded.plant
    if end is None:
        plan = run.plan()[1].plan
        document = plan.to_json()
    else:
        backtest, rules = run.backtest(end)
        plan = backtest.plan
        document = backtest.to_json() | comparison(plant, plan, rules)
    for stepwise in ("time", "components", "nodes", "cycles", "seconds"):
        document.pop(stepwise, None)
    return document | {"unserved": unserved_energy(plant, plan)}


def designed(site: Site, settings: Settings) -> dict[str, Any]:
    point = DesignTradeoff(site, settings, "co2").cheapest(None)
    return {"cost": point.cost, "co2": point.burden, **point.details}
