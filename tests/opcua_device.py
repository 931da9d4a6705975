"""A plain asyncua server on loopback, whose values and faults a test sets while it runs."""

from contextlib import suppress
from datetime import UTC, datetime
from functools import cache

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.user_managers import PermissiveUserManager
from cryptography.hazmat.primitives.asymmetric import rsa

from hubdispatch.adapters.field.devices.loop_thread import LoopThread
from hubdispatch.adapters.field.mqtt.broker import free_port
from hubdispatch.adapters.field.opcua.certificates import _self_signed

NAMESPACE = "urn:maker:plc"


@cache
def key_of(_owner):
    return rsa.generate_private_key(65537, 2048)


class ScriptedPlc(PermissiveUserManager):
    """Its nodes are `ns=2;s=NAME`. It offers endpoints with and without security.

    `refusals` maps a name to the status that a write gets, or to "ignore". Like many PLCs, it
    refuses a write that carries a stamp. `admits(user, password, certificate)` judges a client.
    """

    def __init__(self, port=None):
        self.port = port or free_port()
        self.certificate = _self_signed(key_of("plc"), "plc")
        self.server, self._loop, self._nodes = Server(user_manager=self), LoopThread("plc"), {}
        self.call = self._loop.call
        self.call(self._build())
        self.reset()

    async def _build(self):
        server = self.server
        await server.init()
        server.disable_clock()
        server.set_endpoint(f"opc.tcp://127.0.0.1:{self.port}")
        server.iserver.certificate, server.iserver.private_key = self.certificate, key_of("plc")
        await server.register_namespace(NAMESPACE)
        service = server.iserver.attribute_service
        self._write, service.write = service.write, self._on_write
        await server.start()
        self._endpoints, self._is_serving = list(server.iserver.endpoints), True

    def reset(self):
        """As it was at first."""
        self.stop()
        self.writes, self.refusals, self.admits = [], {}, lambda *_: True
        self.server.iserver.endpoints = list(self._endpoints)
        for name in list(self._nodes):
            self.remove(name)
        self.call(self.server.nodes.namespace_array.write_value(["ua", "server", NAMESPACE]))
        self.call(self.server.nodes.server_state.write_value(0, ua.VariantType.Int32))
        self.start()

    def get_user(self, _server, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if self.admits(username, password, certificate) else None

    async def _on_write(self, parameters, user):
        if user.role == UserRole.Admin:
            return await self._write(parameters, user)
        (write,) = parameters.NodesToWrite
        is_stamped = write.Value.SourceTimestamp or write.Value.ServerTimestamp
        fault = "BadWriteNotSupported" if is_stamped else self.refusals.get(write.NodeId.Identifier)
        if fault:
            return [ua.StatusCode(0 if fault == "ignore" else getattr(ua.StatusCodes, fault))]
        (status,) = await self._write(parameters, user)
        if status.is_good():
            self.writes.append((write.NodeId.Identifier, write.Value.Value.Value))
        return [status]

    def add(self, name, value=0.0, kind="Double", *, writable=True, namespace=2, **more):
        variant, objects = ua.Variant(value, ua.VariantType[kind]), self.server.nodes.objects
        node = self.call(objects.add_variable(ua.NodeId(name, namespace), name, variant, **more))
        self._nodes[name] = node, kind
        self.call(node.set_writable(writable))
        return node

    def remove(self, name):
        item = ua.DeleteNodesItem(self._nodes.pop(name)[0].nodeid, False)  # references take long
        self.call(self.server.iserver.isession.delete_nodes(ua.DeleteNodesParameters([item])))

    def set(self, name, value, status="Good", stamp=None):
        node, kind = self._nodes[name]
        code = ua.StatusCode(getattr(ua.StatusCodes, status))
        variant, stamp = ua.Variant(value, ua.VariantType[kind]), stamp or datetime.now(UTC)
        self.call(
            self.server.write_attribute_value(node.nodeid, ua.DataValue(variant, code, stamp))
        )

    def value(self, name):
        return self.call(self._nodes[name][0].read_value())

    def written(self, name):
        return [value for each, value in self.writes[:] if each == name]

    @property
    def sessions(self):
        return list(self.server.iserver._external_sessions.values())

    def start(self):
        self.call(self.server.bserver.start())
        self._is_serving = True

    def stop(self):
        """It forgets its sessions, and refuses connections until `start`."""
        if self._is_serving:
            self._is_serving = False
            self.call(self.server.bserver.stop())
        for session in self.sessions:
            with suppress(KeyError):
                self.call(session.close_session())

    def close(self):
        self.stop()
        self._loop.close()
