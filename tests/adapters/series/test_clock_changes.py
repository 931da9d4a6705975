from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from hubdispatch.errors import InputError
from hubdispatch.models.times import parse_time

BERLIN = "Europe/Berlin"


def local_rows(day, step, count, zone=BERLIN):
    start = parse_time(day, zone)
    moments = (datetime.fromtimestamp(start + i * step, ZoneInfo(zone)) for i in range(count))
    return [f"{moment:%Y-%m-%d %H:%M},{i}\n" for i, moment in enumerate(moments)]


@pytest.mark.parametrize(
    "arrange", [list, reversed, lambda rows: sorted(rows, key=lambda r: r[:16])]
)
@pytest.mark.parametrize(
    ("zone", "day", "step", "count"),
    [
        (BERLIN, "2026-03-29", 900, 92),
        (BERLIN, "2026-10-25", 900, 100),
        (BERLIN, "2026-10-25", 3600, 25),
        ("America/New_York", "2026-11-01", 900, 100),
        ("Australia/Lord_Howe", "2026-04-05", 900, 98),
    ],
)
def test_each_step_of_a_clock_change_day_has_its_own_price(read, arrange, zone, day, step, count):
    series, notices = read(
        "time,price\n" + "".join(arrange(local_rows(day, step, count, zone))), zone
    )
    assert series.sample(parse_time(day, zone), step, count).tolist() == list(range(count))
    assert series.end == parse_time(f"{day} 23:45", zone) + 900
    assert notices == []


def test_a_doubled_hour_that_is_there_once_leaves_a_reported_gap(read):
    rows = local_rows("2026-10-25", 3600, 25)
    series, (notice,) = read("time,price\n" + "".join(rows[:3] + rows[4:]), BERLIN)
    assert series.values.tolist() == list(range(25))
    assert "1h from 2026-10-25T01:00:00Z" in notice


def test_stamps_in_the_wrong_zone_name_the_option(read):
    spring = "time,price\n" + "".join(local_rows("2026-03-29", 3600, 24, "UTC"))
    with pytest.raises(InputError, match=r"data\.csv:4: .* does not exist .*`timezone`"):
        read(spring, BERLIN)
    assert read(spring, BERLIN, timezone="UTC")[0].start == parse_time("2026-03-29")
    assert read(spring.replace("time", "time (UTC)"), BERLIN)[0].start == parse_time("2026-03-29")
    with pytest.raises(InputError, match=r"data\.csv:5: .*`timezone`"):
        read("time,price\n" + "".join(local_rows("2026-10-25", 3600, 25)), "UTC")


def test_shuffled_rows_cannot_tell_the_doubled_hour_apart(read):
    rows = local_rows("2026-10-25", 3600, 25)
    with pytest.raises(InputError, match="sort the rows"):
        read("time,price\n" + "".join(rows[3:] + rows[:3]), BERLIN)


@pytest.mark.parametrize("lag", [0, 1], ids=["by the new clock", "by the old clock"])
@pytest.mark.parametrize("step", [900, 3600])
@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_ends_at_a_clock_change_may_be_stamped_by_either_clock(read, day, hours, step, lag):
    start, count = parse_time(day, BERLIN), hours * 3600 // step
    ends = (
        datetime.fromtimestamp(start + (i + 1) * step - lag, ZoneInfo(BERLIN)) for i in range(count)
    )
    rows = (f"{end + timedelta(seconds=lag):%Y-%m-%d %H:%M},{i}\n" for i, end in enumerate(ends))
    series, notices = read("time,price\n" + "".join(rows), BERLIN, stamps="end")
    assert series.sample(start, step, count).tolist() == list(range(count))
    assert notices == []
