"""Reads MQTT, Modbus and etcd's answers out of what a daemon's proxies have passed on."""

import json
import re
import struct
from base64 import b64decode, b64encode
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from benchmarks.takeovers.plant import COILS, REGISTERS, ROOT
from benchmarks.takeovers.record import Act
from tests.proxy import Passage, Proxy

_PUBLISH, _WRITE_COIL, _WRITE_REGISTERS = 3, 5, 16
_COMMANDER = re.compile(
    re.escape(b64encode(f"/{ROOT}election/commander".encode()))
    + rb'","create_revision":"(\d+)"[^}]*"value":"([^"]*)"'
)

# The length of the packet that the bytes begin with, and its place and value if it is an act.
# None until the packet is whole.
Parsed = tuple[int, tuple[str, Any] | None] | None


def content(topic: str, payload: bytes) -> tuple[str, Any]:
    place = topic.removeprefix(ROOT)
    return place, payload.decode() if place == "availability" else json.loads(payload)


def mqtt_packet(data: bytes) -> Parsed:
    length = 0
    for position, byte in enumerate(data[1:5]):
        length |= (byte & 127) << 7 * position
        if byte < 128:
            break
    else:
        return None
    start = position + 2
    if len(data) < (end := start + length):
        return None
    if data[0] >> 4 != _PUBLISH:
        return end, None
    topic_end = start + 2 + int.from_bytes(data[start : start + 2])
    topic, has_id = data[start + 2 : topic_end].decode(), bool(data[0] & 6)
    if topic == ROOT + "commander":  # a standby speaks there too
        return end, None
    return end, content(topic, data[topic_end + 2 * has_id : end])


def modbus_packet(data: bytes) -> Parsed:
    if len(data) < 6 or len(data) < (end := 6 + int.from_bytes(data[4:6])):
        return None
    function, address, value = struct.unpack(">BHH", data[7:12])
    if function == _WRITE_COIL:
        return end, (f"modbus/{COILS[address]}", int(value > 0))
    if function == _WRITE_REGISTERS:
        return end, (f"modbus/{REGISTERS[address]}", int.from_bytes(data[13:end]))
    return end, None


class ActReader:
    def __init__(self, daemon: str, proxy: Proxy, parse: Callable[[bytes], Parsed]) -> None:
        self._daemon, self._log, self._parse = daemon, proxy.log, parse
        self._unread: dict[int, bytes] = defaultdict(bytes)
        self._position = 0
        self._acts: list[Act] = []

    def acts(self) -> list[Act]:
        """All so far."""
        news = self._log[self._position :]
        self._position += len(news)
        for passage in (each for each in news if each.upstream):
            data = self._unread[passage.connection] + passage.data
            while parsed := self._parse(data):
                data = data[parsed[0] :]
                if parsed[1]:
                    self._acts.append(Act(passage.passed, self._daemon, *parsed[1]))
            self._unread[passage.connection] = data
        return self._acts


def holders(log: Iterable[Passage]) -> Iterator[tuple[float, str, int]]:
    """Each time that etcd has shown the commander key: its holder's name, and its revision."""
    before: dict[int, bytes] = defaultdict(bytes)  # an answer may come in pieces
    for passage in log:
        data = b"" if passage.upstream else before[passage.connection] + passage.data
        before[passage.connection] = data
        if found := _COMMANDER.search(data):
            yield passage.received, b64decode(found[2]).decode(), int(found[1])
