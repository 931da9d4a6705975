"""One session with a server, from its activation to its first fault. It lives in one loop."""

import asyncio
import logging
import socket
import struct
import time
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from math import inf
from typing import Any

from asyncua import Client, ua
from asyncua.ua.ua_binary import struct_from_binary

from hubdispatch.adapters.field.devices.connection import FaultKind, RequestError
from hubdispatch.adapters.field.opcua.handshake import revoke
from hubdispatch.adapters.field.opcua.keys import OpcUaDevice
from hubdispatch.adapters.field.opcua.node_ids import NodeName
from hubdispatch.adapters.field.opcua.statuses import refusal, status_of

log = logging.getLogger(__name__)

_WATCH_SECONDS = 1.0
_RENEWAL = 0.75  # of a secure channel's lifetime, as the standard asks
_ENDS_THE_SESSION = ("BadSession", "BadSecur", "BadTcp", "BadServer", "BadShutdown", "BadConn")
_STATE = ua.NodeId(ua.ObjectIds.Server_ServerStatus_State)
_NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)


class Session:
    """A request leaves at once or never. One without an answer ends the session."""

    def __init__(self, client: Client, device: OpcUaDevice) -> None:
        self._client, self._device = client, device
        self._protocol = client.uaclient.protocol
        self._tasks: list[asyncio.Task[None]] = []
        self._namespaces: list[str] = []
        self._ended_at = inf
        self._has_stray_write = False

    @property
    def is_alive(self) -> bool:
        return self._ended_at == inf and not self._protocol.is_closed

    async def start(self) -> None:
        self._namespaces = await self._read_namespaces()
        self.spawn(self._watch())
        self.spawn(self._renew_channel())

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        """The session and the work end together."""
        self._tasks.append(task := asyncio.create_task(work))
        task.add_done_callback(self._after)

    def _after(self, task: asyncio.Task[None]) -> None:
        error = None if task.cancelled() else task.exception()
        if error and not isinstance(error, RequestError | OSError | ua.UaError):
            log.error("the session with %s failed", self._device.url, exc_info=error)
        self.abort()

    def node_id(self, node: str) -> ua.NodeId:
        """In a namespace that the server lacks, it is a `LookupError`."""
        name = NodeName.parse(node)
        index = name.namespace
        if isinstance(index, str):
            if index not in self._namespaces:
                known = ", ".join(ascii(uri[:100]) for uri in self._namespaces[1:12])
                raise LookupError(f"the server has no namespace {index!r}; it has {known}")
            index = self._namespaces.index(index)
        return ua.NodeId(name.identifier, index)

    async def ask(self, request: Any, kind: type, wait: float = 0.0) -> Any:
        """Gives a response of that `kind`. The server may hold it back for `wait` seconds."""
        if not self.is_alive:
            raise RequestError("dropped", "the session has ended", may_take_effect=False)
        seconds = self._device.timeout + wait
        try:
            answer = await self._protocol.send_request(request, seconds)
            response = struct_from_binary(kind, answer)
            response.ResponseHeader.ServiceResult.check()
        except ua.UaStatusCodeError as error:
            status = ua.StatusCode(error.code)
            if self.is_alive and not status.name.startswith(_ENDS_THE_SESSION):
                raise refusal(status) from None
            raise self.fault("dropped", f"the server ends the session: {status.name}") from None
        except TimeoutError:
            raise self.fault("silent", f"no answer in {seconds:g} s; raise `timeout`") from None
        except Exception:  # a lost connection, or an answer that cannot be parsed
            raise self.fault("dropped", "the connection broke; see the server's log") from None
        return response

    async def read(
        self, items: Sequence[tuple[ua.NodeId, ua.AttributeIds]], max_age: float = 0.0
    ) -> list[ua.DataValue]:
        """The server may answer from a cache that is up to `max_age` seconds old."""
        request = ua.ReadRequest()
        request.Parameters.MaxAge = 1000 * max_age
        request.Parameters.NodesToRead = [ua.ReadValueId(node, a) for node, a in items]
        values = (await self.ask(request, ua.ReadResponse)).Results or []
        if len(values) != len(items):
            raise self.fault("dropped", "the answer does not fit the request; check the server")
        return values

    async def write(self, node: ua.NodeId, value: ua.Variant) -> None:
        request = ua.WriteRequest()
        bare = ua.DataValue(value, None)  # many PLCs refuse a write with a status or a stamp
        request.Parameters.NodesToWrite = [ua.WriteValue(node, ua.AttributeIds.Value, Value=bare)]
        try:
            statuses = (await self.ask(request, ua.WriteResponse)).Results
        except RequestError as error:
            self._has_stray_write |= error.may_take_effect and error.kind != "refused"
            raise
        if not statuses:
            raise self.fault("dropped", "the answer does not fit the request; check the server")
        if not statuses[0].is_good():
            raise refusal(statuses[0])

    def fault(self, kind: FaultKind, text: str) -> RequestError:
        self.abort()
        return RequestError(kind, text)

    def abort(self) -> None:
        """Resets the connection, so that the host does not go on sending what it still holds."""
        if self._ended_at < inf:
            return
        self._ended_at = time.monotonic()
        for task in self._tasks:
            task.cancel()
        if transport := self._protocol.transport:
            with suppress(OSError):
                option = socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
                transport.get_extra_info("socket").setsockopt(*option)
            transport.abort()

    async def revoke(self) -> bool:
        """Frees an ended session on the server. False while a write of it may still count."""
        self.abort()
        if time.monotonic() - self._ended_at > self._client.session_timeout / 1000:
            return True
        return await revoke(self._client, self._device) or not self._has_stray_write

    async def close(self) -> None:
        if self._has_stray_write:  # after a reload or a restart, no successor knows of it
            await self.revoke()
            return
        with suppress(RequestError, OSError):
            await self.ask(
                ua.CloseSessionRequest(DeleteSubscriptions=True), ua.CloseSessionResponse
            )
        self.abort()

    async def _read_namespaces(self) -> list[str]:
        """Of a server that runs."""
        value = ua.AttributeIds.Value
        state, namespaces = await self.read([(_STATE, value), (_NAMESPACES, value)])
        number = state.Value.Value if state.Value and status_of(state).is_good() else None
        if number:
            name = next((each.name for each in ua.ServerState if each == number), "unknown")
            raise self.fault("unconnected", f"is in the state {name}; start it")
        uris = namespaces.Value.Value if namespaces.Value else None
        return [str(uri) for uri in uris] if isinstance(uris, list) else []

    async def _watch(self) -> None:
        """Keeps the session from timing out. It ends once an index may mean another namespace."""
        while await self._read_namespaces() == self._namespaces:
            await asyncio.sleep(_WATCH_SECONDS)

    async def _renew_channel(self) -> None:
        while True:
            await asyncio.sleep(max(_RENEWAL * self._client.secure_channel_timeout / 1000, 0.1))
            await self._client.open_secure_channel(renew=True)
            self._client.uaclient.revolve_security_token()
