import time

import psutil

from hubdispatch.models.times import format_time

PATIENCE = 30


def wait_for(condition):
    """The condition's first true value."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def has_ended(process):
    return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE


def stamp(ago=0):
    return format_time(time.time() - ago)


def forecast():
    """50 kW for the next hour."""
    return {"start": stamp(7), "step": "1h", "values": [0.05]}
