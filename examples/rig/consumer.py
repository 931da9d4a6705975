"""Follows one component's setpoints by the rules of docs/safety.md. It needs only paho-mqtt.

    python examples/rig/consumer.py localhost 1883 workshop boiler

Put your equipment's calls into `apply`. This host's clock has to be synchronised.
"""

import json
import math
import sys
import time
from datetime import datetime
from queue import Empty, Queue
from typing import NamedTuple

from paho.mqtt.client import CallbackAPIVersion, Client


class Setpoint(NamedTuple):
    sequence: int
    time: float
    valid_until: float
    power: float
    running: bool | None


def parse(payload: bytes) -> Setpoint | None:
    """None if it is broken in any way. Unknown keys are ignored."""
    try:
        fields = json.loads(payload)
        sequence, power, running = fields["sequence"], fields["power"], fields.get("running")
        begin, end = (datetime.fromisoformat(fields[key]) for key in ("time", "valid_until"))
        is_typed = type(sequence) is int and type(power) in (int, float)
        is_typed = is_typed and isinstance(running, bool | None)
        if is_typed and math.isfinite(power) and begin.tzinfo and end.tzinfo:
            return Setpoint(sequence, begin.timestamp(), end.timestamp(), power, running)
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        pass
    return None


class Consumer:
    def __init__(self) -> None:
        self.held: list[Setpoint] = []

    def take(self, payload: bytes, retained: bool) -> None:
        # A retained message may be from any time, and from a daemon that no longer commands.
        if not retained and (setpoint := parse(payload)):
            self.held = [*self.held[-15:], setpoint]

    def in_force(self, now: float) -> Setpoint | None:
        """The highest sequence that has begun, unless it has expired. None means local control."""
        begun = [each for each in self.held if each.time <= now]
        if (newest := max(begun, key=lambda each: each.sequence, default=None)) is None:
            return None
        later = [each for each in self.held if each.sequence > newest.sequence]
        is_valid = now <= newest.valid_until
        self.held = [newest, *later] if is_valid else later  # a superseded one never returns
        return newest if is_valid else None


def apply(setpoint: Setpoint | None) -> None:
    """Local control is a thermostat, say, or an idle battery. It never holds the last value."""
    print("local control" if setpoint is None else f"power {setpoint.power:g}", flush=True)


def main(host: str, port: str, plant: str, component: str) -> None:
    consumer, inbox, applied = Consumer(), Queue(), None
    client = Client(CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe(f"hubdispatch/{plant}/setpoint/{component}")
    client.on_message = lambda _client, _data, message: inbox.put(message)
    client.reconnect_delay_set(1, 5)
    client.connect_async(host, int(port))
    client.loop_start()
    apply(applied)
    while True:  # by the clock, since expiry comes without a message, and without a broker too
        try:
            message = inbox.get(timeout=0.1)
            consumer.take(message.payload, message.retain)
        except Empty:
            pass
        if (setpoint := consumer.in_force(time.time())) != applied:
            apply(applied := setpoint)


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 5 else sys.exit(__doc__)
