"""What a run on a generated site is judged by."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from benchmarks.realtime.sites import BOILER_EFFICIENCY, START, STEP, Site
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import DAY

_LEAST_MOVE = 1.0  # kW


class SetpointLog:
    """The setpoints of a run, by component and time. A later one for a time replaces the first."""

    def __init__(self) -> None:
        self._powers: defaultdict[str, dict[int, float]] = defaultdict(dict)

    def add(self, name: str, time: int, power: float) -> None:
        self._powers[name][time] = power

    def energy(self, name: str, start: int, end: int) -> float:
        """kWh, with each setpoint held until the next."""
        times, powers = zip(*sorted(self._powers[name].items()), strict=True)
        return float(np.diff(np.clip([*times, end], start, end)) @ powers) / 3600

    def reversals(self, name: str) -> int:
        """How often a move within a step goes against the move before it in that step."""
        signs = defaultdict(list)
        for (_, before), (time, power) in pairwise(sorted(self._powers[name].items())):
            if (time - START) % STEP and abs(power - before) > _LEAST_MOVE:
                signs[(time - START) // STEP].append(power > before)
        return sum(a != b for step in signs.values() for a, b in pairwise(step))


def figures(
    site: Site, result: Mapping[str, Any], log: SetpointLog, alarms: Iterable[str]
) -> dict[str, float]:
    """`result` is the JSON of `simulate` or `backtest`. Gas is compared over the last day."""
    plant, breaches = load_plant_file(site.plant).plant, result["breaches"]
    last_day = max(site.end - DAY, START)
    gas = sum(result["components"]["gas"]["flows"]["gas"][(last_day - START) // STEP :])
    alarms = list(alarms)
    named = [
        name
        for name in plant.machines
        if any("efficiency" in text and re.search(rf"\b{name}\b", text) for text in alarms)
    ]
    lacking = breaches["nodes"]["heat"]["unserved"]
    cost = result["cost"] - _stored_value(plant, result)
    return {
        "kWh over": breaches["grids"]["grid"]["over_import"],
        "intervals over": breaches["grids"]["grid"]["intervals_over"],
        "heat lacking": lacking,
        "cost": cost,
        "with lack": cost + lacking * _heat_price(plant),  # heat that is not served costs no gas
        "as metered": result["cost"],
        "gas off %": 100 * (gas * STEP / 3600 / log.energy("gas", last_day, site.end) - 1),
        "worn": len(site.worn),
        "named": len(named),
        "starts": sum(count for name, count in result["starts"].items() if name != "boiler"),
        "reversals": sum(map(log.reversals, ("battery", *plant.machines))),
    }


def _heat_price(plant: Plant) -> float:
    """From the boiler, by its data sheet."""
    return plant.tariffs["gas"].buy_price / BOILER_EFFICIENCY


def _stored_value(plant: Plant, result: Mapping[str, Any]) -> float:
    """Of the stores' gain: power at the mean price, and heat at the boiler's."""
    power_price = plant.series["price"].values[: len(result["time"])].mean()
    prices = {"power": power_price, "heat": _heat_price(plant)}
    before = plant.initial_states()
    return sum(
        (result["components"][name]["level"][-1] - before[name].level)
        * store.discharge_efficiency
        * float(prices[store.node])
        for name, store in plant.stores.items()
    )
