"""The plant file's keys for any device that a `DeviceLink` serves, and for its signals."""

from typing import Self

from pydantic import model_validator

from hubdispatch.adapters.field.signals import Device, DeviceSignal
from hubdispatch.models.fields import Duration


class PolledDevice(Device):
    poll: Duration | None = None  # left out: a quarter of the step, at most the interval or 5 s
    timeout: Duration = 1

    @model_validator(mode="after")
    def _takes_time(self) -> Self:
        if self.poll == 0 or self.timeout == 0:
            raise ValueError("`poll` and `timeout` are 1s or more; raise the one that is 0")
        return self

    def poll_seconds(self, step: int, interval: int | None = None) -> float:
        return self.poll or min(step / 4, interval or step, 5.0)


class PolledSignal(DeviceSignal):
    read_back: bool = True
