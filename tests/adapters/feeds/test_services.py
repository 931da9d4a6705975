"""Busy services, pages, zips and blocks, from a server that imitates the real ones."""

import io
import json
import queue
import re
import threading
import zipfile
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

from hubdispatch.adapters.feeds.feed import Failure, feeds_of
from hubdispatch.adapters.feeds.poller import FeedPoller, pause
from hubdispatch.adapters.feeds.single_fetch import with_feeds_fetched
from hubdispatch.models.times import DAY, HOUR, format_time, parse_time
from tests.adapters.series import replies
from tests.support import START

NO_DATA = (
    "<Acknowledgement_MarketDocument><Reason><text>No matching data found</text></Reason>"
    "</Acknowledgement_MarketDocument>"
)
TOO_MANY = NO_DATA.replace(
    "No matching data found", "The amount of requested data exceeds allowed limit."
)


def answering(choose):
    """`choose` gives the status, the headers and the body for a request's query."""

    def answer(handler):
        status, headers, body = choose(parse_qs(urlsplit(handler.path).query))
        handler.send_response(status)
        for header in headers.items():
            handler.send_header(*header)
        handler.end_headers()
        handler.wfile.write(body.encode() if isinstance(body, str) else body)

    return answer


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


@pytest.fixture
def fetch(service, plant_with):
    def fetch(answer, query="", **options):
        service.answers["/"] = answer if callable(answer) else (200, {}, answer)
        (feed,) = feeds_of(plant_with(spot={"url": f"{service.url}/{query}", **options}))["spot"]
        return feed.poll(threading.Event())["spot"]

    return fetch


@pytest.fixture
def busy_at_first(service, plant_with):
    answers = [(200, {}, replies.awattar(START, [100])), (429, {"Retry-After": "1"}, "")]
    service.answers["/"] = answering(lambda _: answers.pop())
    return plant_with(spot={"url": service.url, "poll": "3h", "scale": 0.001})


def test_a_daemon_asks_a_busy_service_again_long_before_its_next_poll(busy_at_first):
    poller = FeedPoller(busy_at_first, (delivered := queue.Queue()).put)
    poller.start()
    try:
        assert delivered.get(timeout=20).series.values.tolist() == [0.1]
    finally:
        poller.stop()


def test_so_does_a_single_fetch(busy_at_first):
    assert with_feeds_fetched(busy_at_first).plant.series["spot"].values.tolist() == [0.1]


@pytest.mark.parametrize(
    ("headers", "pauses"),
    [
        ({"Retry-After": "2"}, [2, 4, 8, 10800]),
        ({"Retry-After": "0.001"}, [1, 2, 4, 10800]),
        ({"Retry-After": "100"}, [100, 100, 120, 10800]),
        ({}, [30, 60, 120, 10800]),
    ],
)
def test_a_service_that_stays_busy_is_asked_ever_more_rarely(fetch, headers, pauses):
    failure = fetch(answering(lambda _: (429, headers, "")))
    assert [pause(10800, [failure], streak, False) for streak in (1, 2, 3, 99)] == pauses


def documents(hours):
    return {f"{i}.xml": replies.entsoe(START + i * HOUR, [i], sequences=[1]) for i in hours}


def one_document(hours):
    first, *others = documents(hours).values()
    series = "".join(re.search("<TimeSeries>.*</TimeSeries>", text)[0] for text in others)
    return first.replace("</TimeSeries>", "</TimeSeries>" + series)


@pytest.mark.parametrize("pack", [one_document, lambda hours: zipped(documents(hours))])
@pytest.mark.parametrize(
    ("count", "end", "needs_offset", "requests"),
    [(99, 200, False, 1), (230, 200, True, 4), (200, 200, False, 3), (100, 400, False, 2)],
)
def test_all_pages_of_entsoe_are_read(fetch, service, pack, count, end, needs_offset, requests):
    def page(query):
        assert query["documentType"] == ["A44"]
        if needs_offset and "offset" not in query:
            return 400, {}, TOO_MANY
        hours = range(count)[int(query.get("offset", [0])[0]) :][:100]
        return (200, {}, pack(hours)) if hours else (end, {}, NO_DATA)

    series = fetch(answering(page), "?documentType=A44").series
    assert series.sample(START, HOUR, count).tolist() == list(range(count))
    assert len(service.requests) == requests


def test_a_service_that_ignores_the_offset_is_asked_twice(fetch, service):
    assert fetch(one_document(range(120))).series.end == START + 120 * HOUR
    assert len(service.requests) == 2


