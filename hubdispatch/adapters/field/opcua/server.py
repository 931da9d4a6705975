"""The simulated plant's side of the plant file's OPC UA devices, on loopback."""

import hmac
import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from math import inf
from typing import Any

from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.crypto.permission_rules import User, UserRole

from hubdispatch.adapters.field.devices.loop_thread import LoopThread
from hubdispatch.adapters.field.opcua import certificates
from hubdispatch.adapters.field.opcua.data_types import typed
from hubdispatch.adapters.field.opcua.keys import NodeSignal, OpcUaDevice
from hubdispatch.adapters.field.opcua.node_ids import NodeName
from hubdispatch.adapters.field.signals import SWITCHES, DeviceSetup, Raw
from hubdispatch.errors import InputError
from hubdispatch.runtime.plant_setup import SignalName

log = logging.getLogger(__name__)

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_MISSED_BEATS = 4
_MOST_NAMESPACES = 1000
_ENCRYPTED = (
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
)
_NO_VALUE_YET = ua.StatusCode(ua.StatusCodes.BadWaitingForInitialData)

_Setup = DeviceSetup[OpcUaDevice, NodeSignal]


class OpcUaServers:
    """A `PointServer`, with one server for each host and port."""

    def __init__(self, setups: Sequence[_Setup]) -> None:
        logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
        by_address: dict[tuple[str, int], list[_Setup]] = {}
        for each in setups:
            if (host := each.device.address[0]) not in _LOOPBACK:
                raise InputError(
                    f"{each.locate(None)}: {each.name} is at {host}, and the simulator serves "
                    "only loopback; write 127.0.0.1 in its `url`, in a copy of the plant file"
                )
            by_address.setdefault(each.device.address, []).append(each)
        self._loop = LoopThread("opcua server")
        self._servers = [_Server(sharing) for sharing in by_address.values()]
        for server in self._servers:
            self._loop.call(server.build())

    def put(self, values: Mapping[SignalName, Raw]) -> None:
        for server in self._servers:
            self._loop.call(server.put(values))

    def written(self) -> dict[SignalName, Raw]:
        return {name: raw for server in self._servers for name, raw in server.written()}

    def close(self) -> None:
        for server in self._servers:
            self._loop.call(server.close())
        self._loop.close()


