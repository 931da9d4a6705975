"""The daemon's `FieldLink` over MQTT: `setpoint/<component>`, and the equipment's own topics."""

from collections.abc import Callable, Collection, Mapping

from hubdispatch.adapters.field.mqtt.batch import Batch
from hubdispatch.adapters.field.mqtt.keys import by_topic
from hubdispatch.adapters.field.mqtt.mapped_topics import render
from hubdispatch.adapters.field.mqtt.publisher import MqttPublisher
from hubdispatch.adapters.field.signals import Encode, Signal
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
        encode: Encode,
        report: Callable[[SignalName, str | None], None],
        on_devices: Collection[str] = (),
    ) -> None:
        """`report` is told why a signal cannot be written, and when that has passed."""
        self._encode, self._report = encode, report
        self._unfit: dict[SignalName, str] = {}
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
        receipts |= {name.owner: "failed" for name in self._unfit}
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
        self._note_unfit({})
        if self._withdrawal:
            self._withdrawal.wait(2.0)

    def _mapped(self, setpoints: Mapping[str, Setpoint]) -> dict[str, str]:
        outputs = {name: each for signals in self.topics.values() for name, each in signals.items()}
        raws, unfit = {}, {}
        for name, signal in outputs.items():
            try:
                raws[name] = self._encode(name, signal, setpoints.get(name.owner))
            except ValueError as error:
                unfit[name] = str(error)
        # Half a command, like a start without its power, is none.
        owners = {name.owner for name in unfit}
        raws |= {n: self._encode(n, each, None) for n, each in outputs.items() if n.owner in owners}
        self._note_unfit(unfit)
        payloads = {topic: render(signals, raws) for topic, signals in self.topics.items()}
        return {topic: text for topic, text in payloads.items() if text is not None}

    def _note_unfit(self, unfit: dict[SignalName, str]) -> None:
        for name in unfit.keys() | self._unfit.keys():
            if unfit.get(name) != self._unfit.get(name):
                self._report(name, unfit.get(name))
        self._unfit = unfit
