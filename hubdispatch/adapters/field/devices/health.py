"""Tells a fault of the whole device from that of one signal, and notices a slow device."""

from collections import deque
from statistics import median

from hubdispatch.adapters.field.devices.connection import RequestError
from hubdispatch.adapters.field.devices.requests import Request

_REPLIES_TIMED = 9
_FAST_AGAIN = 0.8  # of a step, so that the alarm does not come and go at the limit
_HABITUAL_CLOSES = 3


class Health:
    """A request without an answer is a `suspect` until the next one shows whose fault it is."""

    def __init__(self, step: int, poll: float, requests_per_step: int) -> None:
        self._step, self._poll, self._requests = step, poll, requests_per_step
        self.outage: RequestError | None = None
        self.suspect: Request | None = None
        self.slowness: str | None = None
        self._reply_times: deque[float] = deque(maxlen=_REPLIES_TIMED)
        self._early_closes = 0

    def note(self, request: Request, error: RequestError | None, began: float, now: float) -> bool:
        """Takes a request's outcome. True if the device may have lost what was written.

        A fault that only repeats itself is no sign of that.
        """
        before = request.error
        is_new = error is not None and (before is None or before.kind != error.kind)
        if error is None or error.kind == "refused":
            self.outage = self.suspect = None
            request.error, request.is_unanswered, request.answered_at = error, False, now
            self._time_reply(now - began)
            return is_new
        if self.outage or self.suspect or error.kind == "unconnected":
            self.begin_outage(error)
            return True
        if not request.is_unanswered:
            self.suspect = request
        request.error, request.is_unanswered = error, True
        return is_new

    def begin_outage(self, error: RequestError) -> None:
        if self.suspect:
            self.suspect.error, self.suspect.is_unanswered = None, False
        self.outage, self.suspect, self.slowness = error, None, None
        self._reply_times.clear()

    def note_close(self, age: float) -> bool:
        """True if the device may have rebooted. Some close every connection that is idle."""
        self._early_closes = self._early_closes + 1 if age < 2 * self._poll else 0
        return self._early_closes <= _HABITUAL_CLOSES

    def _time_reply(self, seconds: float) -> None:
        self._reply_times.append(seconds)
        if len(self._reply_times) <= _REPLIES_TIMED // 2:
            return
        usual = median(self._reply_times)
        needed = usual * self._requests
        if needed < _FAST_AGAIN * self._step:
            self.slowness = None
        elif needed > self._step and not self.slowness:
            self.slowness = (
                f"is too slow for the step of {self._step} s: its {self._requests} requests take "
                f"{needed:.1f} s, at {usual:.2g} s each; lengthen `step`, map fewer signals or "
                "set `read_back: false`"
            )