class _Clients:
    """A user manager that admits only the certificate and the user of the plant file's daemon."""

    def __init__(self, setups: Sequence[_Setup]) -> None:
        self._admitted = []
        for setup in setups:
            device = setup.device
            try:
                own = certificates.client_identity(device) if device.is_secure else None
                shown = certificates.der(own.certificate) if own else None
                self._admitted.append((shown, device.user, (device.password() or "").encode()))
            except InputError as error:
                raise InputError(f"{setup.locate(None)}: {setup.name}: {error}") from None

    def get_user(
        self,
        iserver: Any,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        for shown, user, secret in self._admitted:
            is_user = user == username and hmac.compare_digest(secret, (password or "").encode())
            if is_user and shown in (None, certificate):
                return User(role=UserRole.User)
        return None


class _Server:
    def __init__(self, setups: Sequence[_Setup]) -> None:
        self._setups, self._is_serving = setups, False
        self._namespaces: list[str] = []
        self._types: dict[ua.NodeId, str] = {}
        self._writable: set[ua.NodeId] = set()
        self._written: dict[ua.NodeId, tuple[float, Raw]] = {}  # when it last changed, and to what

    async def build(self) -> None:
        self._server = server = Server(user_manager=_Clients(self._setups))
        await server.init()
        server.disable_clock()  # its task would delay the stop
        server.set_server_name("hubdispatch simulator")
        server.set_endpoint(self._setups[0].device.url_with_port)
        server.set_identity_tokens([ua.AnonymousIdentityToken, ua.UserNameIdentityToken])
        await self._secure()
        await self._add_namespaces()
        for setup, name, signal in self._points():
            try:
                await self._add_node(name, signal)
            except ua.UaError:
                raise InputError(
                    f"{setup.locate(name)}: the simulator cannot serve {signal.node}; "
                    f"name a node in a namespace from 1 to {_MOST_NAMESPACES}"
                ) from None
        server.subscribe_server_callback(CallbackType.PostWrite, self._note_writes)

    def _points(self) -> Iterator[tuple[_Setup, SignalName | None, NodeSignal]]:
        """Outputs first, which decide the type of a node that is read too. None: a heartbeat."""
        for setup in self._setups:
            if setup.device.heartbeat:
                yield setup, None, NodeSignal(device=setup.name, node=setup.device.heartbeat)
            yield from ((setup, name, signal) for name, signal in setup.outputs.items())
        for setup in self._setups:
            yield from ((setup, name, signal) for name, signal in setup.inputs.items())

    async def _secure(self) -> None:
        secured = [each.device for each in self._setups if each.device.is_secure]
        policies = [ua.SecurityPolicyType.NoSecurity] * (len(secured) < len(self._setups))
        self._server.set_security_policy([*policies, *(_ENCRYPTED if secured else ())])
        if not secured:
            return
        file = secured[0].certificate.with_name("simulator.der")
        own = certificates.identity(file, file.with_suffix(".key"), "simulator")
        self._server.iserver.certificate, self._server.iserver.private_key = own[:2]
        await self._server.set_application_uri(own.uri)
        for device in secured:
            if not certificates.is_listed(own.certificate, device.trusted):
                remedy = certificates.trust_command(file, device.trusted)
                log.warning("for the daemon to trust the simulator at %s, %s", device.url, remedy)

    async def _add_namespaces(self) -> None:
        """Those that go by an index come first, so that no URI gets one of theirs."""
        named = [NodeName.parse(signal.node).namespace for _, _, signal in self._points()]
        highest = max((each for each in named if isinstance(each, int)), default=0)
        self._namespaces = await self._server.get_namespace_array()
        more = range(len(self._namespaces), min(highest, _MOST_NAMESPACES) + 1)
        self._namespaces += [f"urn:hubdispatch:simulator:{index}" for index in more]
        uris = dict.fromkeys(each for each in named if isinstance(each, str))
        self._namespaces += [uri for uri in uris if uri not in self._namespaces]
        await self._server.nodes.namespace_array.write_value(self._namespaces)

    def _id(self, node: str) -> ua.NodeId:
        name = NodeName.parse(node)
        if isinstance(name.namespace, str):
            return ua.NodeId(name.identifier, self._namespaces.index(name.namespace))
        return ua.NodeId(name.identifier, name.namespace)

    async def _add_node(self, name: SignalName | None, signal: NodeSignal) -> None:
        if (node_id := self._id(signal.node)) in self._types:
            return
        self._types[node_id] = data_type = _type_for(name, signal)
        start = "" if data_type == "String" else typed(signal, 0, data_type)
        title = ua.QualifiedName(str(name or "heartbeat"), node_id.NamespaceIndex)
        objects = self._server.nodes.objects
        node = await objects.add_variable(node_id, title, start, ua.VariantType[data_type])
        if name is None or name.is_output:
            self._writable.add(node_id)
            await node.set_writable()
        else:
            await self._server.write_attribute_value(node_id, ua.DataValue(None, _NO_VALUE_YET))

    async def put(self, values: Mapping[SignalName, Raw]) -> None:
        now = datetime.now(UTC)
        for _, name, signal in self._points():
            node_id = self._id(signal.node)
            if name and name in values and node_id not in self._writable:
                data_type = self._types[node_id]
                with suppress(ValueError):  # a node that cannot hold it keeps its last value
                    value = typed(signal, values[name], data_type)
                    variant = ua.Variant(value, ua.VariantType[data_type])
                    stamped = ua.DataValue(variant, SourceTimestamp=now)
                    await self._server.write_attribute_value(node_id, stamped)
        if not self._is_serving:
            try:
                await self._server.start()
            except OSError:
                url = self._setups[0].device.url
                raise OSError(f"cannot serve OPC UA at {url}; is the port in use?") from None
            self._is_serving = True

    def _note_writes(self, event: Any, _service: Any) -> None:
        writes = zip(event.request_params.NodesToWrite, event.response_params, strict=True)
        for write, status in writes:
            node_id, raw = write.NodeId, write.Value.Value.Value
            is_change = raw is not None and raw != self._written.get(node_id, (0, None))[1]
            if event.is_external and status.is_good() and is_change:
                self._written[node_id] = time.monotonic(), raw

    def written(self) -> Iterator[tuple[SignalName, Raw]]:
        for setup in filter(self._has_heartbeat, self._setups):
            for name, signal in setup.outputs.items():
                if last := self._written.get(self._id(signal.node)):
                    yield name, last[1]

    def _has_heartbeat(self, setup: _Setup) -> bool:
        if (node := setup.device.heartbeat) is None:
            return True
        silence = time.monotonic() - self._written.get(self._id(node), (-inf, 0))[0]
        return silence <= _MISSED_BEATS * setup.device.poll_seconds(setup.step)

    async def close(self) -> None:
        if self._is_serving:
            await self._server.stop()


def _type_for(name: SignalName | None, signal: NodeSignal) -> str:
    if name is None:
        return "UInt16"
    if signal.words or name.field == "mode":
        return "String"
    if signal.bit is not None:
        return "UInt64"
    is_plain = not signal.lookup and (signal.scale, signal.offset) in ((1, 0), (-1, 1))
    return "Boolean" if name.field in SWITCHES and is_plain else "Double"
