"""Checks each reading: its age, its range, its rate of change, its sign and its unit."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hubdispatch.controller.estimation.tracking import MEASURED, Reading
from hubdispatch.models.estimates import find_networks
from hubdispatch.models.fields import Duration, Number, Positive, Spec, choices_hint
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import HOUR, format_time

CONFIRMATIONS = 3  # readings in a row that make a jump believable
IDLE_SHARE = 0.02  # of its rating: a unit that reads no more than this stands still
_OVERLOAD = 0.5  # shares of a rating or a capacity: a reading may lie this far above it,
_NOISE = 0.1  # this far on the wrong side of zero or beyond its rate,
_DRIFT = 0.02  # and a level may move this far against its power
_UNRATED = 20  # a flow without a rating may be this many times all that its network can take
_BREACH = 5  # a grid may carry this many times its limit, or twice as many its network's size
_INTAKE = 2  # a machine's other flow may be this many times its rating: it grows with wear
_OTHER_UNIT = 100  # a forecast this many times all earlier values is suspect


class Limits(Spec):
    """What a signal's values must keep to. Whatever is left out follows from the plant."""

    min: Number | None = None
    max: Number | None = None
    max_rate: Positive | None = None  # per hour
    max_age: Duration | None = None
    estimate_for: Duration | None = None  # a level, once it is older than `max_age`
    settle: Duration | None = None  # the time that a unit may take to follow a setpoint


def usual_max_age(step: int) -> int:
    return max(2 * step, 900)


def future_problem(time: float, now: float, step: int) -> str | None:
    if time - now <= max(step, 60):
        return None
    return f"its time {format_time(int(time))} lies in the future; set the sender's clock"


class SignalLimits:
    """Limits by signal, such as `telemetry/tank/level` or `forecast/spot`, with their defaults."""

    def __init__(self, step: int, stated: Mapping[str, Limits]) -> None:
        self._stated = stated
        self._defaults = Limits.model_construct(
            max_age=usual_max_age(step), estimate_for=max(8 * step, HOUR), settle=3 * step
        )

    def of(self, signal: str) -> Limits:
        return self._stated.get(signal, self._defaults)

    def seconds(self, name: str, field: str, key: str) -> int:
        stated = getattr(self.of(f"telemetry/{name}/{field}"), key)
        return getattr(self._defaults, key) if stated is None else stated


@dataclass(frozen=True, slots=True)
class _Sample:
    time: int
    value: float
    count: int = 1  # of agreeing readings that lead up to it


