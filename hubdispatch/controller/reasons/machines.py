"""Why a machine runs or stands.

worth = Σ price × outputs, and cost = Σ price × inputs + running costs, both per hour. The prices
are those of the plan with all other machines on or off as they are. A stop then loses at least
worth − cost, and a start gains that at most.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from hubdispatch.controller.reasons.case import TIE, Case, Reason, above, at_least
from hubdispatch.controller.reasons.depth import Depth
from hubdispatch.models.chp_bonus import ChpBonus
from hubdispatch.models.components.characteristic import Characteristic
from hubdispatch.models.components.converter import Unit
from hubdispatch.models.components.limits import tally
from hubdispatch.models.plant_rules import Exclusion, Requirement
from hubdispatch.models.times import format_duration
from hubdispatch.models.windows import touched


def machine_reason(case: Case, unit: Unit) -> Reason | None:
    return _running(case, unit) if case.activity[0] else _standing(case, unit)


def _running(case: Case, unit: Unit) -> Reason | None:
    snapshot, action = case.snapshot, case.trace.action(0)
    if action.live < 1:
        return _starting(case, unit)
    if needed := case.needed():
        return needed
    part = unit.part_in(action)
    worth, cost = _value(case, unit, part, action.flows, 0)
    if above(worth, cost):
        text = f"its output is worth {case.money(worth)} an hour, and costs {case.money(cost)}"
        return case.because("pays", text + _held_down(case, unit, part))
    if at_part_load := _part_load(case, unit, part):
        return at_part_load
    if case.state.running and (locked := unit.locked_steps(snapshot, case.state)):
        return case.because("min_up", "its minimum run time lasts", case.time(locked))
    if descent := unit.descent_steps(snapshot, 0, case.state):
        text = f"it has to come down to {case.watts(unit.most_at_stop)}, and so cannot stop"
        return case.because("stop_limit", text, case.time(descent))
    if unit.is_due(snapshot, 0):
        end = case.end_of(touched(unit.must_run, snapshot))
        return case.because("must_run", "it is set to run", end)
    if cost and at_least(worth, cost):
        text = f"its output is worth what it costs, {case.money(cost)} an hour"
        return case.because("balances", f"{text}, and no other supply is cheaper")
    for name, rule in case.plant.rules.items():
        if not isinstance(rule, Requirement):
            continue
        if _on(case, rule.members(case.plant)) == [rule.unit, case.name]:
            return case.because("rule", f"by the rule {name}, {rule.unit} cannot run without it")
    if limit := case.for_reserve(unit.at_rest(snapshot, 0)) or _stop_too_dear(case, unit):
        return limit
    outputs = [(node, flow) for node, flow in action.flows.items() if flow > 0]
    instead = worth + max((Depth(case, n, 1).surcharge(flow) for n, flow in outputs), default=0.0)
    if math.isfinite(instead) and above(instead, cost):
        text = f"replacing its output would take at least {case.money(instead)} an hour"
        return case.because("pays", f"{text}, and it costs {case.money(cost)}")
    return None


def _starting(case: Case, unit: Unit) -> Reason:
    left = unit.start_delay - int(case.state.duration if case.state.running else 0)
    until = case.plan.start + left
    text = f"Starts, to run at {case.watts(case.power)}: its start delay lasts until"
    return Reason("start_delay", f"{text} {case.clock(until)}.", until)


def _held_down(case: Case, unit: Unit, part: Characteristic) -> str:
    """A clause on the start or stop limit at which it runs, if any."""
    output = case.power / (float(part.factors(case.snapshot)[0][0]) or 1.0) + case.slack
    if unit.limits_starts and not unit.has_output(case.state) and output >= unit.most_at_start:
        return "; its start limit allows no more"
    is_last = case.next_step(case.activity == 0) == 1
    if unit.limits_stops and is_last and output >= unit.most_at_stop:
        return "; its stop limit allows no more"
    return ""


def _on(case: Case, names: Iterable[str]) -> list[str]:
    return [name for name in names if case.plan.schedule.components[name].action(0).running]


def _stop_too_dear(case: Case, unit: Unit) -> Reason | None:
    """It runs on at a loss. `savings[k]` is the most that a pause of k + 1 steps would save."""
    if not case.state.running:
        return None
    run = case.next_step(case.activity == 0) or case.plan.steps
    actions = (case.trace.action(t) for t in range(run))
    values = [_value(case, unit, unit.part_in(a), a.flows, t) for t, a in enumerate(actions)]
    savings = case.plant.hours * np.cumsum([cost - worth for worth, cost in values])
    # Ending the run now needs no further start, and no further stop if one is planned anyway.
    if not savings[-1] < (unit.stop_cost if run == case.plan.steps else 0.0):
        return None
    rest = max(case.snapshot.whole_steps(unit.min_down), 1)
    restart = _start_fee(case, unit, 0.0)
    most, fee = float(savings[min(rest, run) - 1 :].max()), restart + unit.stop_cost
    if 0 < most < fee:
        what = "a stop and a restart cost" if restart else "a stop costs"
        text = f"{what} {case.money(fee)}, and a pause would save {case.money(most)} at most"
        return case.because("start_cost", text)
    if most <= 0:
        text = f"a stop would keep it off until {case.when(rest)}, and lose more than it saves"
        return case.because("min_down", text)
    today = int((case.snapshot.days[:run] == case.snapshot.days[0]).sum())
    if _has_no_start_left(case, unit) and savings[today - 1 :].max() < 0:
        return case.because("start_limit", "it could not start again today, and pays later")
    return None


def _start_fee(case: Case, unit: Unit, rested: float) -> float:
    """With its fuel, after a rest of so many seconds."""
    _, cost, fuel = [kind for kind in unit.kinds_of_start() if rested >= kind[0]][-1]
    return cost + sum(energy * float(case.prices(node).min()) for node, energy in fuel.items())


def _has_no_start_left(case: Case, unit: Unit) -> bool:
    most = unit.max_starts_per_day
    return most is not None and tally(case.state, "starts", case.snapshot.days[0]) >= most


def _part_load(case: Case, unit: Unit, part: Characteristic) -> Reason | None:
    snapshot, action = case.snapshot, case.trace.action(0)
    output = action.flows[part.first] / (float(part.factors(snapshot)[0][0]) or 1.0)
    (low, high), nudge = unit.reachable(snapshot, 0, case.state), 1e-3 * part.span[1]
    if not part.span[0] + nudge < output < part.span[1] - nudge or action.steered:
        return None
    less, more = (_at(case, unit, part, part.at(output + d, {}), 0) for d in (-nudge, nudge))
    gain, expense = more[0] - less[0], more[1] - less[1]
    if output < low + nudge and above(expense, gain):
        return case.because("ramp", "less would be cheaper, but its ramp allows no faster fall")
    if low + nudge < output < high - nudge and at_least(gain, expense) and at_least(expense, gain):
        where = ", ".join(part.outputs)
        text = f"it makes up what cheaper supply leaves open at {where}"
        return case.because("balances", text)
    return None


def _standing(case: Case, unit: Unit) -> Reason | None:
    snapshot, state = case.snapshot, case.state
    if unit.maintenance and (serviced := touched(unit.maintenance, snapshot))[0]:
        return case.because("maintenance", "it is in maintenance", case.end_of(serviced))
    if (locked_out := unit.locked_out(snapshot)) is not None and locked_out[0]:
        return case.because("weather", "the weather leaves it no capacity", case.end_of(locked_out))
    if len(unit.parts) == 1 and (unwanted := _unwanted(case, unit.parts[0])):
        return unwanted
    worth, cost, output = _best(case, unit, 0)
    if at_least(cost, worth):
        ours, theirs = case.rate(cost / output), case.rate(worth / output)
        verdict = f"is worth only {theirs}" if above(cost, worth) else "is worth no more"
        return case.because("too_dear", f"its output would cost {ours}, and {verdict}")
    if not state.running and (locked := unit.locked_steps(snapshot, state)):
        return case.because("min_down", "its minimum rest lasts", case.time(locked))
    if not state.running and _has_no_start_left(case, unit):
        midnight = case.end_of(snapshot.days == snapshot.days[0])
        return case.because("start_limit", "it has no start left", midnight)
    for name, rule in case.plant.rules.items():
        if isinstance(rule, Exclusion) and case.name in rule.units:
            rivals = _on(case, rule.units)
            if len(rivals) >= rule.at_most:
                return case.because("rule", f"the rule {name} bars it beside {', '.join(rivals)}")
        if isinstance(rule, Requirement) and rule.unit == case.name and not _on(case, rule.any_of):
            others = " or ".join(rule.any_of)
            return case.because("rule", f"by the rule {name}, it cannot run without {others}")
    reason = _too_much(case, unit) or (None if state.running else _start_too_dear(case, unit))
    if reason is None and not state.running and unit.start_delay >= snapshot.step:
        text = f"its output would pay now, but a start takes {format_duration(unit.start_delay)}"
        return case.because("start_delay", text) if above(worth, cost) else None
    return reason


def _too_much(case: Case, unit: Unit) -> Reason | None:
    """The node's price would pay for it, but there is little use for more at that price."""
    if unit.steered:  # its flows are free across a map, so no line of loads covers them
        return None
    points = []
    for part in unit.parts:
        if part.factors(case.snapshot)[0][0]:
            loads = np.union1d(np.linspace(*part.span, 25), part.points[part.first])
            rated = (part.at(load, {}) for load in loads[loads > 0])
            points += [(part, part.in_weather(flows, case.snapshot, 0)) for flows in rated]
    depths = {node: Depth(case, node, -1) for node in unit.nodes if unit.supplies(node)}
    saturated = set()
    for part, flows in points:
        worth, cost = _value(case, unit, part, flows, 0)
        if not at_least(cost, worth):
            loss, node = max((d.surcharge(max(flows.get(n, 0), 0)), n) for n, d in depths.items())
            if not cost > worth - loss:
                return None
            saturated.add(node)
    if not saturated:
        return None
    text = f"there is too little use at {', '.join(sorted(saturated))} for any load of it to pay"
    return case.because("no_demand", text)


