"""Every way that setpoints leave: the plant's topics, the equipment's own, and Modbus."""

import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.field.signals import Wiring
from hubdispatch.adapters.field.values import render
from hubdispatch.runtime.events import Input
from hubdispatch.runtime.messages import Setpoint

if TYPE_CHECKING:
    from hubdispatch.adapters.field.modbus.link import ModbusLink


class Outputs:
    """`close` may come from another thread; nothing is sent after it."""

    def __init__(
        self, connection: Connection, submit: Callable[[Input], object], clock: Callable[[], float]
    ) -> None:
        self._connection, self._submit, self._clock = connection, submit, clock
        self._wiring = Wiring({})
        self._topics = self._wiring.on_topics(outbound=True)
        self._links: list[ModbusLink] = []
        self._valid_until: int | None = None  # of what mapped topics were last told
        self._lock = threading.Lock()
        self._closed = False

    @property
    def has_devices(self) -> bool:
        return bool(self._links)

    def wire(self, wiring: Wiring, step: int) -> None:
        with self._lock:
            same = (wiring.signals, wiring.devices) == (self._wiring.signals, self._wiring.devices)
            if same or self._closed:
                return
            self._wiring, self._topics = wiring, wiring.on_topics(outbound=True)
            for link in self._links:
                link.close()
            self._links = []
            for name in wiring.devices:
                from hubdispatch.adapters.field.modbus.link import ModbusLink  # an extra

                self._links.append(ModbusLink(name, wiring, step, self._submit, self._clock))

    def send(self, setpoints: Mapping[str, Setpoint]) -> set[str]:
        """The components that the setpoints reached."""
        with self._lock:
            if self._closed:
                return set()
            reached = {name for link in self._links for name in link.send(setpoints)}
            for name, setpoint in setpoints.items():
                if self._connection.publish(f"setpoint/{name}", setpoint.encode()):
                    reached.add(name)
            self._publish_mapped(setpoints)
            self._valid_until = max((s.valid_until for s in setpoints.values()), default=None)
            return reached

    def _publish_mapped(self, setpoints: Mapping[str, Setpoint]) -> bool:
        payloads = {topic: render(signals, setpoints) for topic, signals in self._topics.items()}
        publish = self._connection.publish_foreign
        return all(publish(topic, text) for topic, text in payloads.items() if text is not None)

    def tend(self, now: float, *, commanding: bool) -> None:
        """Equipment that cannot read `valid_until` is told when its setpoints have ended."""
        with self._lock:
            if self._valid_until is not None and (not commanding or now >= self._valid_until):
                self._withdraw()

    def _withdraw(self) -> None:
        for link in self._links:
            link.send({})
        self._valid_until = None if self._publish_mapped({}) else 0  # 0: tell them when back

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._valid_until is not None:
                self._withdraw()
            for link in self._links:
                link.close()