class PlausibilityCheck:
    """Passes what is plausible, and says what is wrong with the rest.

    A rate is judged between readings, never against an estimate, so a first reading passes.
    """

    def __init__(self, plant: Plant, limits: SignalLimits) -> None:
        self._plant, self._limits = plant, limits
        self.outlook: Snapshot | None = None  # the latest, for the size of unrated flows
        self._networks = find_networks(plant)
        self._accepted: dict[tuple[str, str], _Sample] = {}
        self._doubted: dict[tuple[str, str], _Sample] = {}
        self._baselines: dict[str, _Sample] = {}  # a store's level when its power last changed sign
        self._scatters: dict[str, tuple[_Sample, float]] = {}  # a store's last level, and its noise
        self._reports_running: set[str] = set()
        self._sizes: dict[str, tuple[Snapshot, float]] = {}  # of each grid's network
        self._flow_ranges: dict[tuple[str, str], tuple[float, float]] = {}

    def forget(self) -> None:
        for samples in (self._accepted, self._doubted, self._baselines, self._scatters):
            samples.clear()

    def reading(self, name: str, reading: Reading, now: float) -> tuple[Reading, list[str]]:
        """The part of a reading that may be used, and the problems."""
        age, stamp = now - reading.time, reading.time
        if problem := future_problem(stamp, now, self._plant.step):
            outage = False if reading.available is False else None  # too grave to lose to a clock
            return Reading(int(now), available=outage, retained=reading.retained), [
                f"refused: {problem}"
            ]
        problems, direction = [], self._direction(name)
        for field in MEASURED:  # being in or out of service does not age
            if (value := getattr(reading, field)) is None:
                continue
            if found := self._problem(name, field, value, stamp, age):
                problems.append(f"refused: {field} {found}")
                reading = replace(reading, **{field: None})  # type: ignore[arg-type]
        if reading.flows:
            reading = self._with_plausible_flows(name, reading, age, problems)
        if reading.level is not None and reading.level < 0:
            reading = replace(reading, level=0.0)
        if self._direction(name) != direction:
            self._baselines.pop(name, None)
        return self._with_running(name, reading), [*problems, *self._against_power(name, reading)]

    def _problem(self, name: str, field: str, value: float, stamp: int, age: float) -> str | None:
        if age > (oldest := self._limits.seconds(name, field, "max_age")):
            return f"from {format_time(stamp)} is over {oldest} s old; send a fresh reading"
        if field == "running":
            return None
        return self._off_range(name, field, value) or self._jump(name, field, stamp, value)

    def _with_plausible_flows(
        self, name: str, reading: Reading, age: float, problems: list[str]
    ) -> Reading:
        """Adds to the `problems`."""
        nodes, sent, flows = self._plant.components[name].nodes, reading.flows or {}, {}
        if unknown := [node for node in sent if node not in nodes]:
            hint = choices_hint(unknown[0], nodes[1:] or nodes)
            problems.append(f"refused: flows: it has no flow at {unknown[0][:100]!r}; {hint}")
        for node in nodes:
            if node not in sent:
                continue
            if found := self._problem(name, f"flow/{node}", sent[node], reading.time, age):
                problems.append(f"refused: flow/{node} {found}")
            else:
                flows[node] = sent[node]
        return reading if len(flows) == len(sent) else replace(reading, flows=flows or None)

    def _with_running(self, name: str, reading: Reading) -> Reading:
        """A machine that reports only its power still has ramps and minimum times to keep."""
        machine = self._plant.components[name].switching
        if reading.running is not None:
            self._reports_running.add(name)
        if reading.power is None or name in self._reports_running or machine is None:
            return reading
        if machine.least <= 2 * IDLE_SHARE * machine.most and machine.has_minimum_times:
            return reading  # it may idle while on, and a stop taken for granted would bar it
        return replace(reading, running=reading.power > IDLE_SHARE * machine.most)

    def _off_range(self, name: str, field: str, value: float) -> str | None:
        stated, (least, most) = self._stated(name, field), self._range(name, field, value)
        least = least if stated.min is None else stated.min
        most = most if stated.max is None else stated.max
        if least <= value <= most:
            return None
        cause = "sign" if least <= -value <= most else "unit"
        return (
            f"{value:g} is outside {least:g} to {most:g}; check its {cause}, or set `min` and "
            f"`max` of the signal telemetry/{name}/{field}"
        )

    def _range(self, name: str, field: str, value: float) -> tuple[float, float]:
        component = self._plant.components[name]
        if field.startswith("flow/"):
            return self._flow_range(name, field.removeprefix("flow/"))
        if field == "power" and component.tariff:
            return self._grid_range(name, value)
        if field == "level":
            low, high = 0.0, component.store.capacity if component.store else math.inf
        else:
            low, high = component.power_range
            if component.switching and component.switching.follows_weather:
                high *= 2  # in mild weather it passes its rating
        size = max((abs(end) for end in (low, high) if abs(end) < math.inf), default=0.0)
        if field == "level" and (held := self._store_size(name)) < math.inf:
            size = held
        return low - size * (_OVERLOAD if low else _NOISE), high + size * _OVERLOAD

    def _grid_range(self, name: str, value: float) -> tuple[float, float]:
        """A grid's limits are terms of a contract: it carries whatever the site draws or gives."""
        low, high = self._plant.components[name].power_range
        if -math.inf < low <= value <= 0 or 0 <= value <= high < math.inf:
            return low, high
        size = rated = self.network_size(name)
        if self.outlook is None:  # the loads are not known yet
            rated = 5 * self._rated_size(name) or math.inf
        least, most = (
            (_UNRATED + _OVERLOAD) * size if end == math.inf else _BREACH * max(end, 2 * rated)
            for end in (-low, high)
        )
        return -least, most

    def _rated_size(self, name: str) -> float:
        components = self._plant.components
        members = self._networks[components[name].nodes[0]].connections
        ends = (abs(end) for member, _ in members for end in components[member].power_range)
        return max((end for end in ends if end < math.inf), default=0.0)

    def _flow_range(self, name: str, node: str) -> tuple[float, float]:
        """The weather and the fuel of a start may leave an end open."""
        if (name, node) not in self._flow_ranges:
            machine = self._plant.components[name]
            ends, rating = machine.flow_range(node), machine.power_range[1]
            size = rating if math.inf in map(abs, ends) else max(map(abs, ends))
            least, most = (
                _UNRATED * size if abs(end) == math.inf else _INTAKE * abs(end) or _NOISE * size
                for end in ends
            )
            self._flow_ranges[name, node] = -least, most
        return self._flow_ranges[name, node]

    def _stated(self, name: str, field: str) -> Limits:
        return self._limits.of(f"telemetry/{name}/{field}")

    def _store_size(self, name: str) -> float:
        """Where a series decides the capacity, the most that is known of it. It may have fallen."""
        store = self._plant.components[name].store
        if store is None or store.capacity < math.inf or self.outlook is None:
            return store.capacity if store else math.inf
        level = self._accepted.get((name, "level"))
        return max(store.during(self.outlook).capacity, level.value if level else 0.0) or math.inf

    def network_size(self, name: str) -> float:
        """The sum of the largest flows at a component's network. Infinite while it is unknown."""
        if (outlook := self.outlook) is None:
            return math.inf
        if name not in self._sizes or self._sizes[name][0] is not outlook:
            components = self._plant.components
            members = self._networks[components[name].nodes[0]].connections
            size = sum(components[n].reach(at, outlook, outlook.states[n]) for n, at in members)
            self._sizes[name] = outlook, size or math.inf
        return self._sizes[name][1]

    def _jump(self, name: str, field: str, time: int, value: float) -> str | None:
        key, sample = (name, field), _Sample(time, value)
        accepted, doubted = self._accepted.get(key), self._doubted.get(key)
        if accepted is not None and time < accepted.time:
            return None  # the tracker ignores it
        if accepted is not None and not self._follows(name, field, accepted, sample):
            if doubted is not None and self._follows(name, field, doubted, sample):
                sample = _Sample(time, value, doubted.count + (time > doubted.time))
            if sample.count < CONFIRMATIONS:
                self._doubted[key] = sample
                return (
                    f"jumps from {accepted.value:g} to {value:g} in {time - accepted.time} s; "
                    f"it is believed once {CONFIRMATIONS} readings in a row agree"
                )
            self._baselines.pop(name, None)
        self._accepted[key] = sample
        self._doubted.pop(key, None)
        return None

    def _follows(self, name: str, field: str, before: _Sample, after: _Sample) -> bool:
        hours, change = max(after.time - before.time, 1) / HOUR, after.value - before.value
        component, rate = self._plant.components[name], self._stated(name, field).max_rate
        if rate is not None:
            return abs(change) <= rate * hours
        if field != "level" or (store := component.store) is None:
            return True
        if (size := self._store_size(name)) == math.inf:
            return True
        charge, discharge = component.power_range
        leak = store.loss_per_hour * size
        rate = -charge if change > 0 else discharge / store.discharge_efficiency + leak
        # Without a rating, a store may fill or empty within a step.
        rate = size / self._plant.hours if rate == math.inf else rate
        return abs(change) <= rate * hours + _NOISE * size

    def _direction(self, name: str) -> float:
        power = self._accepted.get((name, "power"))
        return 0.0 if power is None else float(np.sign(power.value))

    def _against_power(self, name: str, reading: Reading) -> Iterator[str]:
        store, direction = self._plant.components[name].store, self._direction(name)
        if reading.level is None or not direction or store is None:
            return
        if reading.time - self._accepted[name, "power"].time > self._plant.step:
            self._baselines.pop(name, None)
            return
        baseline = self._baselines.setdefault(name, _Sample(reading.time, reading.level))
        kept = store.retention(max(reading.time - baseline.time, 0) / HOUR)
        against = direction * (reading.level - baseline.value * (kept if direction < 0 else 1))
        noise = self._level_noise(name, reading.time, reading.level)
        if against > _DRIFT * self._store_size(name) + 5 * noise:
            yield (
                f"doubted: level {'rises' if direction > 0 else 'falls'} against its power; "
                "check the sign of power, which is negative while charging"
            )
        elif against < 0:
            self._baselines[name] = _Sample(reading.time, reading.level)

    def _level_noise(self, name: str, time: int, level: float) -> float:
        """The mean by which a level's change differs from its power's, whatever their signs."""
        last, noise = self._scatters.get(name) or (_Sample(time, level, 0), 0.0)
        seconds, count = time - last.time, last.count
        if 0 < seconds <= self._plant.step:
            moved = abs(self._accepted[name, "power"].value) * seconds / HOUR
            count = min(count + 1, 32)
            noise += (abs(abs(level - last.value) - moved) - noise) / count
        self._scatters[name] = _Sample(time, level, count), noise
        return noise

    def forecast(self, name: str, forecast: Series, known: Series) -> list[str]:
        """Warnings that do not stop its use. A forecast outside stated limits is a `ValueError`."""
        values = forecast.values[~np.isnan(forecast.values)]
        stated = self._limits.of(f"forecast/{name}")
        if not values.size:
            raise ValueError("it holds no value")
        low, high = float(values.min()), float(values.max())
        least = -1e12 if stated.min is None else stated.min
        most = 1e12 if stated.max is None else stated.max
        if low < least or high > most:
            worst = low if low < least else high
            raise ValueError(f"{worst:g} is outside {least:g} to {most:g}; check its unit and sign")
        doubts, size = [], max(-low, high)
        before = float(np.nanmax(abs(known.values), initial=0.0))
        if stated.max is None and size > _OTHER_UNIT * before > 0:
            doubts.append(f"doubted: {size:g} after at most {before:g} so far; check its unit")
        if stated.min is None and high <= 0 > low and self._is_demand(name):
            doubts.append("doubted: the demand is negative throughout; check its sign")
        return doubts

    def _is_demand(self, series: str) -> bool:
        demands = (c.demand_series for c in self._plant.components.values() if not c.takes_commands)
        return any(d and d.series == series and d.scale > 0 for d in demands)
