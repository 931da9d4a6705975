"""Corrects forecasts by what the meters of loads and sources say.

correction(lead) = bias × forecast(lead) × exp(−lead / 24 h) + rest × persistence ^ (lead / step)

The *bias* is the share by which the forecast has lately been off, and the *rest* is what that
leaves of the latest error. The *persistence* is learnt from how such rests have carried over.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hubdispatch.controller.alarms import Alarm
from hubdispatch.models.checks import size_of, tolerance
from hubdispatch.models.components.limits import clip
from hubdispatch.models.fields import Value
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import DAY, HOUR
from hubdispatch.models.values import series_values

# In seconds.
_MEMORY, _PRIOR, _FADING = 12 * HOUR, HOUR, DAY  # of the bias
_PERSISTING = HOUR  # until the errors say otherwise
_LASTING, _GROSS_LASTING, _FROZEN = 6 * HOUR, 900, 3 * HOUR
_PRIOR_STEPS, _GROSS_STEPS = 8, 4
# Shares of the forecast.
_BIASED, _UNBIASED, _GROSS = 0.1, 0.07, 0.25
_IMPLAUSIBLE = 10  # times its highest value


@dataclass
class _Errors:
    """Of one load or source. Its powers are positive."""

    value: Value
    is_source: bool
    forecasts: dict[int, Array] = field(default_factory=dict)  # as they came, by the cycle's start
    counted: int = 0  # the end of the last step that was
    # Sums in which the past fades: of errors, forecasts and time; of products of rests; of steps.
    error: float = 0.0
    forecast: float = 0.0
    seconds: float = 0.0
    carried: float = 0.0
    squared: float = 0.0
    steps: float = 0.0
    rest: float = 0.0
    size: float = 0.0  # the highest forecast, which fades too: a horizon may see only the night
    gross: int = 0  # seconds in a row, with the sign of the error
    same: tuple[float, int, float] = (math.nan, 0, 0.0)  # a reading, since when, and the forecast
    fault: str | None = None
    is_biased: bool = False

    @property
    def share(self) -> float:
        return clip(self.error / self.forecast, -1.0, 3.0) if self.forecast > 0 else 0.0

    @property
    def bias(self) -> float:
        return self.share * self.seconds / (self.seconds + _PRIOR)

    def persistence(self, step: int) -> float:
        prior = math.exp(-step / _PERSISTING)
        seen = clip(self.carried / self.squared, 0.0, math.sqrt(prior)) if self.squared else prior
        return prior + (seen - prior) * self.steps / (self.steps + _PRIOR_STEPS)

    def implausible(self, power: float, forecast: Array) -> str | None:
        size = max(self.size, size_of(forecast))
        if power < -0.1 * size - tolerance(0.0) and size:
            return "has the wrong sign"
        if power > _IMPLAUSIBLE * size > 0:
            return f"reads over {_IMPLAUSIBLE} times its forecast; check its unit"
        if not (power or self.is_source) and forecast[0] > _GROSS * size:
            return "reads exactly 0"
        return None

    def count(self, start: int, step: int, power: float) -> None:
        forecasts = self.forecasts[start]
        forecast, follows_on = float(forecasts[0]), self.counted == start
        self.counted = start + step
        self.size = max(self.size * math.exp(-step / _FADING), size_of(forecasts))
        if power != self.same[0]:
            self.same = power, start, forecast
        has_moved = abs(forecast - self.same[2]) > _GROSS * size_of(forecasts)
        is_frozen = (
            power and start - self.same[1] >= max(_FROZEN, _PRIOR_STEPS * step) and has_moved
        )
        was_frozen = self.fault == "is frozen" and self.same[1] != start
        self.fault = "is frozen" if is_frozen or was_frozen else self.implausible(power, forecasts)
        if self.fault:
            self.scale(0.0)
            return
        error, kept = power - forecast, math.exp(-step / _MEMORY)
        error *= abs(error) > tolerance(power)
        self.error, self.forecast = kept * self.error + error, kept * self.forecast + forecast
        # The night and the dawn say little of the share by which the day is off.
        telling = step * (min(forecast / (_GROSS * self.size), 1.0) if self.size else 0.0)
        self.seconds = math.exp(-telling / _MEMORY) * self.seconds + telling
        before, self.rest = self.rest, error - self.bias * forecast
        if follows_on and before:
            self.carried = kept * self.carried + before * self.rest
            self.squared, self.steps = kept * self.squared + before**2, kept * self.steps + 1
        sign = int(np.sign(error)) * (abs(error) > _GROSS * forecast > 0 and not self.is_source)
        self.gross = sign * step + self.gross * (sign * self.gross > 0)
        least = _GROSS if self.is_source else _BIASED
        least *= _UNBIASED / _BIASED if self.is_biased else 1.0
        self.is_biased = abs(self.gross) >= max(_GROSS_LASTING, _GROSS_STEPS * step) or (
            abs(self.share) > least and (self.is_biased or self.seconds >= _LASTING)
        )

    def scale(self, share: float) -> None:
        self.error, self.rest = share * self.error, share * self.rest
        self.is_biased &= share > 0.5

    def note_forecast(self, start: int, step: int, forecast: Array) -> None:
        """A revision that has taken the error in already must not be corrected again."""
        last = max(self.forecasts, default=start)
        if 0 <= (lead := (start - last) // step) < len(self.forecasts.get(last, ())):
            before = float(self.forecasts[last][lead])
            if expected := self.bias * before + self.rest:
                self.scale(clip(1 - (float(forecast[0]) - before) / expected, 0.0, 1.0))
        self.forecasts = {t: f for t, f in self.forecasts.items() if 0 < start - t <= 2 * step}
        self.forecasts[start], self.counted = forecast, min(self.counted, start)

    def _foreseen_change(self, start: int, step: int) -> float:
        """From the step before, by that step's forecast: a revision since then is no change."""
        if (before := self.forecasts.get(start - step)) is None:
            return 0.0
        return float((before[1] if len(before) > 1 else self.forecasts[start][0]) - before[0])

    def correction(self, snapshot: Snapshot, present: float | None, is_earlier: bool) -> Array:
        """`present` is its power in the last minutes."""
        forecast, step = self.forecasts[snapshot.start], snapshot.step
        leads = np.arange(snapshot.steps) + 1 + (snapshot.start - self.counted) / step
        bias, rest = self.bias * forecast * np.exp(-leads * step / _FADING), self.rest
        persistence = self.persistence(step)
        if present is not None and not (self.fault or self.implausible(present, forecast)):
            present += is_earlier * self._foreseen_change(snapshot.start, step)
            rest, leads = present - forecast[0] - bias[0], np.arange(snapshot.steps, dtype=float)
            rest *= abs(rest) > tolerance(present)
        correction = bias + rest * persistence**leads
        if self.is_source:  # a cloud takes a share, and the night leaves nothing
            correction *= np.minimum(forecast / forecast[0], 1.0) if forecast[0] > 0 else 0.0
        return np.maximum(correction, -forecast)


