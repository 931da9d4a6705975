"""Reads the activation signals from the process image, and says when setpoints have to follow."""

from collections.abc import Mapping

import numpy as np

from hubdispatch.controller.reserve.activation import (
    Activations,
    Signals,
    with_calls,
    with_shifted_positions,
)
from hubdispatch.models.plan import Plan
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.runtime.process_image import ProcessImage


class ReserveService:
    def __init__(self, image: ProcessImage) -> None:
        self._image, self._plant = image, image.plant
        self.activations = Activations(image.plant)
        self._calls: Mapping[str, float] = {}  # that the last setpoints were for

    def _signals(self, now: float) -> Signals:
        """Up to `now`: what a file holds of the time after is not known yet."""
        signals, live = {}, self._image.forecasts.live
        for name, kept in self._plant.activation_series.items():
            span = int(now) - kept, int(now) + 1
            signals[name] = (
                self._plant.series[name].between(*span).overlaid(live[name].between(*span))
            )
        return signals

    def has_news(self, now: float) -> bool:
        signals = self._signals(now)
        calls = self.activations.calls(signals, int(now))
        return calls != self._calls or self.activations.has_ended(signals, int(now))

    def needs_plan(self, now: float) -> bool:
        return self.activations.has_ended(self._signals(now), int(now))

    def told(self, snapshot: Snapshot, now: float) -> Snapshot:
        """For a new plan."""
        snapshot = self.activations.told(snapshot, self._signals(now), int(now))
        self._calls = {name: each.called for name, each in snapshot.reserves.items() if each.called}
        return snapshot

    def called(self, snapshot: Snapshot, now: float) -> Snapshot:
        """For the plan in force."""
        self._calls = self.activations.look(self._signals(now), int(now))
        return with_calls(snapshot, self._calls)

    def to_hold(self, snapshot: Snapshot, plan: Plan, now: float) -> Snapshot:
        """With the positions that a corrector is to hold: a call is taken to last the step."""
        rest, signals = np.array([int(now), max(snapshot.start + snapshot.step, int(now) + 1)]), {}
        for name, past in self._signals(now).items():
            signals[name] = past.overlaid(Series(rest, np.nan_to_num(past.at(rest[:1]))))
        amounts = {name: holding.amount[:1] for name, holding in plan.schedule.reserves.items()}
        return with_shifted_positions(self._plant, snapshot, signals, amounts)
