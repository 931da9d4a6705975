"""Energy per interval and meter readings become mean power."""

import numpy as np
import pytest

from hubdispatch.errors import InputError
from hubdispatch.models.times import HOUR, format_time
from tests.support import START


def quarters(*cells, title="x"):
    rows = (f"{format_time(START + 900 * i)},{cell}\n" for i, cell in enumerate(cells))
    return f"time,{title}\n" + "".join(rows)


def test_energy_is_divided_by_the_length_of_its_own_interval(read):
    hours = "".join(f"{format_time(START + HOUR * i)},8\n" for i in range(1, 6))
    series, _ = read(quarters(1, 2, 3, 4) + hours, kind="energy")
    assert series.values.tolist() == [4, 8, 12, 16, 8, 8, 8, 8, 8]


def test_daily_energy_is_conserved_on_a_short_day(read):
    days = "date,x\n" + "".join(f"2026-03-{day},552\n" for day in range(27, 32))
    assert read(days, "Europe/Berlin", kind="energy")[0].values.tolist() == [23, 23, 24, 23, 23]


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({}, 1),
        ({"scale": 4}, 0),
        ({"scale": 0.004}, 0),
        ({"kind": "energy"}, 0),
        ({"kind": "mean"}, 0),
    ],
)
def test_energy_read_as_power_is_noticed(read, options, told):
    _, notices = read(quarters(3, 1, 2, 1, title="heat [kWh]"), **options)
    assert sum("`kind: energy`" in notice for notice in notices) == told


@pytest.mark.parametrize(
    ("readings", "power", "word"),
    [
        ((1000, 1010, 1030, 1030, 1035), [40, 80, 0, 20], None),
        ((1000, 1010, "", 1030, 1040, 1050), [40] * 5, "spread evenly"),
        ((990, 1000, 3, 13, 23), [40] * 4, "starts anew"),
        ((1000, 1010, 0, 0, 1040, 1050), [40] * 5, "out of line"),
        ((1000, 1010, 99999, 1030, 1040), [40] * 4, "out of line"),
    ],
)
def test_a_meter_gives_the_power_between_its_readings(read, readings, power, word):
    series, notices = read(quarters(*readings), kind="meter")
    np.testing.assert_allclose(series.sample(START, 900, len(power)), power)
    assert series.end == START + 900 * len(power)
    assert word in notices[0] if word else notices == []


def test_a_meter_read_as_power_is_noticed(read):
    _, (notice,) = read(quarters(*np.cumsum([50_000] + [3, 5, 4] * 10)))
    assert "`kind: meter`" in notice


@pytest.mark.parametrize(("cells", "message"), [((5, 3, 6, 2, 7, 1), "no meter"), ((5,), "two")])
def test_what_is_no_meter_is_refused(read, cells, message):
    with pytest.raises(InputError, match=message):
        read(quarters(*cells), kind="meter")
