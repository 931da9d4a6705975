"""Why a flexible load takes more or less than usual. What it draws is −power."""

import math

import numpy as np

from hubdispatch.controller.reasons.case import Case, Reason, at_least
from hubdispatch.models.checks import tolerance
from hubdispatch.models.components.deadline_load import DeadlineLoad
from hubdispatch.models.components.flexible_loads import SheddableLoad, ShiftableLoad
from hubdispatch.models.components.limits import tally
from hubdispatch.models.series import Mask
from hubdispatch.models.snapshot import Command


def sheddable_reason(case: Case, load: SheddableLoad) -> Reason | None:
    wanted = load.usual_demand(load.node, case.snapshot, case.state)
    if wanted[0] <= case.slack:
        return case.because("no_demand", "it has no demand now")
    shed = wanted + case.trace.power > case.slack
    price, fee = float(case.prices(load.node)[0]), float(case.snapshot.value(load.shed_price)[0])
    prices = f"energy costs {case.rate(price)}, and shedding {case.rate(fee)}"
    if not shed[0]:
        served = f"that is all its demand, since {prices}"
        return case.during("served", served, ~shed, "It sheds") if at_least(fee, price) else None
    sheds = f"it sheds {case.watts(wanted[0] + case.power)}"
    if at_least(price, fee):
        return case.during("shed", f"{sheds}, since {prices}", shed, "It is served")
    if case.room(load.node, 1) < wanted[0] - case.slack:
        return case.during("shed", f"{sheds}, since the supply is short", shed, "It is served")
    return None


def shiftable_reason(case: Case, load: ShiftableLoad) -> Reason | None:
    snapshot, prices, drawn = case.snapshot, case.prices(load.node), -case.trace.power
    wanted, fee = load.usual_demand(load.node, snapshot, case.state), snapshot.value(load.cost)
    extra = np.sign(drawn - wanted) * (abs(drawn - wanted) > case.slack)
    steps = np.arange(case.plan.steps)
    last = int(np.append(load.settling(snapshot)[: len(steps) - 1], True).argmax())
    period, now = (steps > 0) & (steps <= last), float(prices[0])
    has_room = period & (drawn < np.maximum(wanted, load.max_power) - case.slack)
    can_yield = period & (drawn > load.demand(load.node, snapshot, case.state) + case.slack)
    amount, owed = case.watts(abs(drawn[0] - wanted[0])), case.state.memory.get("owed", 0.0)

    def reason(kind: str, cause: str) -> Reason:
        return case.during(kind, cause, extra == extra[0], "That changes")

    if extra[0] < 0:
        if (t := _extreme(case, period & (extra > 0), -1)) and at_least(now, prices[t]):
            return reason("waits", f"it puts off {amount}, {_prices(case, t)}")
        if owed < -case.slack and at_least(now, prices[can_yield].max(initial=-math.inf)):
            return reason("waits", f"it has drawn ahead, and saves {amount} at the dearest time")
    elif extra[0] > 0:
        if (t := _extreme(case, period & (extra < 0), 1)) and at_least(prices[t], now):
            return reason("cheapest", f"it takes {amount} early, {_prices(case, t)}")
        if owed > case.slack and at_least(prices[has_room].min(initial=math.inf), now):
            left = f"no cheaper time is left before {case.when(last + 1)}"
            return reason("cheapest", f"it catches up by {amount}, since {left}")
    else:
        # A move that undoes a planned one costs no fee.
        later = (prices + fee[0] - fee * (extra < 0))[has_room].min(initial=math.inf)
        sooner = (prices - fee * (extra <= 0))[can_yield].max(initial=-math.inf)
        may_yield = drawn[0] > load.demand(load.node, snapshot, case.state)[0] + case.slack
        if (not may_yield or at_least(later, now)) and (
            drawn[0] >= load.max_power - case.slack or at_least(now, sooner)
        ):
            what = "that is its demand" if case.activity[0] else "it has no demand now"
            return reason("served", f"{what}, and moving any would save nothing")
    return None


def deadline_reason(case: Case, load: DeadlineLoad) -> Reason | None:
    jobs, prices = load.all_jobs(case.snapshot), case.prices(load.node)
    if not jobs.open[0]:
        return case.because("window", "its window is closed", case.end_of(jobs.open == 0))
    deadline, drawn = int(jobs.deadline[0]), -case.trace.power
    due = load.energy - tally(case.state, "delivered", deadline)
    if due <= tolerance(load.energy):
        return case.because("no_demand", "it has had all its energy")
    owing = f"{case.energy(due)} are due by {case.clock(deadline)}"
    later = jobs.deadline == deadline
    later[0] = False
    if not case.activity[0]:
        if (t := _extreme(case, later & (case.activity < 0), 1)) is None:
            beyond = deadline > case.snapshot.end
            return case.because("waits", f"{owing}, after the plan's end") if beyond else None
        if at_least(prices[0], prices[t]):
            dearest = f"{case.rate(prices[0])} now, and {case.rate(prices[t])} at most later"
            return case.because("waits", f"{owing}, and cost {dearest}")
        return None
    unavoidable = (due - load.max_power * float(jobs.hours_left[0])) / case.plant.hours
    most = -load.respond(Command(-math.inf), case.snapshot, 0, case.state).power
    if drawn[0] <= min(unavoidable, most) + case.slack:
        return case.because("deadline", f"{owing}, which leaves no time to wait")
    has_room = later & (drawn < load.max_power * jobs.open - case.slack)
    if at_least(prices[has_room].min(initial=math.inf), prices[0]):
        return case.because("cheapest", f"{owing}, and no cheaper time is left for them")
    return None


def _extreme(case: Case, steps: Mask, sign: int) -> int | None:
    """The dearest (+1) or the cheapest (−1) of the steps."""
    if not steps.any():
        return None
    return int(np.where(steps, sign * case.prices(case.node), -np.inf).argmax())


def _prices(case: Case, t: int) -> str:
    prices = case.prices(case.node)
    then = f"{case.rate(prices[t])} at {case.when(t)}"
    return f"since energy costs {case.rate(prices[0])} now, and {then}"
