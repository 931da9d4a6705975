"""Modbus TCP: a link to each device, and a server for the simulated plant."""

from importlib.util import find_spec

from hubdispatch.errors import InputError, needs_extra


def require_pymodbus() -> None:
    if find_spec("pymodbus") is None:
        raise InputError(needs_extra("the section `modbus`", "pymodbus", "modbus"))
