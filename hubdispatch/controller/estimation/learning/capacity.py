"""A machine's capacity, from what it gives when it is told to give nearly all.

The plan never asks for more than the estimate, so a repair would never show. From time to time a
*trial* therefore lets it ask for a little more.
"""

import math
from dataclasses import replace

import numpy as np

from hubdispatch.controller.estimation.learning.records import CapacityEstimate
from hubdispatch.controller.estimation.learning.samples import finding
from hubdispatch.models.series import Array
from hubdispatch.models.times import DAY, HOUR

LOWEST = 0.5  # with less, it does not follow
_NEARLY_ALL = 0.98  # of what the plan may ask for
_LEAST = 0.02  # the smallest shortfall that counts
_FEWEST = 4  # samples
_TRIAL = 0.05  # of its full load: how much more a trial asks for
_TRIAL_AFTER = 3 * DAY  # or after a day at full load


def with_period(
    estimate: CapacityEstimate, told: float, gave: float, now: int, period: int
) -> CapacityEstimate:
    """After a period of steady running. `told` and `gave` are shares of its rated full load."""
    asked = estimate.trial or estimate.value
    if told < _NEARLY_ALL * asked or gave < LOWEST:
        return estimate
    gave /= estimate.gain
    # One that gives what it is told could give all that the plan may ask for.
    sample = gave * asked / told if gave >= _NEARLY_ALL * told else gave
    before = () if estimate.samples is None else estimate.samples
    samples = np.append(before, sample)[-max(6 * HOUR // period, 12) :]
    estimate = replace(estimate, samples=samples, full_seconds=estimate.full_seconds + period)
    if estimate.trial:
        return _after_trial(estimate, estimate.trial, samples, now)
    if len(samples) < max(math.ceil(2 * HOUR / period), _FEWEST):
        return estimate
    found, value = finding(samples, _LEAST), estimate.value
    # Local control turns a machine down at times. A limit shows in nearly all periods.
    is_short = float(np.quantile(samples, 0.8)) < value - _LEAST / 2
    if not (is_short and value - found.mean > _LEAST):
        return replace(estimate, earlier=None)
    if value - found.mean <= found.margin:
        return estimate
    if (earlier := estimate.earlier) and value - found.mean > (earlier - value) / 2:
        # It falls as short of the lower setpoint, so it has met no limit: asking less gives less.
        return CapacityEstimate(earlier, tested=now, gain=estimate.gain * value / earlier)
    lower = round(max(found.mean, LOWEST), 3)
    return CapacityEstimate(lower, tested=now, earlier=value, gain=estimate.gain)


def _after_trial(
    estimate: CapacityEstimate, trial: float, samples: Array, now: int
) -> CapacityEstimate:
    gave, value = float(np.median(samples)), estimate.value
    if len(samples) >= 2 and gave < (value + trial) / 2:
        return CapacityEstimate(value, tested=now, gain=estimate.gain)
    if len(samples) < _FEWEST:
        return estimate
    if gave < trial - _LEAST:
        return CapacityEstimate(round(gave, 3), tested=now, gain=estimate.gain)
    return CapacityEstimate(trial, trial=_next_trial(trial), tested=now, gain=estimate.gain)


def _next_trial(value: float) -> float | None:
    if value >= 1:
        return None
    return 1.0 if value + _TRIAL > 1 - _LEAST else round(value + _TRIAL, 3)


def with_trial(estimate: CapacityEstimate, now: int) -> CapacityEstimate:
    """With a trial, if one is due."""
    is_due = estimate.full_seconds >= DAY or abs(now - estimate.tested) >= _TRIAL_AFTER
    if estimate.value >= 1 or estimate.trial or not is_due:
        return estimate
    return replace(estimate, samples=None, trial=_next_trial(estimate.value), earlier=None)
