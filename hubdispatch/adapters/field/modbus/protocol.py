"""Modbus as a field protocol. Its library is an extra, and loads with the first link."""

from collections.abc import Sequence
from importlib.util import find_spec

from hubdispatch.adapters.field.devices.link import DeviceLink
from hubdispatch.adapters.field.modbus.keys import ModbusDevice, RegisterSignal
from hubdispatch.adapters.field.signals import DeviceSetup, FieldProtocol, PointServer, Submit
from hubdispatch.errors import InputError, needs_extra
from hubdispatch.runtime.ports import FieldLink


def _open_link(setup: DeviceSetup[ModbusDevice, RegisterSignal], submit: Submit) -> FieldLink:
    from hubdispatch.adapters.field.modbus.connection import ModbusConnection

    return DeviceLink(setup, ModbusConnection(setup.device), submit)


def _open_server(setups: Sequence[DeviceSetup[ModbusDevice, RegisterSignal]]) -> PointServer:
    from hubdispatch.adapters.field.modbus.server import ModbusServer

    return ModbusServer(setups)


def _require_pymodbus() -> None:
    if find_spec("pymodbus") is None:
        raise InputError(needs_extra("the section `modbus`", "pymodbus", "modbus"))


MODBUS = FieldProtocol(ModbusDevice, RegisterSignal, _open_link, _require_pymodbus, _open_server)
