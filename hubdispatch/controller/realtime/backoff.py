"""How far plans keep from their limits, learnt from the errors that the corrector has met."""

from hubdispatch.models.times import DAY, HOUR

_HALF_LIFE = DAY // 2


class FadingPeak:
    """The largest value so far, which counts for less as it ages."""

    def __init__(self, value: float = 0.0) -> None:
        self.value = value
        self._time: int | None = None

    def add(self, time: int, value: float) -> None:
        age = 0 if self._time is None else max(time - self._time, 0)
        self.value, self._time = max(self.value * 0.5 ** (age / _HALF_LIFE), value), time


class EnergyErrors:
    """The most energy by which a network's demand has strayed from one plan, up and down."""

    def __init__(self) -> None:
        self.lacking, self.over = FadingPeak(), FadingPeak()
        self._sum = 0.0

    def new_plan(self) -> None:
        self._sum = 0.0

    def add(self, time: int, deviation: float, seconds: int) -> None:
        self._sum += deviation * seconds / HOUR
        self.lacking.add(time, self._sum)
        self.over.add(time, -self._sum)
