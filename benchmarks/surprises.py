"""Cost under surprises, against the reference loop under the same ones."""

from dataclasses import replace
from typing import Any

from benchmarks.measuring import Case, excess, reference_branches, run_loop, show
from benchmarks.references import reference_cost
from hubdispatch.models.series import Series
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import HOUR
from hubdispatch.simulator.plant import SimulatedPlant

_TRIPS = {"heat_pump": range(6, 12), "chp": range(40, 44)}  # hours, for the first of each kind
_PRICE_FACTORS = dict.fromkeys(range(17, 20), 3.0)  # a spike, known from its first hour on
# Loads 30 % off their forecast; each hour is known only as it begins. The high one avoids the
# morning peak, which the plants could not then meet.
_LOAD_FACTORS = dict.fromkeys(range(28, 32), 0.7) | dict.fromkeys(range(33, 39), 1.3)


def with_surprises(case: Case) -> Case:
    forecast = case.plant.series

    def changed(name: str, factors: dict[int, float]) -> Series:
        series = forecast[name]
        hours = (series.edges[:-1] - case.start) // HOUR
        return Series(series.edges, series.values * [factors.get(hour, 1.0) for hour in hours])

    def known(time: int) -> dict[str, Series]:
        now = (time - case.start) // HOUR
        loads = {hour: factor for hour, factor in _LOAD_FACTORS.items() if hour <= now}
        prices = _PRICE_FACTORS if now >= min(_PRICE_FACTORS) else {}
        return {name: changed(name, prices if name == "price" else loads) for name in forecast}

    def trip(time: int, plant: SimulatedPlant) -> None:
        for kind, hours in _TRIPS.items():
            unit = next(name for name in case.plant.components if name.startswith(kind))
            plant.set_available(unit, (time - case.start) // HOUR not in hours)

    truth = case.plant.model_copy(update={"series": known(case.start + 48 * HOUR)})
    return replace(case, name=f"{case.name} surprised", plant=truth, forecast=known, events=trip)


def cases() -> list[Case]:
    return [with_surprises(case) for case in reference_branches((1, 3, 5))]


def run() -> dict[str, Any]:
    rows = {}
    for case in cases():
        loop = run_loop(case, Options())
        rows[case.name] = {
            "cost": loop.cost,
            "above reference %": excess(loop.cost, reference_cost(case)),
            "unserved": loop.unserved,
            "median ms": 1e3 * loop.median,
            "slowest / median": max(loop.seconds[1:]) / loop.median,
        }
    show("auto under surprises", rows)
    return rows


if __name__ == "__main__":
    run()
