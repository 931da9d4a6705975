"""Generates a template's example data, from smooth daily shapes."""

from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from hubdispatch.models.times import DAY, HOUR

_DAYS = 28  # before today, and after it


def generated_data(roles: Sequence[str], now: float, timezone: str) -> str:
    """A CSV file around today, so that the plant can be backtested and also run live."""
    first = int(now) // DAY * DAY - _DAYS * DAY
    instants = range(first, first + 2 * _DAYS * DAY, HOUR)
    moments = [datetime.fromtimestamp(instant, ZoneInfo(timezone)) for instant in instants]
    hour = np.array([moment.hour for moment in moments])
    weather = 1 + 0.15 * np.sin(2 * np.pi * np.array(instants) / (9 * DAY))
    morning, noon, evening = (np.exp(-(((hour - peak) / 3) ** 2)) for peak in (7, 13, 19))
    columns = {
        "heat_demand": ("kW", weather * (120 + 110 * morning + 70 * evening)),
        "cooling_demand": ("kW", weather * (80 + 200 * noon)),
        "power_demand": ("kW", 60 + 50 * morning + 60 * noon + 70 * evening),
        "pv": ("kW", weather * 220 * np.maximum(np.cos(np.pi * (hour - 12.5) / 12), 0)),
        "power_price": ("EUR/kWh", weather * (0.17 + 0.12 * morning - 0.06 * noon + 0.2 * evening)),
    }
    lines = ["# Generated from smooth daily shapes, not measured."]
    lines.append(",".join(["time", *(f"{role} [{columns[role][0]}]" for role in roles)]))
    for row, moment in enumerate(moments):
        cells = (f"{columns[role][1][row]:.4g}" for role in roles)
        lines.append(",".join([moment.isoformat(timespec="minutes"), *cells]))
    return "\n".join(lines) + "\n"
