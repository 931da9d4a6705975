"""Learns one machine, period by period."""

from collections import deque
from dataclasses import replace

from hubdispatch.controller.estimation.learning import capacity, efficiency
from hubdispatch.controller.estimation.learning.meter_pair import Comparison, MeterPair
from hubdispatch.controller.estimation.learning.periods import Period, Tally
from hubdispatch.controller.estimation.learning.power_meter import PowerMeter
from hubdispatch.controller.estimation.learning.records import CapacityEstimate, Estimate, Learnt
from hubdispatch.controller.estimation.learning.suspicion import Suspicion
from hubdispatch.controller.estimation.reading_checks import IDLE_SHARE
from hubdispatch.models.components.base import Component
from hubdispatch.models.components.characteristic import Characteristic
from hubdispatch.models.components.rated_curves import further_controls, rated_curves
from hubdispatch.models.learnt import LearntFactors
from hubdispatch.models.snapshot import Snapshot

_STEADY = 0.15  # the most that a flow may change in a quarter-hour, as a share of itself
_UNDONE = 16  # periods; a meter may have been faulty for so long before it is found out


class MachineStudy:
    def __init__(self, name: str, machine: Component) -> None:
        self._name, self._nodes, self._curves = name, machine.nodes, rated_curves(machine)
        self._controls = further_controls(machine)
        self.suspicion = Suspicion()
        self._pairs: dict[str, MeterPair] = {}  # by node
        self._power = PowerMeter(
            self.suspicion, machine.switching.start_delay if machine.switching else 0
        )
        self._records: deque[Learnt] = deque(maxlen=_UNDONE)  # before each of the last periods

    def forget(self) -> None:
        """Its record has been replaced, so the earlier ones must not come back."""
        self._records.clear()

    def review(self, learnt: Learnt, period: Period, before: Period | None) -> Learnt:
        name, curve = self._name, self._curve_in(period)
        self._records.append(learnt)
        rating = max(each.span[1] for each in self._curves.values())
        for field in ("power", *(f"flow/{node}" for node in self._nodes)):
            self.suspicion.note_arrivals(period, name, field, IDLE_SHARE * rating)
        power = period.readings.get((name, "power"))
        earlier = before.readings.get((name, "power")) if before else None
        if power and earlier and before and curve and period.outlook:
            learnt = self._compared(learnt, curve, period, before, period.outlook)
        else:
            self._power.interrupt()
            for pair in self._pairs.values():
                pair.interrupt()
        learnt = self._without_faults(learnt)
        if learnt.capacity:
            learnt = replace(learnt, capacity=capacity.with_trial(learnt.capacity, period.end))
        return learnt

    def _curve_in(self, period: Period) -> Characteristic | None:
        """A meter does not say which mode a machine is in, so the setpoints have to."""
        if None in self._curves:
            return self._curves[None]
        modes = period.modes.get(self._name, ())
        if period.is_withdrawn or len(modes) != 1:
            return None
        return self._curves.get(next(iter(modes)))

    def _compared(
        self, learnt: Learnt, curve: Characteristic, period: Period, before: Period, now: Snapshot
    ) -> Learnt:
        name, seconds = self._name, period.end - period.start
        power, earlier = period.readings[name, "power"], before.readings[name, "power"]
        rating = curve.span[1] * float(curve.factors(now)[0][0])  # in this weather
        if not rating:
            return learnt
        told, limit = period.setpoints(name), min(_STEADY * max(seconds / 900, 1), 0.4)
        idle = max(power.high, earlier.last) <= IDLE_SHARE * rating
        runs = min(power.low, earlier.last) > IDLE_SHARE * rating
        is_level = _change(power, earlier) <= limit * power.mean
        is_steady = runs and is_level and curve is self._curve_in(before)
        running = period.readings.get((name, "running"))
        self._power.check(power, earlier, told, bool(running and running.low), rating)
        share = learnt.capacity.value if learnt.capacity else 1.0
        worn = curve.scaled_by(LearntFactors(capacity=share))
        flows = {n: t for n in curve.points if (t := period.readings.get((name, f"flow/{n}")))}
        flows.pop(curve.first, None)
        for node in self._pairs.keys() - flows.keys():
            self._pairs[node].interrupt()
        if flows and all(n in flows for n in self._controls):
            others = {node: tally.mean for node, tally in flows.items()}
            full, expected = (_flows_at(worn, p, others, now) for p in (rating, power.mean))
            ordered = _flows_at(worn, told.mean, others, now) if told else None
            for node, flow in flows.items():
                size, last = full[node], before.readings.get((name, f"flow/{node}"))
                if not size or node in self._controls:
                    continue
                seen = Comparison(
                    power,
                    flow,
                    told,
                    metered=flow.mean / size,
                    expected=expected[node] / size,
                    ordered=ordered[node] / size if ordered else None,
                    rating=rating,
                    size=size,
                )
                pair = self._pairs.setdefault(node, MeterPair(f"flow/{node}", self.suspicion))
                # Measured against the flow itself, high readings would pass more often.
                most = limit * abs(expected[node])
                steady = is_steady, runs and last is not None and _change(flow, last) <= most
                sample = pair.sample(seen, steady, idle)
                if sample and node == _fuel_of(curve):
                    learnt = self._with_efficiency(learnt, f"flow/{node}", sample, seconds)
        was_told = before.setpoints(name)
        is_believed = not self.suspicion.is_doubted("power")
        if is_steady and is_believed and told and was_told and was_told.last >= 0.9 * told.low:
            shares = told.low / rating, power.mean / rating
            estimate = learnt.capacity or CapacityEstimate()
            after = capacity.with_period(estimate, *shares, period.end, seconds)
            learnt = learnt if after is estimate else replace(learnt, capacity=after)
        return learnt

    def _with_efficiency(self, learnt: Learnt, field: str, sample: float, seconds: int) -> Learnt:
        if self.suspicion.is_doubted("power", field):
            return learnt
        estimate, beyond = efficiency.with_sample(learnt.efficiency or Estimate(), sample, seconds)
        text = beyond and (
            f"says that the machine gives {100 * beyond:.0f} % of what its curve does for its "
            "input, which is beyond all wear; check the meters and the curve"
        )
        self.suspicion.note(field, "beyond_wear", text or None)
        return replace(learnt, efficiency=estimate)

    def _without_faults(self, learnt: Learnt) -> Learnt:
        """Takes back what a faulty meter has taught, and holds that for as long as it is faulty."""
        fuels = (f"flow/{_fuel_of(curve)}" for curve in self._curves.values())
        oldest = self._records[0]
        if self._power.is_stuck or self.suspicion.is_faulty("power"):
            learnt = replace(learnt, capacity=oldest.capacity)
            self._restate(capacity=oldest.capacity)
        if self.suspicion.is_faulty("power", *fuels, but="beyond_wear"):
            learnt = replace(learnt, efficiency=oldest.efficiency)
            self._restate(efficiency=oldest.efficiency)
        return learnt

    def _restate(self, **estimates: Estimate | CapacityEstimate | None) -> None:
        records = [replace(record, **estimates) for record in self._records]  # type: ignore[arg-type]
        self._records = deque(records, maxlen=_UNDONE)


def _change(now: Tally, before: Tally) -> float:
    """From a period's start to its end. What a lag holds back grows with it."""
    return abs(now.last - before.last)


def _fuel_of(curve: Characteristic) -> str | None:
    """Its largest input, but for a heat pump's source."""
    inputs = [node for node in curve.inputs if node not in curve.far_side]
    return max(inputs, key=lambda node: max(curve.inputs[node]), default=None)


def _flows_at(
    curve: Characteristic, power: float, others: dict[str, float], now: Snapshot
) -> dict[str, float]:
    """By the curve, in the first step's weather. Beyond its ends, all flows are in proportion."""
    outputs, inputs = (float(factor[0]) for factor in curve.factors(now))
    rated = {n: flow / (inputs if n in curve.inputs else outputs) for n, flow in others.items()}
    output = power / outputs
    within = min(max(output, curve.span[0]), curve.span[1])
    flows = curve.in_weather(curve.at(within, rated), now, 0)
    return {node: flow * output / within if within else flow for node, flow in flows.items()}
