"""The latest samples of one quantity, and what they say of it."""

import math
from typing import NamedTuple

import numpy as np

from hubdispatch.models.series import Array

_STRAY = 4.0  # standard deviations from the median


class Finding(NamedTuple):
    mean: float
    margin: float  # the truth lies further from the mean about once in 10,000 times


def finding(samples: Array, resolution: float) -> Finding:
    """The mean without strays. A sample within `resolution` of the median is never one."""
    misses = abs(samples - np.median(samples))
    spread = 1.4826 * float(np.median(misses))  # a standard deviation, were they normal
    kept = samples[misses <= max(_STRAY * spread, resolution)]
    # Few samples can make the spread look small, so the margin is that of all but a tenth.
    count = max(len(kept), math.ceil(0.9 * len(samples)))
    return Finding(float(kept.mean()), _margin(samples[np.argsort(misses)[:count]]))


def _margin(samples: Array) -> float:
    freedom = len(samples) - 1
    if freedom < 1:
        return math.inf
    student = 3.9 + 22 / freedom + 60 / freedom**2  # near the quantile of Student's t
    return student * float(samples.std(ddof=1)) / math.sqrt(len(samples))


def extended(samples: Array | None, sample: float, most: int, recent: int, jump: float) -> Array:
    """With one more. If the `recent` ones differ from the older by over `jump`, those go."""
    samples = np.append(() if samples is None else samples, sample)[-most:]
    if len(samples) >= 2 * recent:
        old, new = samples[:-recent], samples[-recent:]
        difference = abs(float(new.mean() - old.mean()))
        if difference > jump and difference > math.hypot(_margin(new), _margin(old)):
            return new
    return samples


def followed(held: float | None, found: Finding, rated: float, least: float) -> float | None:
    """The estimate after a finding; None while it does not differ from `rated` by over `least`.

    It moves only by more than the samples' scatter explains, so that plans stay as they are.
    """
    if held is None:
        return found.mean if abs(found.mean - rated) > max(least, found.margin) else None
    if abs(found.mean - held) <= max(least / 4, found.margin / 4) or found.margin > 4 * least:
        return held
    return None if abs(found.mean - rated) < 2 / 3 * least else found.mean
