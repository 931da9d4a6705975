"""The layouts of markets and weather services need no options, whatever the plant's zone."""

import numpy as np
import pytest

from hubdispatch.adapters.series.reader import SourceError
from hubdispatch.errors import InputError
from hubdispatch.models.times import HOUR, parse_time
from tests.adapters.series import replies
from tests.support import START

FAR = "Australia/Brisbane"
MAKERS = [
    replies.awattar,
    replies.energy_charts,
    replies.nord_pool,
    replies.tibber,
    replies.solcast,
    replies.entsoe,
]


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("start", ["2026-03-28T23:00Z", "2026-10-24T23:00Z"])
def test_a_reply_reads_without_options(read, make, start):
    start, values = parse_time(start), [1.234, 987, 987, -5, -5]
    series, notices = read(make(start, values), FAR)
    assert series.sample(start, HOUR, 5).tolist() == values
    assert (series.start, series.end, notices) == (start, start + 5 * HOUR, [])


@pytest.mark.parametrize(
    "content",
    [
        *(make(START, []) for make in MAKERS),
        replies.entsoe(START, [1], sequences=[2]),
        replies.NO_MATCHING_DATA,
        replies.energy_charts(START, [None, None]),
    ],
)
def test_an_empty_reply_is_told_from_a_bad_one(read, content):
    with pytest.raises(SourceError) as caught:
        read(content)
    assert caught.value.is_empty


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"error": true, "reason": "bad latitude"}', "answered 'bad latitude'"),
        ('{"errors": [{"message": "invalid token"}], "data": null}', "answered 'invalid token'"),
        ('{"response_status": {"message": "daily limit"}}', "answered 'daily limit'"),
        (replies.awattar(START, [1, 2])[:-9], "not valid JSON"),
        (replies.awattar(START, [1, float("nan")]), "entry 2: 'NaN'"),
        (replies.nord_pool(START, [1]).replace("entryPerArea", "other"), "missing or odd"),
        (replies.energy_charts(START, [1, 2]).replace("[1, 2]", "[1]"), "differ in length"),
        (replies.entsoe(START, [1])[:-9], "damaged"),
        (
            replies.entsoe(START, [1]).replace("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>'),
            "unknown XML",
        ),
        pytest.param("[" * 100_000, "nested more than", id="endless"),
        pytest.param("[" * 40 + "]" * 40, "nested more than", id="deep"),
    ],
)
def test_a_bad_reply_is_refused(read, content, message):
    with pytest.raises(SourceError, match=message) as caught:
        read(content)
    assert not caught.value.is_empty


def test_solcast_stamps_mark_the_end(read):
    start = parse_time("2026-01-12T09:30Z")
    series, _ = read(replies.solcast(start, [200, 800], 1800))
    assert series.sample(start, 900, 4).tolist() == [200, 200, 800, 800]


def test_a_forecast_message_reads_as_a_file(read):
    series, _ = read('{"start": "2026-01-12T01:00+01:00", "step": "15min", "values": [7]}')
    assert (series.edges.tolist(), series.values.tolist()) == ([START, START + 900], [7])


OPEN_METEO_CSV = (
    "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
    "50.0,10.0,291.0,7200,Europe/Berlin,GMT+2\n\n"
    "time,temperature_2m (°C),shortwave_radiation (W/m²)\n"
) + "".join(f"2026-10-25T{hour:02}:00,{hour},{hour}\n" for hour in range(6))


@pytest.mark.parametrize(
    "content",
    [
        replies.open_meteo(temperature_2m=[*range(6)], shortwave_radiation=[*range(6)]),
        OPEN_METEO_CSV,
    ],
    ids=["json", "csv"],
)
@pytest.mark.parametrize(("column", "lead"), [("temperature_2m", 0), ("shortwave_radiation", HOUR)])
def test_open_meteo_keeps_one_offset_and_radiation_precedes_its_stamp(read, content, column, lead):
    series, notices = read(content, "Europe/Berlin", column=column)
    start = parse_time("2026-10-24T22:00Z") - lead
    assert series.sample(start, HOUR, 6).tolist() == list(range(6))
    assert notices == []


def test_entsoe_takes_the_first_sequence_and_the_day_first(read):
    header = '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price"\n'
    rows = [
        f'"01/02/2026 0{h}:00:00 - 01/02/2026 0{h + 1}:00:00","BZN|DE-LU",'
        f'"Sequence {s}","{s}{h}",""\n'
        for h in range(3)
        for s in (2, 1)
    ]
    series, notices = read(header + "".join(rows), FAR)
    assert series.sample(parse_time("2026-01-31T23:00Z"), HOUR, 3).tolist() == [10, 11, 12]
    assert notices == []
    assert "a separate auction" in read(header + "".join(rows[::2]))[1][0]


def test_smard_holds_an_hourly_price_in_a_quarter_hour_file(read):
    rows = [
        f"25.10.2026 {hour:02}:{minute:02};x;{'-' if minute else price}\n"
        for hour, price in ((1, "1.022"), (2, "2"), (2, "3"), (3, "4"))
        for minute in (0, 15, 30, 45)
    ]
    content = "\ufeffDatum von;Datum bis;Polen [€/MWh] Originalauflösungen\n" + "".join(rows)
    series, _ = read(content, FAR, column="Polen")
    assert series.sample(parse_time("2026-10-24T23:00Z"), HOUR, 4).tolist() == [1022, 2, 3, 4]


def test_a_typical_year_serves_every_year(read):
    days = (("2018", "0227", 1), ("2018", "0228", 2), ("2007", "0301", 3))
    rows = "".join(f"{y}{day}:{h:02}00,{v}\n" for y, day, v in days for h in range(24))
    content = f"Elevation (m): 250\nmonth,year\n2,2018\n3,2007\ntime(UTC),T2m\n{rows}\nT2m: air\n"
    series, notices = read(content, FAR)
    np.testing.assert_equal(
        series.sample(parse_time("2026-02-27"), 24 * HOUR, 4), [1, 2, 3, np.nan]
    )
    assert series.sample(parse_time("2028-02-27"), 24 * HOUR, 4).tolist() == [1, 2, 2, 3]
    assert notices == []


def test_several_areas_need_a_column(read):
    content = replies.nord_pool(START, [1]).replace('"FI": 1', '"FI": 1, "SE3": 2')
    with pytest.raises(InputError, match="FI, SE3"):
        read(content)
    assert read(content, column="se3")[0].values.tolist() == [2]
