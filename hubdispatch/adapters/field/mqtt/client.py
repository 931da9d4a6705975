"""A connection to the broker. It reconnects by itself, and nothing waits in it across an outage."""

import logging
import secrets
import select
import socket
import ssl
import struct
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from hubdispatch.adapters.certificate_faults import certificate_remedy
from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.inbox import Inbox, Message

log = logging.getLogger(__name__)

# In seconds.
SETTLING = 0.5  # for retained messages to arrive after subscribing
STALL = 2.0  # of silence, while the broker owes an answer
_LONGEST_ANSWER = 15.0  # also while other messages keep coming
_PROBING = 1.0
_SLICE = 0.05

Probe = Future[float | None]  # when the broker answered, by the monotonic clock; None if never


class Connection:
    """Topics are given below `root`. Subclasses may narrow when it connects and when it writes.

    All is sent at QoS 0, and each connection has a new paho client, since paho would hold anything
    else through an outage and deliver it stale. A message is written by its caller's thread, so a
    process that is frozen leaves none behind to be written when it wakes.
    """

    stall = STALL
    keep_alive = 15  # seconds; after 1.5 times as long without a packet, the broker hangs up
    is_logged = True

    def __init__(
        self,
        broker: BrokerAddress,
        root: str,
        topics: Sequence[str],
        *,
        on_news: Callable[[], None] = lambda: None,
    ) -> None:
        self._broker, self.root, self._topics, self._notify = broker, root, topics, on_news
        self._inbox = Inbox()
        self._foreign: frozenset[str] = frozenset()
        self._requested: list[str] = []
        self.refused: tuple[str, ...] = ()  # the subscriptions that the broker denies
        self.trouble: str | None = None  # why it is down
        self.closed = False
        self.connections = 0  # how often it has come up
        self._client: Client | None = None
        self._up_since: float | None = None
        self._probes: dict[int, Probe] = {}  # by message id
        self._news = threading.Event()
        self._lock = threading.RLock()  # for the client

    def _is_wanted(self) -> bool:
        return True

    def _may_write(self) -> bool:
        return True

    def _new_client(self) -> Client:
        return Client(CallbackAPIVersion.VERSION2, f"hubdispatch{secrets.token_hex(6)}")

    def _ends_quietly(self) -> bool:
        """Whether one that is no longer wanted disconnects in order, which spares its will."""
        return True

    def _on_up(self) -> None:
        """Before it subscribes."""

    def _take(self, message: Message) -> None:
        self._inbox.put(message)
        self._news.set()
        self._notify()

    def expect(self, known: Collection[str], foreign: Collection[str] = ()) -> None:
        """Names the topics below the root that get a queue each, and whole topics to hear too."""
        self._inbox.known = frozenset((*known, *foreign))
        with self._lock:
            before, self._foreign = self._foreign, frozenset(foreign)
            if self._client and self._client.is_connected() and before != self._foreign:
                if dropped := list(before - self._foreign):
                    self._client.unsubscribe(dropped)
                self._subscribe(self._client)

    def open(self) -> None:
        threading.Thread(target=self._run, name="mqtt", daemon=True).start()

    def close(self) -> None:
        """Returns promptly: its thread may be stuck in a connect, so it is left to end alone."""
        with self._lock:
            self.closed = True
            if self._client:
                self._client.disconnect()
        self._news.set()

    @property
    def is_up(self) -> bool:
        return self._up_since is not None

    @property
    def ready(self) -> bool:
        """Up, and retained messages have had their time to arrive."""
        since = self._up_since
        return since is not None and time.monotonic() - since >= SETTLING

    def publish(self, topic: str, payload: str, *, retain: bool = False) -> bool:
        """Sends now or never; says which."""
        return self.publish_foreign(self.root + topic, payload, retain=retain)

    def publish_foreign(self, topic: str, payload: str, *, retain: bool = False) -> bool:
        """As `publish`, on a whole topic."""
        with self._lock:
            client = self._client
            if self.closed or not (client and client.is_connected() and self._may_write()):
                return False
            return (
                client.publish(topic, payload, retain=retain).rc == MQTTErrorCode.MQTT_ERR_SUCCESS
            )

    def probe(self) -> Probe:
        """Asks whether the broker has read all that was sent. No ACL keeps it from answering."""
        probe: Probe = Future()
        with self._lock:
            client, number = self._client, None
            if not self.closed and client and client.is_connected():
                number = client.unsubscribe(self.root + "probe")[1]
            if number is None:
                probe.set_result(None)
            else:
                self._probes[number] = probe
        return probe

    def waking_probe(self) -> Probe:
        """As `probe`, and its answer counts as news."""
        probe = self.probe()
        if not probe.done():
            probe.add_done_callback(lambda _: self._notify())
        return probe

    def receive(self, timeout: float) -> Iterator[Message]:
        """What has arrived, after waiting for a message, `close` or the time-out.

        What the caller does not take stays for the next call.
        """
        if not self._inbox:
            self._news.wait(timeout if self.ready else min(timeout, 0.1))
        self._news.clear()
        return self._inbox.take()

    def _run(self) -> None:
        next_try = 0.0
        while not self.closed:
            if not self._is_wanted():
                self.trouble, next_try = None, 0.0
            elif time.monotonic() >= next_try and self._may_write():
                connections = self.connections
                try:
                    self._serve(self._connect())
                except Exception as error:  # whatever it is, the next connection may fare better
                    cause = certificate_remedy(error) or error
                    self._report(
                        "dropped the connection" if self.is_up else f"cannot be reached: {cause}"
                    )
                self._drop()
                next_try = time.monotonic() + (1 if self.connections > connections else 2)
            time.sleep(_SLICE)

    def _connect(self) -> Client:
        client, broker = self._new_client(), self._broker
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.on_socket_open = self._on_socket_open
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = self._on_unsubscribe
        client.on_message = self._on_message
        self._refusal: str | None = None
        client.connect(broker.host, broker.port, keepalive=self.keep_alive)
        self._client = client
        return client

    def _serve(self, client: Client) -> None:
        """Only time spent waiting on the socket counts, so a busy or frozen host fakes no stall."""
        probed, silent, unanswered = time.monotonic(), 0.0, 0.0
        while (link := client.socket()) and not self.closed:
            is_buffered = isinstance(link, ssl.SSLSocket) and link.pending()
            writing, began = [link] * client.want_write(), time.monotonic()
            readable, writable, _ = select.select([link], writing, [], 0 if is_buffered else _SLICE)
            with self._lock:
                if not self._is_wanted():
                    if self._ends_quietly():
                        client.disconnect()
                    return
                oldest = next(iter(self._probes), None)
                if readable or is_buffered:
                    client.loop_read()
                if writable:
                    client.loop_write()
                client.loop_misc()
                is_owed = not self.is_up or oldest in self._probes
            waited = min(time.monotonic() - began, _SLICE)
            silent = silent + waited if is_owed and not (readable or is_buffered) else 0.0
            unanswered = unanswered + waited if is_owed else 0.0
            if silent > self.stall * (1 if self.is_up else 2.5) or unanswered > _LONGEST_ANSWER:
                self._report("does not answer, so what was pending is dropped")
                return
            if self.is_up and not self._probes and began - probed >= _PROBING * self.stall / STALL:
                probed = began
                self.probe()
        # TLS 1.3 hangs up on a client that it does not trust.
        hung_up = "hung up at once: check mqtt:// or mqtts://, and the client certificate"
        self._report(self._refusal or ("dropped the connection" if self.is_up else hung_up))

    def _drop(self) -> None:
        with self._lock:
            client, self._client, self._up_since = self._client, None, None
            probes, self._probes = self._probes, {}
            if client and isinstance(link := client.socket(), socket.socket):
                with suppress(OSError):  # a reset, so that the kernel drops what is unsent
                    link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                link.close()
        for probe in probes.values():
            probe.set_result(None)
        self._notify()

    def _report(self, trouble: str) -> None:
        if trouble != self.trouble and self.is_logged and not self.closed:
            log.warning("the broker at %s %s; waiting for it", self._broker, trouble)
        self.trouble = trouble

    def _on_socket_open(self, _client: Client, _data: Any, opened: Any) -> None:
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if not self._is_wanted():  # it may have been frozen meanwhile, and would evict another
            opened.close()
            raise ConnectionAbortedError("the connection is no longer needed")

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        if reason.is_failure:
            self._refusal = f"refuses the connection: {reason}"
            return
        if self.is_logged:
            log.info("connected to the broker at %s", self._broker)
        self._on_up()
        self._subscribe(client)

    def _subscribe(self, client: Client) -> None:
        self._requested = [*(self.root + topic for topic in self._topics), *sorted(self._foreign)]
        if self._requested:
            client.subscribe([(topic, 0) for topic in self._requested])
        else:
            self._on_subscribe(client, None, 0, [], None)

    def _on_subscribe(self, _client: Client, _data: Any, _id: int, reasons: Any, _: Any) -> None:
        answers = zip(self._requested, reasons, strict=False)
        self.refused = tuple(topic for topic, reason in answers if reason.is_failure)
        if self._up_since is None:
            self.connections += 1
            self._up_since, self.trouble = time.monotonic(), None
        self._notify()

    def _on_unsubscribe(self, _client: Client, _data: Any, number: int, _why: Any, _: Any) -> None:
        if probe := self._probes.pop(number, None):
            probe.set_result(time.monotonic())

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        topic, payload, retained = message.topic, bytes(message.payload), bool(message.retain)
        if topic in self._foreign:
            self._take(Message(topic, payload, retained, foreign=True))
        elif topic.startswith(self.root):
            self._take(Message(topic.removeprefix(self.root), payload, retained))
