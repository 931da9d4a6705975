"""The `Connection` to an OPC UA server: a session at a time, and what it tells of the outputs."""

import logging
import time
from math import inf
from typing import NamedTuple

from asyncua import ua

from hubdispatch.adapters.field.devices.connection import Connection, Listener, RequestError
from hubdispatch.adapters.field.devices.loop_thread import LoopThread
from hubdispatch.adapters.field.opcua.data_types import next_beat, type_problem, typed
from hubdispatch.adapters.field.opcua.handshake import log_in, prepared_client
from hubdispatch.adapters.field.opcua.keys import NodeSignal, OpcUaDevice
from hubdispatch.adapters.field.opcua.session import Session
from hubdispatch.adapters.field.opcua.statuses import quality_problem, status_of, type_of
from hubdispatch.adapters.field.opcua.subscription import Subscription
from hubdispatch.adapters.field.signals import DeviceSetup, Raw
from hubdispatch.runtime.plant_setup import SignalName

_LAST_BUILT_IN = 21  # the data types up to here have the number of their variant type
_HAND_OVER = 0.5  # seconds, in which a write must get from the link's thread into the socket
_ATTRIBUTES = (
    ua.AttributeIds.DataType,
    ua.AttributeIds.ValueRank,
    ua.AttributeIds.UserAccessLevel,
    ua.AttributeIds.Value,
)


class _Target(NamedTuple):
    """A node that is to be written."""

    data_type: str = ""
    problem: str | None = None


