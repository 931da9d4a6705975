"""The daemon's `Field`: a link to each of the plant file's devices, and one over MQTT."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.field.mqtt.inputs import MqttInputs
from hubdispatch.adapters.field.mqtt.keys import TopicSignal, by_topic
from hubdispatch.adapters.field.mqtt.outputs import MqttOutputs
from hubdispatch.adapters.field.mqtt.publisher import MqttPublisher
from hubdispatch.adapters.field.signals import DeviceSetup, DeviceSignal, FieldProtocol, Signal
from hubdispatch.adapters.field.wiring import Wiring
from hubdispatch.runtime.event_queue import EventQueue
from hubdispatch.runtime.plant_setup import PlantSetup, SignalName
from hubdispatch.runtime.ports import FieldLink

_EARLIER = ", as before the reload,"  # in the alarms of a link that only withdraws


class _Route(NamedTuple):
    """What a link writes, and on which device; over MQTT without one."""

    outputs: dict[SignalName, Signal]
    protocol: FieldProtocol | None = None
    device: DeviceSetup[Any, Any] | None = None

    def places(self, name: SignalName) -> list[object]:
        signal = self.outputs[name]
        if isinstance(signal, DeviceSignal) and self.device:
            return signal.places(self.device.device) or [(repr(self.device.device), name)]
        return [(signal.topic, signal.field)] if isinstance(signal, TopicSignal) else []


class FieldLinks:
    """Without `mapped`, it leaves out `signals` and all devices, as a simulation needs."""

    def __init__(
        self,
        subscriber: Connection,
        publisher: MqttPublisher,
        events: EventQueue,
        may_send: Callable[[], bool],
        *,
        mapped: bool,
    ) -> None:
        self._subscriber, self._publisher, self._events = subscriber, publisher, events
        self._may_send, self._mapped = may_send, mapped
        self._routes: dict[FieldLink, _Route] = {}
        self._retired: dict[FieldLink, _Route] = {}
        self.needs_broker = True
        events.sources.append(lambda: self._inputs.receive())

    def connect(
        self, setup: PlantSetup, commanded: Collection[FieldLink]
    ) -> tuple[Sequence[FieldLink], Sequence[FieldLink]]:
        wiring = Wiring(setup.sections if self._mapped else {})
        self._inputs = MqttInputs(self._subscriber, setup, wiring.signals)
        self.needs_broker = not wiring.devices
        routes, before = (
            list(self._routes_of(wiring, setup.plant.step)),
            self._routes | self._retired,
        )
        kept = {
            link: route for link, route in self._routes.items() if route.device and route in routes
        }
        for link in before:
            if link not in kept and (link in self._routes or link in commanded):
                link.close()
        written = {
            place for route in routes for name in route.outputs for place in route.places(name)
        }
        leftovers = (_left_over(before[link], written) for link in commanded if link not in kept)
        self._retired = {self._open(route): route for route in leftovers if route.outputs}
        on_devices = {name.owner for route in routes if route.device for name in route.outputs}
        opened = {
            self._open(route, on_devices): route for route in routes if route not in kept.values()
        }
        self._routes = kept | opened
        self._publisher.hear_also(by_topic(wiring.signals, outbound=True))
        return list(self._routes), list(self._retired)

    def _routes_of(self, wiring: Wiring, step: int) -> Iterator[_Route]:
        for name, protocol in wiring.protocols.items():
            device = wiring.device_setup(name, step)
            device = replace(device, may_send=self._may_send, wake=self._events.wake)
            yield _Route(dict(device.outputs), protocol, device)
        topics = by_topic(wiring.signals, outbound=True).values()
        yield _Route({name: signal for signals in topics for name, signal in signals.items()})

    def _open(self, route: _Route, on_devices: Collection[str] = ()) -> FieldLink:
        if route.protocol and route.device:
            return route.protocol.open_link(route.device, self._events.submit)
        return MqttOutputs(self._publisher, route.outputs, on_devices)


def _left_over(route: _Route, written: Collection[object]) -> _Route:
    """The part of an earlier route that has an `on_expiry`, and that nothing writes any more."""
    outputs = {
        name: signal
        for name, signal in route.outputs.items()
        if signal.on_expiry is not None and not any(p in written for p in route.places(name))
    }
    if device := route.device:
        name = device.name.removesuffix(_EARLIER) + _EARLIER
        device = replace(device, name=name, inputs={}, outputs=outputs)
    return _Route(outputs, route.protocol, device)
