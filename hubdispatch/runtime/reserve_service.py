"""Reads the activation signals from the process image, and says when setpoints have to follow."""

from collections.abc import Mapping

from hubdispatch.controller.reserve.activation import Activations, Signals, with_calls
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.runtime.process_image import ProcessImage


class ReserveService:
    def __init__(self, image: ProcessImage) -> None:
        self._image, self._plant = image, image.plant
        self.activations = Activations(image.plant)
        self._calls: Mapping[str, float] = {}  # that the last setpoints were for
        self._owes_plan = False  # an activation has ended since the last one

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
        return self._owes_plan or self._has_changed(now) or self._has_ended(now)

    def _has_changed(self, now: float) -> bool:
        return self.activations.calls(self._signals(now), int(now)) != self._calls

    def _has_ended(self, now: float) -> bool:
        return self.activations.has_ended(self._signals(now), int(now))

    def needs_plan(self, now: float) -> bool:
        """After an activation. Equipment first gets its end, so that it waits for no solve."""
        goes_first = self._has_changed(now) and not self._image.clock.may_jump
        return self._owes_plan or (self._has_ended(now) and not goes_first)

    def told(self, snapshot: Snapshot, now: float) -> Snapshot:
        """For a new plan."""
        self._owes_plan = False
        snapshot = self.activations.told(snapshot, self._signals(now), int(now))
        self._calls = {name: each.called for name, each in snapshot.reserves.items() if each.called}
        return snapshot

    def called(self, snapshot: Snapshot, now: float) -> Snapshot:
        """For the plan in force."""
        self._owes_plan = self._has_ended(now)
        self._calls = self.activations.look(self._signals(now), int(now))
        return with_calls(snapshot, self._calls)