def _unwanted(case: Case, part: Characteristic) -> Reason | None:
    capacity = float(part.factors(case.snapshot)[0][0])
    for node, points in part.outputs.items():
        if case.plant.nodes[node].dump or node in part.far_side:
            continue
        room, least = case.room(node, -1), min(points) * capacity
        if room < least - case.slack:
            text = f"{node} cannot take its minimum output of {case.watts(least)}"
            return case.because("no_demand", text)
        if room <= case.slack and node == part.first:
            return case.because("no_demand", f"there is no demand at {node}")
    return None


def _start_too_dear(case: Case, unit: Unit) -> Reason | None:
    if not (fee := _start_fee(case, unit, case.state.duration)):
        return None
    running = np.flatnonzero(case.activity)
    rest = int(running[0]) if len(running) else case.plan.steps
    gains = case.plant.hours * np.cumsum(
        [worth - cost for worth, cost, _ in (_best(case, unit, t) for t in range(rest))]
    )
    # Running on into a start that is planned anyway would cost no further one.
    if not 0 < gains.max() < fee or (len(running) and gains[-1] >= 0):
        return None
    cost, gain = case.money(fee), case.money(gains.max())
    return case.because("start_cost", f"a start costs {cost}, and would save {gain} at most")


def _best(case: Case, unit: Unit, t: int) -> tuple[float, float, float]:
    """Worth, cost and first output at the operating point that gains most for its size."""
    points = []
    for part in unit.parts:
        capacity = float(part.factors(case.snapshot)[0][t])
        for p, output in enumerate(part.points[part.first] * capacity):
            if output > 0:
                rated = {node: float(flows[p]) for node, flows in part.points.items()}
                points.append((*_at(case, unit, part, rated, t), float(output)))
    if not points or np.isnan(points).any():
        return math.nan, math.nan, math.nan
    paying = [point for point in points if point[0] > point[1] + TIE * abs(point[1])]
    if paying:
        return max(paying, key=lambda point: point[0] - point[1])
    return max(points, key=lambda point: (point[0] - point[1]) / point[2])


def _at(
    case: Case, unit: Unit, part: Characteristic, rated: dict[str, float], t: int
) -> tuple[float, float]:
    flows = part.in_weather(rated, case.snapshot, t) if part.is_scaled else rated
    return _value(case, unit, part, flows, t)


def _value(
    case: Case, unit: Unit, part: Characteristic, flows: Mapping[str, float], t: int
) -> tuple[float, float]:
    money = {node: flow * float(case.prices(node)[t]) for node, flow in flows.items() if flow}
    running = unit.cost_per_hour + flows[part.first] * float(case.snapshot.value(part.cost)[t])
    worth = sum(amount for node, amount in money.items() if flows[node] > 0)
    for rule in case.plant.rules.values():
        if isinstance(rule, ChpBonus) and case.name in rule.units:
            worth += flows.get(rule.power, 0.0) * float(case.bonus(rule)[t])
    return worth, running - sum(amount for node, amount in money.items() if flows[node] < 0)
