"""Generated loads and sun that leave their series. They depend on the seed and the time alone."""

import math
import zlib

import numpy as np

from hubdispatch.models.series import Array
from hubdispatch.models.times import DAY
from hubdispatch.simulator.dynamics.mismatch import Departure, Noise, Spells


def random_stream(seed: int, name: str, purpose: str) -> np.random.Generator:
    """One for each purpose, so that no key of a mismatch file changes another's draws."""
    return np.random.default_rng([seed, zlib.crc32(f"{name}/{purpose}".encode())])


class Disturbance:
    """true = planned × (1 + bias) × (1 + noise) × (1 − depth in a cloud) + size in a jump"""

    def __init__(self, name: str, departure: Departure, seed: int, sub_step: int) -> None:
        def spells(each: Spells, purpose: str) -> _SpellProcess:
            return _SpellProcess(each, sub_step, random_stream(seed, name, purpose))

        noise, clouds = departure.noise, departure.clouds
        self.factor = 1 + departure.bias
        self._noise = noise and _NoiseProcess(noise, sub_step, random_stream(seed, name, "noise"))
        self._clouds = [(clouds.depth, spells(clouds, "clouds"))] if clouds else []
        self._jumps = [(j.size, spells(j, f"jumps{i}")) for i, j in enumerate(departure.jumps)]

    def draw(self, planned: float, count: int) -> Array:
        """The true values in the next `count` sub-steps. A demand never turns into a supply."""
        values = np.full(count, planned * self.factor)
        if self._noise:
            values *= np.maximum(1 + self._noise.draw(count), 0.0)
        for depth, clouds in self._clouds:
            values *= 1 - depth * clouds.draw(count)
        for size, jumps in self._jumps:
            values += size * jumps.draw(count)
        return np.maximum(values, 0.0) if planned >= 0 else values


class _NoiseProcess:
    """x ← a × x + size × √(1 − a²) × N(0, 1), with a = exp(−sub-step / correlation time)"""

    def __init__(self, noise: Noise, sub_step: int, random: np.random.Generator) -> None:
        self._kept, self._random = math.exp(-sub_step / noise.correlation_time), random
        self._spread = noise.size * math.sqrt(1 - self._kept**2)
        self._value = noise.size * random.normal()

    def draw(self, count: int) -> Array:
        values = self._spread * self._random.normal(size=count)
        for i, shock in enumerate(values.tolist()):
            values[i] = self._value = self._kept * self._value + shock
        return values


class _SpellProcess:
    """Pauses are exponential, with a mean of day / per_day − duration."""

    def __init__(self, spells: Spells, sub_step: int, random: np.random.Generator) -> None:
        self._duration, self._sub_step, self._random = spells.duration, sub_step, random
        self._pause = DAY / spells.per_day - spells.duration
        self._begins = random.exponential(self._pause)  # in seconds from the coming sub-step

    def draw(self, count: int) -> Array:
        """1 in the sub-steps that begin within a spell, and else 0."""
        times, span = self._sub_step * np.arange(count), self._sub_step * count
        values = np.zeros(count)
        while self._begins < span:
            ends = self._begins + self._duration
            values[(times >= self._begins) & (times < ends)] = 1.0
            if ends > span:
                break
            self._begins = ends + self._random.exponential(self._pause)
        self._begins -= span
        return values
