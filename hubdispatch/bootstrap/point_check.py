"""Reads a plant's mapped signals once. No link that it opens has anything to write."""

import time
from collections import deque
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.field.point_check import Finding, PointCheck
from hubdispatch.adapters.field.wiring import Wiring
from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.errors import InputError
from hubdispatch.runtime.events import Event
from hubdispatch.runtime.messages import topic_root

_PAUSE = 0.05  # seconds


def check_points(file: PlantFile, broker: BrokerAddress | None, seconds: float) -> list[Finding]:
    """Waits until each signal has a value or a fault, but at most `seconds`."""
    wiring = Wiring(file.sections)
    wiring.require_libraries()
    check, events = PointCheck(file, wiring), deque[tuple[str, Event]]()
    if not any(point.mapped_by for point in wiring.points.values()):
        raise InputError(
            f"{file.path}: no signal has a `topic` or a `device`; map some under `signals`, "
            "or see the daemon's own topics with `hubdispatch status`"
        )
    if check.topics and broker is None:
        raise InputError("--broker: some signals have a `topic`; name their broker")

    def note(device: str, event: Event) -> None:
        events.append((device, event))

    with ExitStack() as stack:
        for name, protocol in wiring.protocols.items():
            setup = wiring.device_setup(name, file)
            own = {**setup.inputs, **setup.outputs}
            if points := {name: own[name] for name in check.points if name in own}:
                setup = replace(setup, inputs=points, outputs={}, may_send=lambda: False)
                stack.enter_context(closing(protocol.open_link(setup, partial(note, name))))
        connection = None
        if check.topics and broker:
            connection = stack.enter_context(
                closing(Connection(broker, topic_root(file.plant), []))
            )
            connection.expect((), check.topics)
            connection.open()
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            time.sleep(_PAUSE)
            is_heard = connection is None or connection.ready  # retained messages have come
            for message in connection.receive(0.0) if connection else ():
                check.take_message(message, time.time())
            while events:
                check.take(*events.popleft(), time.time())
            if is_heard and check.is_complete(seconds):
                break
        if connection:
            check.note_broker(connection.trouble, connection.refused)
        return list(check.findings(time.time()))
