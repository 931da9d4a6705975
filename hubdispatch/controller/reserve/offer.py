"""The price at which it pays to hold more reserve, in each block of a day.

    price = (cost with that much more in the block − cost without) / (power × hours)

The cost is the plan's own objective, so what is left in stores after the plan counts.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from hubdispatch.controller.forecasts.settings import ForecastSettings
from hubdispatch.controller.markets.delivery_day import DeliveryDay
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.controller.planner import Planner
from hubdispatch.errors import InputError
from hubdispatch.models.checks import tolerance
from hubdispatch.models.fields import choices_hint
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import ReserveState
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import HOUR, format_time


@dataclass(frozen=True)
class BlockPrice:
    start: int
    end: int
    price: float | None  # per power and hour; None if it cannot be delivered


@dataclass(frozen=True)
class Offer:
    rule: str
    direction: str
    day: date
    power: float
    blocks: tuple[BlockPrice, ...]
    warnings: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        return {
            "rule": self.rule,
            "direction": self.direction,
            "day": self.day.isoformat(),
            "power": self.power,
            "blocks": [
                {"start": format_time(b.start), "end": format_time(b.end), "price": b.price}
                for b in self.blocks
            ],
            "warnings": list(self.warnings),
        }


def offered_rule(plant: Plant, rule: str | None, name: str) -> str:
    """The rule that an argument names. Left out, it is the only reserve, or the only traded one."""
    rules = plant.reserves
    if not rules:
        example = "afrr: {type: reserve, node: power, sold: afrr_sold, block: 4h}"
        raise InputError(f"the plant has no reserve; add one under `rules`, like {example}")
    if rule is not None and rule not in rules:
        raise InputError(f"{name}: {rule!r} is no reserve; {choices_hint(rule, rules)}")
    candidates = [each for each, reserve in rules.items() if reserve.is_traded] or list(rules)
    if rule is None and len(candidates) > 1:
        raise InputError(f"{name}: there are several reserves; name one of {', '.join(candidates)}")
    return rule or candidates[0]


def make_offer(
    plant: Plant,
    options: Options,
    section: Mapping[str, ForecastSettings] | None,
    rule: str,
    power: float,
    day: date,
    point: StartingPoint,
    *,
    builtin: bool,
) -> Offer:
    """For the blocks that begin at the starting point or later, each priced on its own."""
    seen = DeliveryDay.foreseen(plant, section, day, point, builtin=builtin)
    # It counts as sold, and earns nothing. Without a series of its own, it has no end either.
    reserve, snapshot = plant.reserves[rule], seen.snapshot
    unpaid = reserve.model_copy(update={"price": 0.0})
    plant = seen.plant.model_copy(update={"rules": seen.plant.rules | {rule: unpaid}})
    planner = Planner(plant, Options(options.method, options.gap, options.time_limit))
    agreed, blocks = unpaid.amounts(rule, snapshot)[0], reserve.blocks(snapshot)

    def planned(amounts: Array) -> tuple[Plan, float, float]:
        planner.carried = None  # a plan that follows another is made to resemble it
        states = {rule: ReserveState(tuple(amounts.tolist()))}
        return planner.valued_plan(replace(snapshot, reserves=states))

    base, least, penalties = planned(agreed)
    costs: dict[tuple[int, int], float | None] = {}
    for begin in np.unique(blocks[seen.steps]).tolist():
        if begin >= max(snapshot.start, point.start):
            inside = blocks == begin
            plan, cost, more = planned(agreed + power * inside)
            lacks = plan.schedule.reserves[rule].lack[inside].any()
            gives_way = lacks or more > penalties + 100 * tolerance(penalties)
            costs[begin, int(inside.sum()) * snapshot.step] = None if gives_way else cost
    # A search may find a better plan with the reserve than without; that would do without too.
    least = min([least, *(cost for cost in costs.values() if cost is not None)])
    prices = (
        BlockPrice(t, t + span, None if c is None else round((c - least) * HOUR / span / power, 9))
        for (t, span), c in costs.items()
    )
    return Offer(rule, reserve.direction, day, power, tuple(prices), base.warnings)
