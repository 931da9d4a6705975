"""OPC UA as a field protocol. Its library is an extra, and loads only for a daemon or a server."""

from collections.abc import Sequence
from importlib import import_module

from hubdispatch.adapters.field.devices.link import DeviceLink
from hubdispatch.adapters.field.opcua.keys import NodeSignal, OpcUaDevice
from hubdispatch.adapters.field.signals import DeviceSetup, FieldProtocol, PointServer, Submit
from hubdispatch.errors import InputError, needs_extra
from hubdispatch.runtime.ports import FieldLink


def _open_link(setup: DeviceSetup[OpcUaDevice, NodeSignal], submit: Submit) -> FieldLink:
    from hubdispatch.adapters.field.opcua.connection import OpcUaConnection

    return DeviceLink(setup, OpcUaConnection(setup), submit)


def _open_server(setups: Sequence[DeviceSetup[OpcUaDevice, NodeSignal]]) -> PointServer:
    from hubdispatch.adapters.field.opcua.server import OpcUaServers

    return OpcUaServers(setups)


def _require_asyncua() -> None:
    try:
        import_module("asyncua")  # here, so that a reload does not hold up the daemon's loop for it
    except ImportError:
        raise InputError(needs_extra("the section `opcua`", "asyncua", "opcua")) from None


OPCUA = FieldProtocol(OpcUaDevice, NodeSignal, _open_link, _require_asyncua, _open_server)
