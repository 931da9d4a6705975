"""A connection to the broker. It reconnects by itself, and queues nothing while it is down."""

import logging
import secrets
import socket
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.inbox import Inbox, Message

log = logging.getLogger(__name__)

SETTLING_SECONDS = 0.5  # for retained messages to arrive after subscribing


class Connection:
    """Topics are given below `root`. With `announce`, it keeps `availability` true.

    All is sent at QoS 0: paho would hold anything higher through an outage and deliver it stale.
    Callbacks only fill the inbox, because an exception in one would end paho's thread.
    """

    def __init__(
        self,
        broker: BrokerAddress,
        root: str,
        topics: Sequence[str],
        *,
        announce: bool = False,
        on_message: Callable[[], None] = lambda: None,
    ) -> None:
        self._broker, self._root, self._topics, self._announce = broker, root, topics, announce
        self._inbox, self._notify = Inbox(), on_message
        self._foreign: frozenset[str] = frozenset()
        self._requested: list[str] = []
        self.refused: tuple[str, ...] = ()  # the subscriptions that the broker denies
        self._news = threading.Event()
        self._subscribed_at: float | None = None
        self.trouble: str | None = None  # why it is down
        self._sending = threading.Lock()
        self.closed = False
        self.connections = 0  # how often it has come up

        # Two clients with one id would evict each other for ever.
        client = self._client = Client(
            CallbackAPIVersion.VERSION2, f"hubdispatch{secrets.token_hex(6)}"
        )
        client.suppress_exceptions = True
        client.reconnect_delay_set(1, 2)
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        if announce:
            client.will_set(root + "availability", "offline", qos=1, retain=True)
        client.on_socket_open = self._on_socket_open
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_subscribe = self._on_subscribe
        client.on_disconnect = self._on_disconnect
        client.on_message = self._on_message

    def expect(self, known: Collection[str], foreign: Collection[str] = ()) -> None:
        """Names the topics below the root that get a queue each, and whole topics to hear too."""
        self._inbox.known = frozenset((*known, *foreign))
        before, self._foreign = self._foreign, frozenset(foreign)
        if self._client.is_connected() and before != self._foreign:
            if dropped := list(before - self._foreign):
                self._client.unsubscribe(dropped)
            self._subscribe()

    def open(self) -> None:
        self._client.connect_async(self._broker.host, self._broker.port, keepalive=15)
        self._client.loop_start()

    def close(self) -> None:
        """Returns promptly: paho's thread may be stuck in a connect, so it is left to end alone."""
        with self._sending:
            self.closed = True
        if self._announce and self._client.is_connected():  # a clean disconnect sends no will
            with suppress(RuntimeError, ValueError):
                sent = self._client.publish(self._root + "availability", "offline", 1, retain=True)
                sent.wait_for_publish(2)
        self._client.disconnect()
        self._news.set()

    @property
    def ready(self) -> bool:
        """Connected, and retained messages have had their time to arrive."""
        since = self._subscribed_at
        return since is not None and time.monotonic() - since >= SETTLING_SECONDS

    def publish(self, topic: str, payload: str, *, retain: bool = False) -> bool:
        """Sends now or never; says which."""
        return self.publish_foreign(self._root + topic, payload, retain=retain)

    def publish_foreign(self, topic: str, payload: str, *, retain: bool = False) -> bool:
        """As `publish`, on a whole topic."""
        with self._sending:
            if self.closed or not self._client.is_connected():
                return False
            sent = self._client.publish(topic, payload, retain=retain)
        return sent.rc == MQTTErrorCode.MQTT_ERR_SUCCESS

    def receive(self, timeout: float) -> Iterator[Message]:
        """What has arrived, after waiting for a message, `close` or the time-out.

        What the caller does not take stays for the next call.
        """
        if not self._inbox:
            self._news.wait(timeout if self.ready else min(timeout, 0.1))
        self._news.clear()
        return self._inbox.take()

    def _report(self, trouble: str) -> None:
        if trouble != self.trouble and not self.closed:
            log.warning("the broker at %s %s; waiting for it", self._broker, trouble)
        self.trouble = trouble

    def _on_socket_open(self, _client: Client, _data: Any, opened: Any) -> None:
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        if reason.is_failure:
            self._report(f"refuses the connection: {reason}")
            return
        log.info("connected to the broker at %s", self._broker)
        self.trouble = None
        self._subscribe()
        if self._announce:
            self.publish("availability", "online", retain=True)

    def _subscribe(self) -> None:
        self._requested = [*(self._root + topic for topic in self._topics), *sorted(self._foreign)]
        self._client.subscribe([(topic, 0) for topic in self._requested])

    def _on_connect_fail(self, _client: Client, _data: Any) -> None:
        self._report(f"cannot be reached: {sys.exc_info()[1]}")

    def _on_subscribe(self, _client: Client, _data: Any, _id: int, reasons: Any, _: Any) -> None:
        answers = zip(self._requested, reasons, strict=False)
        self.refused = tuple(topic for topic, reason in answers if reason.is_failure)
        self._subscribed_at = time.monotonic()
        self.connections += 1

    def _on_disconnect(self, _client: Client, _data: Any, _flags: Any, _why: Any, _: Any) -> None:
        was_up, self._subscribed_at = self._subscribed_at is not None, None
        if self.trouble is None and was_up:
            self._report("dropped the connection")
        elif self.trouble is None:  # as TLS 1.3 does with a client that it does not trust
            self._report("hung up at once: check mqtt:// or mqtts://, and the client certificate")

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        topic, payload, retained = message.topic, bytes(message.payload), bool(message.retain)
        if topic in self._foreign:
            self._inbox.put(Message(topic, payload, retained, foreign=True))
        elif topic.startswith(self._root):
            self._inbox.put(Message(topic.removeprefix(self._root), payload, retained))
        self._news.set()
        self._notify()