@pytest.mark.parametrize("second", [(503, {}, ""), (200, {}, "<html>Maintenance</html>")])
def test_a_page_that_fails_fails_the_poll(fetch, second):
    first = 200, {}, one_document(range(100))
    assert fetch(answering(lambda query: second if query else first)).cause == "outage"


def test_a_zip_of_one_table_is_read(fetch):
    files = {"a.csv": "time,x\n2026-01-12,7\n", "__MACOSX/._a.csv": "?"}
    assert fetch(zipped(files)).series.values.tolist() == [7]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (zipped({"a.csv": "1", "b.csv": "2"}), "holds a.csv, b.csv; unpack it"),
        (zipped(documents([0]))[:-30], "damaged"),
        (zipped({"0.xml": one_document([0]), "1.xml": one_document([1])[:-9]}), "damaged"),
        (zipped({"a.csv": " " * 17_000_000}), "unpacks to over 16 MB"),
    ],
    ids=["two tables", "cut zip", "cut document", "too large"],
)
def test_other_zips_are_refused(fetch, content, words):
    assert words in fetch(content).text


BLOCKS = """\
latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation
50.0,10.0,230.0,3600,Europe/Berlin,GMT+1

time,temperature_2m (°C)
2026-01-12T00:45,9.9

time,temperature_2m (°C),rain (mm)
2026-01-12T00:00,1.5,0.1
2026-01-12T01:00,NaN,0.2
2026-01-12T02:00,3.5,0.3
2026-01-12T03:00,4.5,0.4

time,temperature_2m_max (°C),rain (mm)
2026-01-12,6.0,1.0
2026-01-13,7.0,2.0
"""
MIDNIGHT = parse_time("2026-01-11T23:00Z")


@pytest.mark.parametrize(
    ("column", "step", "values"),
    [("temperature_2m_max", DAY, [6, 7]), ("rain", HOUR, [0.2, 0.3, 0.4])],
)
def test_each_block_of_open_meteo_is_read(fetch, column, step, values):
    series = fetch(BLOCKS, column=column).series
    assert series.sample(MIDNIGHT, step, len(values)).tolist() == values


@pytest.mark.parametrize("mark", ["csv", "nan", "null"])
def test_a_gap_of_open_meteo_is_like_an_empty_cell(fetch, mark):
    times = [f"2026-01-12T0{hour}:00" for hour in range(4)]
    reply = {"utc_offset_seconds": 3600, "hourly": {"time": times, "temperature_2m": "?"}}
    text = json.dumps(reply).replace('"?"', f"[1.5,{mark},3.5,4.5]")
    read, blank = (
        fetch(each, column="temperature_2m").series.sample(MIDNIGHT, HOUR, 4)
        for each in (BLOCKS if mark == "csv" else text, BLOCKS.replace("NaN", ""))
    )
    np.testing.assert_equal(read, blank)
    assert read[[0, 2, 3]].tolist() == [1.5, 3.5, 4.5]


def energy_charts_v2(prices, terms="CC BY 4.0"):
    rows = [
        {"timestamp": format_time(START + 900 * i), "values": {"day_ahead_price": price}}
        for i, price in enumerate(prices)
    ]
    head = {"endpoint": "price", "unit": "EUR / MWh", "interval_minutes": 15, "license": terms}
    stamp = {"generated_at": "2026-01-11T14:00:00+01:00"}
    return json.dumps(head | stamp | {"series": [{"id": "day_ahead_price"}], "data": rows})


def test_the_second_version_of_energy_charts(fetch):
    read = fetch(energy_charts_v2([-22.5, 0, 80, None]))
    np.testing.assert_equal(read.series.sample(START, 900, 4), [-22.5, 0, 80, np.nan])
    assert (read.unit.measures, read.unit.factor) == ("price", 0.001)
    assert "commercial" not in str(read.notices)
    for unpublished in ([], [None, None]):
        failure = fetch(energy_charts_v2(unpublished))
        assert isinstance(failure, Failure) and failure.cause == "empty"


def test_a_zone_that_is_not_free_for_commercial_use_gives_a_notice(fetch):
    terms = "The data provided herein is for private and internal use only."
    first = {"license_info": terms, "unix_seconds": [START, START + HOUR], "price": [1, 2]}
    for reply in (json.dumps(first), energy_charts_v2([1, 2], terms)):
        assert "for commercial use, get a licence" in str(fetch(reply).notices)