class Feedback:
    """It corrects the series behind each load and source, unless something else reads them too."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._errors: dict[str, _Errors] = {}
        others: list[object] = [plant.rules, plant.carbon]
        for name, component in plant.components.items():
            if (value := component.metered_value) is not None:
                self._errors[name] = _Errors(value, component.supply is not None)
            own = [id(each) for each in series_values([value])]
            others += [each for each in series_values([component]) if id(each) not in own]
        shared = {value.series for value in series_values(others)}
        self._series = {
            name: sorted({each.series for each in series_values(errors.value)} - shared)
            for name, errors in self._errors.items()
        }

    def adopt(self, old: "Feedback") -> None:
        """Goes on from the errors before a reload."""
        for name, errors in old._errors.items():
            if name in self._errors and self._errors[name].value == errors.value:
                self._errors[name] = errors

    def count(self, powers: Iterable[tuple[int, str, float]]) -> None:
        """Takes in the mean powers of finished steps, each with its start and its component."""
        for start, name, power in sorted(powers):
            errors = self._errors.get(name)
            if errors and start in errors.forecasts and start >= errors.counted:
                errors.count(start, self._plant.step, power if errors.is_source else -power)

    def corrected(
        self,
        snapshot: Snapshot,
        present: Mapping[str, float],
        learnt: Collection[str] = (),
        *,
        is_earlier: bool = False,
    ) -> Snapshot:
        """The forecasts of `learnt` series know of past steps.

        `present` has the latest powers, and `is_earlier` says that they are of the step before.
        """
        # By series, the sums for a least-squares fit to the corrections of all that read it.
        products: defaultdict[str, Array | float] = defaultdict(float)
        squares: defaultdict[str, Array | float] = defaultdict(float)
        for name, errors in self._errors.items():
            forecast = np.maximum(snapshot.value(errors.value), 0.0)
            errors.note_forecast(snapshot.start, snapshot.step, forecast)
            if any(series in learnt for series in self._series[name]):
                errors.scale(0.0)
            power = present.get(name)
            if not (self._series[name] and (errors.error or errors.rest or power is not None)):
                continue
            power = power if power is None or errors.is_source else -power
            if (correction := errors.correction(snapshot, power, is_earlier)).any():
                series, slope = _steepest(snapshot, errors.value, self._series[name])
                products[series] += slope * correction
                squares[series] += slope**2
        if not products:
            return snapshot
        values, scenarios = dict(snapshot.series), dict(snapshot.scenarios)
        for series, product in products.items():
            square = np.asarray(squares[series])
            change = product / np.where(square > 1e-4 * square.max(), square, np.inf)
            values[series] = values[series] + change
            if series in scenarios:
                scenarios[series] = scenarios[series] + change
        return replace(snapshot, series=values, scenarios=scenarios)

    def alarms(self) -> Iterator[Alarm]:
        for name, errors in self._errors.items():
            if errors.fault:
                signal = f"telemetry/{name}/power"
                text = f"{signal} {errors.fault}, so it corrects no forecast"
                yield Alarm("meter_faulty", text, name, signal)
            elif errors.is_biased:
                side = "above" if (errors.gross or errors.error) > 0 else "below"
                fate = "plans allow for it" if self._series[name] else "plans cannot allow for it"
                text = f"{name} keeps {side} its forecast; {fate}, but check it and the meter"
                yield Alarm("forecast_biased", text, name)


def _steepest(snapshot: Snapshot, value: Value, names: list[str]) -> tuple[str, Array]:
    """The series that a value depends on most, and the value's slope against it in each step."""
    changes = {}
    for name in names:
        values = snapshot.series[name]
        nudge = 0.05 * size_of(values) or 1.0
        nudged = replace(snapshot, series={**snapshot.series, name: values + nudge})
        changes[name] = nudged.value(value) - snapshot.value(value), nudge
    name = max(changes, key=lambda name: abs(changes[name][0]).sum())
    return name, changes[name][0] / changes[name][1]
