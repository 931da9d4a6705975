"""A machine's efficiency, as a factor on that of its curve.

sample = metered input / the curve's input at the metered output
efficiency = 1 / mean of the samples
"""

import math

from hubdispatch.controller.estimation.learning.records import Estimate
from hubdispatch.controller.estimation.learning.samples import (
    Finding,
    extended,
    finding,
    followed,
)
from hubdispatch.models.times import DAY, HOUR

LOWEST, HIGHEST = 0.7, 1.2  # beyond them, a meter or the data sheet is wrong
_LEAST = 0.015  # a smaller difference may be the meters' calibration
_FEWEST = 4  # samples


def with_sample(estimate: Estimate, sample: float, period: int) -> tuple[Estimate, float | None]:
    """The estimate after one more period of steady running; and a finding beyond the bounds."""
    most, recent = max(DAY // period, 24), max(3 * HOUR // period, _FEWEST)
    samples = extended(estimate.samples, sample, most, recent, 2 * _LEAST)
    if len(samples) < max(math.ceil(2 * HOUR / period), _FEWEST):
        return Estimate(estimate.value, samples), None
    intake = finding(samples, _LEAST)
    found = Finding(1 / intake.mean, intake.margin / intake.mean**2)
    if not LOWEST <= found.mean <= HIGHEST:
        is_certain = abs(found.mean - 1) > found.margin
        return Estimate(estimate.value, samples), found.mean if is_certain else None
    value = followed(estimate.value, found, 1.0, _LEAST)
    return Estimate(value and round(value, 3), samples), None