class OpcUaConnection(Connection[NodeSignal]):
    """The link's thread calls it, and waits while the work is done in a loop of its own."""

    section = "opcua"

    def __init__(self, setup: DeviceSetup[OpcUaDevice, NodeSignal]) -> None:
        # Its failures become alarms, and its debugging would show the password.
        logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
        self._device, self._inputs = setup.device, setup.inputs
        self._poll = setup.device.poll_seconds(setup.step, setup.interval)
        self._outputs: dict[SignalName | None, NodeSignal] = {}
        self._outputs.update(setup.outputs.items())
        if (heartbeat := setup.device.heartbeat) is not None:
            self._outputs[None] = NodeSignal(device=setup.name, node=heartbeat)
        self.has_heartbeat = heartbeat is not None
        self._targets: dict[str, _Target] = {}  # by node. They outlast a session
        self._doubted: set[str] = set()  # the nodes to look at again
        self._session: Session | None = None
        self._ended: Session | None = None  # which the server may still keep
        self._reviewed_at, self._beat, self._has_news = -inf, 0, False
        self._loop = LoopThread(f"opcua/{setup.name} session")

    def subscribe(self, listener: Listener) -> bool:
        self._listener = listener
        return True

    def open(self) -> bool:
        try:
            if self._session is None:
                self._loop.call(self._connect())
            elif time.monotonic() - self._reviewed_at >= self._poll:
                self._loop.call(self._review())
        except Exception as error:
            if self._session:  # it may lack its subscription
                self._loop.call(self._drop(self._session))
            if not isinstance(error, RequestError):
                raise
            text = str(error) if error.kind == "unconnected" else f"cannot be used: {error}"
            raise RequestError("unconnected", text) from None
        has_news, self._has_news = self._has_news, False
        return has_news

    def close_if_broken(self) -> float | None:
        if self._session is None or self._session.is_alive:
            return None
        self._loop.call(self._drop(self._session))
        return inf  # no server ends sessions by habit, so each end may be a restart

    def close(self) -> None:
        if session := self._session or self._ended:
            self._loop.call(session.close())
        self._loop.close()

    def read(self, signal: NodeSignal) -> object:
        return self._loop.call(self._read(signal.node))

    def write(self, signal: NodeSignal, value: Raw) -> None:
        try:
            self._loop.call(self._write(signal.node, value, time.monotonic() + _HAND_OVER))
        except RequestError:
            self._doubted.add(signal.node)
            raise

    def beat(self) -> None:
        signal = self._outputs[None]
        data_type, problem = self._targets[signal.node]
        if problem:  # a refusal counts as a sign of life, so the server has to give one
            self._loop.call(self._inspect(signal.node, None))
            raise RequestError("refused", problem)
        self._beat = next_beat(self._beat, data_type)
        self.write(signal, typed(signal, self._beat, data_type))

    def pack(self, name: SignalName, signal: NodeSignal, raw: Raw) -> Raw:
        if (target := self._targets.get(signal.node)) is None:
            return raw  # it is packed again before the first write
        if target.problem:
            raise ValueError(target.problem)
        return typed(signal, raw, target.data_type)

    def unwritable(self, name: SignalName) -> str | None:
        return self._targets.get(self._outputs[name].node, _Target()).problem

    def describe_outage(self, error: RequestError) -> str:
        text = str(error) if error.kind == "unconnected" else f"does not answer: {error}"
        return f"at {self._device.url} {text}"

    @property
    def _current(self) -> Session:
        assert self._session, "the link opens the connection before each request"
        return self._session

    async def _connect(self) -> None:
        client = await prepared_client(self._device)
        if self._ended and not await self._ended.revoke():
            text = "may still take a write of the last session; the next begins when that expires"
            raise RequestError("unconnected", text)
        self._ended = None
        await log_in(client, self._device)
        self._session = session = Session(client, self._device)
        await session.start()
        self._doubted = {signal.node for signal in self._outputs.values()}
        await self._review()
        if self._inputs:
            timing = self._poll, self._device.timeout
            await Subscription(session, self._inputs, self._listener, *timing).start()

    async def _drop(self, session: Session) -> None:
        session.abort()
        self._session, self._ended = None, session

    async def _review(self) -> None:
        """A new program in the PLC may bring a node or change its type, within one session."""
        for name, signal in self._outputs.items():
            if signal.node in self._doubted:
                target = await self._inspect(signal.node, name)
                self._has_news |= target != self._targets.get(signal.node)
                self._targets[signal.node] = target
                if not target.problem:
                    self._doubted.discard(signal.node)
        self._reviewed_at = time.monotonic()

    async def _inspect(self, node: str, name: SignalName | None) -> _Target:
        node_id, problem = self._resolved(node)
        found = await self._current.read([(node_id, attribute) for attribute in _ATTRIBUTES])
        if problem or not status_of(found[0]).is_good():
            return _Target(problem=problem or quality_problem(node, status_of(found[0])))
        declared, rank, access, value = (each.Value or ua.Variant() for each in found)
        data_type = _data_type(declared.Value, rank.Value, value)
        if data_type == "Null":
            return _Target(problem=f"the node {node} does not show its type; give it a value")
        if problem := type_problem(name, self._outputs[name], data_type):
            return _Target(problem=problem)
        if isinstance(access.Value, int) and not access.Value >> ua.AccessLevel.CurrentWrite & 1:
            remedy = "allow that on the server, for this `user`"
            return _Target(problem=f"the node {node} is not writable; {remedy}")
        return _Target(data_type)

    def _resolved(self, node: str) -> tuple[ua.NodeId, str | None]:
        """An id that no node has, and the reason, if the server lacks the namespace."""
        try:
            return self._current.node_id(node), None
        except LookupError as error:
            return ua.NodeId(), str(error)

    async def _read(self, node: str) -> object:
        (value,) = await self._current.read([(self._resolved(node)[0], ua.AttributeIds.Value)])
        if not status_of(value).is_good():
            raise RequestError("refused", quality_problem(node, status_of(value)))
        return value.Value.Value if value.Value else None

    async def _write(self, node: str, value: Raw, deadline: float) -> None:
        if time.monotonic() > deadline:  # neither the value nor the right to send is sure by now
            raise RequestError("dropped", "the host is overloaded", may_take_effect=False)
        variant = ua.Variant(value, ua.VariantType[self._targets[node].data_type])
        await self._current.write(self._current.node_id(node), variant)


def _data_type(declared: object, rank: object, value: ua.Variant) -> str:
    """A derived type, like an enumeration or a PLC's WORD, is known by its value."""
    if isinstance(declared, ua.NodeId) and declared.NamespaceIndex == 0 and not value.is_array:
        number = declared.Identifier
        if isinstance(number, int) and 0 < number <= _LAST_BUILT_IN:
            return ua.VariantType(number).name + (
                "[]" if isinstance(rank, int) and rank > 0 else ""
            )
    return type_of(value)
