"""The connections on which the commanding daemon speaks. No other daemon has them open."""

import hashlib
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.batch import Batch, Batches
from hubdispatch.adapters.field.mqtt.client import Connection, Probe
from hubdispatch.adapters.field.mqtt.inbox import Message
from hubdispatch.controller.alarms import Alarm
from hubdispatch.runtime.authority import Authority

_FOREIGN = 60.0  # seconds for which a setpoint of another sender raises an alarm


class CommanderConnection(Connection):
    is_logged = False
    purpose: str

    def __init__(
        self,
        broker: BrokerAddress,
        root: str,
        topics: list[str],
        authority: Authority,
        on_news: Callable[[], None],
        shadow: bool,
    ) -> None:
        super().__init__(broker, root, topics, on_news=on_news)
        self._authority, self._shadow = authority, shadow

    def _new_client(self) -> Client:
        """All of a plant's commanders have one id for it. The broker then cuts off a predecessor
        that is frozen or stalled, and publishes its will before this one is online."""
        if self._shadow or not self._authority.is_heard:  # two unheard ones would take turns
            return super()._new_client()
        name = f"{self.purpose} {self._broker.username} {self.root}"
        digest = hashlib.sha256(name.encode()).hexdigest()
        return Client(CallbackAPIVersion.VERSION2, f"hubdispatch{digest[:12]}")

    def _is_wanted(self) -> bool:
        return self._authority.may_speak()

    def _may_write(self) -> bool:
        return self._authority.may_send()


class _PlanConnection(CommanderConnection):
    """A plan may be large, or over the broker's limit, so nothing else travels with it."""

    purpose, stall = "plans", 15.0


class MqttPublisher(CommanderConnection):
    """The daemon's `Publisher`. It keeps `availability` true, and hears its own setpoints."""

    purpose = "setpoints"
    keep_alive = 3  # so that the broker soon refuses what a stalled link still holds

    def __init__(
        self,
        broker: BrokerAddress,
        subscriber: Connection,
        authority: Authority,
        wake: Callable[[], None],
        *,
        shadow: bool,
    ) -> None:
        root = subscriber.root
        super().__init__(broker, root, ["setpoint/+", "availability"], authority, wake, shadow)
        self._subscriber = subscriber
        self._plans = _PlanConnection(broker, root, [], authority, wake, shadow)
        self._plan: tuple[Probe, int] | None = None  # the last one that left, and its bytes
        self._unsent_plan: str | None = None  # the latest, while its connection is down or busy
        self._lost_plan: int | None = None
        self._batches = Batches(self)
        self._foreign_at: float | None = None
        self._is_leaving = False

    def _new_client(self) -> Client:
        client = super()._new_client()
        client.will_set(self.root + "availability", "offline", qos=1, retain=True)
        return client

    def _ends_quietly(self) -> bool:
        return self._authority.has_given_way

    def _on_up(self) -> None:
        if not self._is_leaving:
            self.publish("availability", "online", retain=True)

    def _take(self, message: Message) -> None:
        topic = message.topic if message.foreign else self.root + message.topic
        if topic == self.root + "availability":
            if message.payload == b"offline":  # a predecessor's will
                self._on_up()
        elif not message.retained:
            own = self._batches.hear(topic, message.payload)
            if not (own or message.foreign or self._shadow):
                self._foreign_at = time.monotonic()
            if any(batch.is_confirmed for batch in own):
                self._notify()

    @property
    def ready(self) -> bool:
        return self.is_up and (self._plans.connections > 0 or self._plans.trouble is not None)

    def open(self) -> None:
        super().open()
        self._plans.open()

    def close(self) -> None:
        self._plans.close()
        with self._lock:  # an orderly disconnect sends no will
            self._is_leaving = True
            self.publish("availability", "offline", retain=True)
        with suppress(TimeoutError):
            self.probe().result(2)
        super().close()

    def publish_plan(self, payload: str, seconds: float) -> None:
        self._unsent_plan, end = payload, time.monotonic() + seconds
        self._review_plan()
        while self._unsent_plan and not self._plans.trouble and time.monotonic() < end:
            time.sleep(0.01)
            self._review_plan()
        with suppress(TimeoutError):
            if self._plan:
                self._plan[0].result(max(end - time.monotonic(), 0.0))

    def _review_plan(self) -> None:
        if self._plan and self._plan[0].done():
            (probe, size), self._plan = self._plan, None
            self._lost_plan = size if probe.result() is None and self.is_up else None
        if not self.is_up:  # a successor may publish a newer one meanwhile
            self._unsent_plan = None
        if (payload := self._unsent_plan) is None or self._plan:
            return
        if self._plans.publish("plan", payload, retain=True):
            self._plan, self._unsent_plan = (self._plans.waking_probe(), len(payload)), None
        elif self._plans.trouble:
            self._lost_plan = len(payload)

    def hear_also(self, topics: Collection[str]) -> None:
        """The equipment's own topics, on which setpoints should come back."""
        self.expect((), topics)

    def batch(self, messages: Mapping[str, str], is_valid: Callable[[], bool] | None) -> Batch:
        """Payloads by whole topic."""
        with self._lock:
            return self._batches.add(messages, is_valid)

    def alarms(self) -> list[Alarm]:
        self._review_plan()
        alarms = [
            Alarm("broker_denies", f"the broker denies {topic}; check its ACL", source=topic)
            for topic in (*self._subscriber.refused, *self.refused)
        ]
        if trouble := self._subscriber.trouble or self.trouble:
            alarms.insert(0, Alarm("broker_lost", f"the broker {trouble}"))
        elif self._lost_plan:
            text = f"the broker has not taken the plan of {self._lost_plan} bytes; setpoints go on"
            alarms.append(Alarm("plan_undelivered", f"{text}. Raise its max_packet_size"))
        if self._foreign_at is not None and time.monotonic() - self._foreign_at < _FOREIGN:
            text = "another program publishes setpoints for this plant; stop it"
            alarms.append(Alarm("foreign_setpoints", text))
        return alarms
