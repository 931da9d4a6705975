"""The daemon's `Field`: a link to each of the plant file's devices, and one over MQTT."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from hubdispatch.adapters.field.conversions import Conversions
from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.field.mqtt.inputs import MqttInputs
from hubdispatch.adapters.field.mqtt.keys import TopicSignal, by_topic
from hubdispatch.adapters.field.mqtt.outputs import MqttOutputs
from hubdispatch.adapters.field.mqtt.publisher import MqttPublisher
from hubdispatch.adapters.field.signals import DeviceSetup, DeviceSignal, FieldProtocol, Raw, Signal
from hubdispatch.adapters.field.wiring import Wiring, place_of
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.runtime.event_queue import EventQueue
from hubdispatch.runtime.events import Event, Sample, Samples, SetAlarm
from hubdispatch.runtime.messages import Setpoint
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

    def outside(self, places: Collection[object]) -> dict[SignalName, Signal]:
        """The outputs that write to none of the places."""
        outputs = self.outputs.items()
        return {n: signal for n, signal in outputs if not any(p in places for p in self.places(n))}


class FieldLinks:
    """Without `mapped`, it leaves out `signals` and all devices, as a simulation needs."""

    def __init__(
        self,
        subscriber: Connection,
        publisher: MqttPublisher,
        events: EventQueue,
        may_send: Callable[[], bool],
        now: Callable[[], float | None],
        *,
        mapped: bool,
    ) -> None:
        self._subscriber, self._publisher, self._events = subscriber, publisher, events
        self._may_send, self._now, self._mapped = may_send, now, mapped
        self._routes: dict[FieldLink, _Route] = {}
        self._retired: dict[FieldLink, _Route] = {}
        self._locators: dict[str, Callable[[SignalName | None], str]] = {}
        self._conversions: Conversions | None = None
        self._elsewhere: dict[SignalName, dict[SignalName, Signal]] = {}
        self.needs_broker = True
        self.outlook: Snapshot | None = None
        events.sources.append(lambda: map(self._joined, self._inputs.receive()))

    def connect(
        self, setup: PlantSetup, commanded: Collection[FieldLink]
    ) -> tuple[Sequence[FieldLink], Sequence[FieldLink]]:
        wiring = Wiring(setup.sections if self._mapped else {})
        self._setup = setup
        if self._conversions:
            self._conversions.reload(wiring, setup.plant)
        else:
            self._conversions = Conversions(wiring, setup.plant)
        self._inputs = MqttInputs(self._subscriber, setup, wiring.points)
        self.needs_broker = not wiring.devices
        routes = list(self._routes_of(wiring))
        self._elsewhere = _on_other_links(routes)
        before = self._routes | self._retired
        kept = {
            link: route for link, route in self._routes.items() if route.device and route in routes
        }
        for link in before:
            if link not in kept and (link in self._routes or link in commanded):
                link.close()
        written = {
            place for route in routes for name in route.outputs for place in route.places(name)
        }
        given_up = [before[link] for link in commanded if link not in kept]
        leftovers = (_left_over(route, written) for route in given_up)
        self._retired = {self._open(route): route for route in leftovers if route.outputs}
        self._report_unwithdrawn(given_up, written)
        on_devices = {name.owner for route in routes if route.device for name in route.outputs}
        opened = {
            self._open(route, on_devices): route for route in routes if route not in kept.values()
        }
        self._routes = kept | opened
        outputs = (route.outputs for route in (*routes, *self._retired.values()))
        self._publisher.hear_also({t for each in outputs for t in by_topic(each, outbound=True)})
        return list(self._routes), list(self._retired)

    def _report_unwithdrawn(self, routes: list[_Route], written: Collection[object]) -> None:
        outputs = (each for route in routes for each in route.outside(written).items())
        names = ", ".join(str(name) for name, signal in outputs if signal.on_expiry is None)
        text = f"no longer writes {names}; without `on_expiry` the last value stays, so reset it"
        self._events.submit(SetAlarm("setpoint_left", "the reload", text if names else None))

    def _routes_of(self, wiring: Wiring) -> Iterator[_Route]:
        for name, protocol in wiring.protocols.items():
            # A link that outlasts a reload follows the new file through these methods.
            locate = self._locators.setdefault(name, partial(self._locate, name))
            device = replace(
                wiring.device_setup(name, self._setup), encode=self._encode, locate=locate
            )
            device = replace(device, may_send=self._may_send, wake=self._events.wake)
            yield _Route(dict(device.outputs), protocol, device)
        topics = by_topic(wiring.points, outbound=True).values()
        yield _Route({name: signal for signals in topics for name, signal in signals.items()})

    def _open(self, route: _Route, on_devices: Collection[str] = ()) -> FieldLink:
        if route.protocol and route.device:
            return route.protocol.open_link(route.device, self._submit)
        return MqttOutputs(
            self._publisher, route.outputs, self._now, self._encode, self._report_unfit, on_devices
        )

    def _locate(self, device: str, name: SignalName | None) -> str:
        return place_of(self._setup, device, name)

    def _encode(self, name: SignalName, signal: Signal, setpoint: Setpoint | None) -> Raw | None:
        """Half a command, like a start without its power, is none, also across links."""
        assert self._conversions
        self._conversions.outlook = self.outlook
        for other, point in self._elsewhere.get(name, {}).items() if setpoint else ():
            try:
                self._conversions.encode(other, point, setpoint)
            except ValueError as error:
                raise ValueError(f"it is withheld along with {other}: {error}") from None
        return self._conversions.encode(name, signal, setpoint)

    def _report_unfit(self, name: SignalName, text: str | None) -> None:
        text = text and f"{text} ({self._locate('', name)})"
        self._events.submit(SetAlarm("signal_failed", f"{name}:", text, name.owner))

    def _submit(self, event: Event) -> object:
        if isinstance(event, Sample) and event.name.part:
            event = Samples(str(event.name), (event,))
        return self._events.submit(self._joined(event))

    def _joined(self, event: Event) -> Event:
        """With the samples of whole signals in place of those of their points."""
        if not isinstance(event, Samples):
            return event
        assert self._conversions
        samples, problems = self._conversions.inbound(event.samples, self._now() or 0)
        return Samples(event.source, tuple(samples), (*event.problems, *problems))


def _on_other_links(routes: Sequence[_Route]) -> dict[SignalName, dict[SignalName, Signal]]:
    """For each output, those of the same component that another link writes."""
    owned: defaultdict[str, dict[SignalName, Signal]] = defaultdict(dict)
    for route in routes:
        for name, signal in route.outputs.items():
            owned[name.owner][name] = signal
    return {
        name: {other: s for other, s in owned[name.owner].items() if other not in route.outputs}
        for route in routes
        for name in route.outputs
    }


def _left_over(route: _Route, written: Collection[object]) -> _Route:
    """The part of an earlier route that has an `on_expiry`, and that nothing writes any more."""
    outputs = {n: s for n, s in route.outside(written).items() if s.on_expiry is not None}
    if device := route.device:
        name = device.name.removesuffix(_EARLIER) + _EARLIER
        device = replace(device, name=name, inputs={}, outputs=outputs)
    return _Route(outputs, route.protocol, device)
