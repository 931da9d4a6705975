"""The daemon's `FieldLink` over MQTT: `setpoint/<component>`, and the equipment's own topics."""

from collections.abc import Callable, Collection, Mapping

from hubdispatch.adapters.field.mqtt.batch import Batch
from hubdispatch.adapters.field.mqtt.keys import by_topic
from hubdispatch.adapters.field.mqtt.mapped_topics import render
from hubdispatch.adapters.field.mqtt.publisher import MqttPublisher
from hubdispatch.adapters.field.signals import Signal
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.plant_setup import SignalName
from hubdispatch.runtime.ports import Receipt, worst_receipt


class MqttOutputs:
    """A component with mapped signals is confirmed by those, since its equipment follows them."""

    def __init__(
        self,
        publisher: MqttPublisher,
        signals: Mapping[SignalName, Signal],
        now: Callable[[], float | None],
        on_devices: Collection[str] = (),
    ) -> None:
        self._publisher, self._now, self._on_devices = publisher, now, on_devices
        self.topics = by_topic(signals, outbound=True)
        self._setpoints: Mapping[str, Setpoint] | None = None
        self._batch: Batch | None = None
        self._withdrawal: Batch | None = None

    def send(self, setpoints: Mapping[str, Setpoint]) -> dict[str, Receipt]:
        own = self._publisher.root + "setpoint/"
        if setpoints is not self._setpoints and not self._publisher.is_up:
            self.abandon()
            return {}
        if setpoints is not self._setpoints or self._batch is None:
            messages = {own + name: setpoint.encode() for name, setpoint in setpoints.items()}
            end = min((setpoint.valid_until for setpoint in setpoints.values()), default=0)
            messages |= self._mapped(setpoints)
            self._batch = self._publisher.batch(messages, lambda: (self._now() or 0) < end)
            self._setpoints, self._withdrawal = setpoints, None
        by_topic, receipts = self._batch.receipts(), dict[str, Receipt]()
        for topic in self.topics.keys() & by_topic.keys():
            for name in self.topics[topic]:
                receipts[name.owner] = worst_receipt(by_topic[topic], receipts.get(name.owner))
        unmapped = (name for name in setpoints if name not in self._on_devices)
        return {name: by_topic[own + name] for name in unmapped} | receipts

    def withdraw(self) -> bool:
        self._setpoints = self._batch = None
        if not (messages := self._mapped({})):
            return True
        batch = self._withdrawal
        if batch and batch.is_taken:
            return True
        if not (batch and "pending" in batch.receipts().values()):
            self._withdrawal = self._publisher.batch(messages, None)
            self._withdrawal.receipts()
        return False

    def abandon(self) -> None:
        self._setpoints = self._batch = self._withdrawal = None

    def close(self) -> None:
        """The connection is the daemon's publisher, and is closed as that."""
        if self._withdrawal:
            self._withdrawal.wait(2.0)

    def _mapped(self, setpoints: Mapping[str, Setpoint]) -> dict[str, str]:
        payloads = {topic: render(signals, setpoints) for topic, signals in self.topics.items()}
        return {topic: text for topic, text in payloads.items() if text is not None}
