"""Single requests, against servers on the loopback."""

import gzip
import json
import logging
import re
import time
from pathlib import Path

import pytest

from hubdispatch.adapters.feeds import download
from hubdispatch.adapters.feeds.request import Request
from hubdispatch.adapters.feeds.single_fetch import with_feeds_fetched
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.cli.main import main
from hubdispatch.errors import InputError
from hubdispatch.models.times import HOUR, parse_time
from tests.adapters.series import replies
from tests.support import ROOT, START

PRICES = replies.awattar(START, [100, 200])
TOKEN = "k3y/for+tests"


@pytest.fixture
def fetch(plant_with, monkeypatch):
    monkeypatch.setenv("FEED_TOKEN", TOKEN)
    return lambda **spot: with_feeds_fetched(plant_with(spot=spot)).plant.series["spot"]


def test_series_that_share_a_url_share_the_request(service, plant_with):
    service.answers["/"] = replies.open_meteo(rain=[1, 2], temperature_2m=[3, 4])
    loaded = plant_with(
        spot={"url": service.url, "column": "rain", "scale": 10, "offset": 1},
        air={"url": service.url, "column": "temperature_2m"},
    )
    assert main(["check", str(loaded.path)]) == 0
    assert service.requests == []
    series = with_feeds_fetched(loaded).plant.series
    assert (series["spot"].values.tolist(), series["air"].values.tolist()) == ([11, 21], [3, 4])
    assert len(service.requests) == 1


def test_a_query_is_posted_with_secrets_filled_in(service, fetch, tmp_path):
    (tmp_path / "home").write_text('a"b\n')
    service.answers["/"] = replies.tibber(START, [0.3, 0.4])
    series = fetch(
        url=service.url + "/?key=${env:FEED_TOKEN}",
        headers={"Authorization": "Bearer ${env:FEED_TOKEN}"},
        body={"query": "{viewer {home}}", "id": "${file:home}"},
    )
    assert series.values.tolist() == [0.3, 0.4]
    (request,) = service.requests
    assert (request.command, request.path) == ("POST", "/?key=k3y%2Ffor%2Btests")
    assert request.headers["authorization"] == f"Bearer {TOKEN}"
    assert request.headers["content-type"] == "application/json"
    assert json.loads(request.body) == {"query": "{viewer {home}}", "id": 'a"b'}


def test_days_are_those_of_the_plant():
    url = "http://host/${day}/${day+1:%Y%m%d}/${day+1:ms}"
    request = Request(url, (), None, "Europe/Berlin", Path()).filled(
        parse_time("2026-10-24T22:30Z")
    )
    assert request.url == f"http://host/2026-10-25/20261026/{parse_time('2026-10-25T23:00Z')}000"


@pytest.mark.parametrize(
    "tomorrow",
    [
        (204, {}, ""),
        (404, {}, ""),
        (400, {}, replies.NO_MATCHING_DATA),
        replies.nord_pool(START, []),
    ],
)
def test_tomorrow_may_be_unpublished(service, fetch, tomorrow):
    service.answers = {"/today": replies.nord_pool(START, [1, 2]), "/tomorrow": tomorrow}
    urls = [f"{service.url}/today", f"{service.url}/tomorrow"]
    assert fetch(url=urls).values.tolist() == [1, 2]
    with pytest.raises(InputError, match=r"series\.spot: 127\.0\.0\.1"):
        fetch(url=urls[1])
    service.answers["/tomorrow"] = replies.nord_pool(START + 2 * HOUR, [3])
    assert fetch(url=urls).values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ((401, {}, f"no such key {TOKEN}"), "HTTP 401 'no such key \\*\\*\\*'; check the token"),
        ((400, {}, '{"error": true, "reason": "bad latitude"}'), "HTTP 400 'bad latitude'"),
        (json.dumps({"errors": [{"message": f"{TOKEN} expired"}]}), "answered '\\*\\*\\* expired'"),
        ((503, {}, "<html><title>Down</title>"), "HTTP 503 'Down'"),
        ("<html>Log in</html>", "a web page"),
        ((200, {"Content-Length": "999"}, "time,x\n2026-01-12,12"), "no reply"),
        ((200, {}, " " * 2000), "larger than"),
        ((200, {"Content-Encoding": "gzip"}, gzip.compress(b" " * 2000)), "larger than"),
        ((200, {"Content-Encoding": "gzip"}, gzip.compress(PRICES.encode())[:-9]), "cut short"),
        ((302, {"Location": "/"}, ""), "redirects more than"),
    ],
)
def test_failures_are_named_without_the_secret(
    service, fetch, monkeypatch, caplog, answer, message
):
    monkeypatch.setattr(download, "MOST_BYTES", 1000)
    caplog.set_level(logging.DEBUG)
    service.answers["/"] = answer
    with pytest.raises((InputError, ConnectionError), match=message) as caught:
        fetch(url=service.url + "/?key=${env:FEED_TOKEN}")
    assert "k3y" not in str(caught.value) + caplog.text


def test_a_packed_reply_is_read(service, fetch):
    service.answers["/"] = (200, {"Content-Encoding": "gzip"}, gzip.compress(PRICES.encode()))
    assert fetch(url=service.url).values.tolist() == [100, 200]


@pytest.mark.parametrize("head", [b"HTTP/1.1 200 OK\r\nX: ", b"HTTP/1.1 200 OK\r\n\r\n"])
def test_a_reply_that_drips_for_ever_times_out(service, fetch, head):
    def drip(handler):
        handler.wfile.write(head)
        while True:
            handler.wfile.write(b"a")
            time.sleep(0.05)

    service.answers["/"] = drip
    with pytest.raises(ConnectionError, match="no whole reply in 1 s"):
        fetch(url=service.url, timeout="1s")


def test_credentials_stay_with_their_origin(serve, fetch, tmp_path):
    first, second = serve(), serve()
    second.answers["/"] = PRICES
    first.answers = {
        "/": (302, {"Location": "/moved", "Set-Cookie": "a=b"}, ""),
        "/moved": (307, {"Location": second.url}, ""),
        "/echo": (302, {"Location": f"{second.url}/?key={TOKEN}"}, ""),
        "/file": (302, {"Location": (tmp_path / "plant.yaml").as_uri()}, ""),
    }
    headers = {"X-Key": "${env:FEED_TOKEN}"}
    assert fetch(url=first.url.replace("//", "//me:pw@"), headers=headers).values.size == 2
    assert [request.headers["x-key"] for request in first.requests] == [TOKEN, TOKEN]
    assert not {"x-key", "authorization", "cookie"} & set(
        map(str.lower, second.requests[0].headers)
    )
    for path, more in (
        ("/moved", {"body": "secret"}),
        ("/echo", {"headers": headers}),
        ("/file", {}),
    ):
        with pytest.raises(InputError, match="may not go"):
            fetch(url=first.url + path, **more)
    assert len(second.requests) == 1


def test_a_missing_secret_sends_nothing(service, fetch):
    with pytest.raises(InputError, match="variable NO_SUCH_TOKEN is not set"):
        fetch(url=service.url, headers={"X-Key": "${env:NO_SUCH_TOKEN}"})
    assert service.requests == []


@pytest.mark.parametrize(
    ("spot", "message"),
    [
        ({"url": "file:///prices.csv"}, "write a URL like"),
        ({"url": "http://host:port/"}, "write a URL like"),
        ({"url": "http://host/${TOKEN}"}, "unknown placeholder"),
        ({"url": "http://host/", "poll": "0s"}, "out of range"),
        ({"url": "http://host/", "start": "2026-01-12", "values": [1]}, "keep one"),
        ({"file": "a.csv", "history": {"file": "a.csv"}}, "keep one"),
        ({"history": {"url": "http://host/"}}, "`history` takes a `file`"),
        ({"file": "a.csv", "headers": {"A": "b"}}, "`headers` needs a `url`"),
        ({"poll": "1h"}, "`poll` needs a `file` or a `url`"),
    ],
)
def test_a_bad_feed_is_refused_with_the_plant_file(plant_with, spot, message):
    with pytest.raises(InputError, match=message):
        plant_with(spot=spot)


def test_loading_knows_the_unit_and_the_quota_of_a_service(plant_with):
    unit, quota = plant_with(
        spot={"url": "https://api.awattar.at/v1/marketdata", "poll": "5min"}
    ).notices
    assert "`scale: 0.001`" in unit
    assert "288 requests a day, and 100 are free" in quota


def test_the_examples_of_the_manual_load(tmp_path):
    examples = re.findall("```yaml\n(.*?)```", (ROOT / "docs/feeds.md").read_text("utf-8"), re.S)
    assert examples
    history = "time,Preis [ct/kWh]\n2025-01-01T00:00Z,9.5\n2025-01-01T01:00Z,8.5\n"
    (tmp_path / "prices-2025.csv").write_text(history)
    for example in examples:
        (tmp_path / "plant.yaml").write_text(
            "version: 1\nname: a\nstep: 1h\nhorizon: 1h\nnodes: {a: {}}\n"
            f"components: {{a: {{type: grid, node: a, buy_price: 1}}}}\n{example}"
        )
        loaded = load_plant_file(tmp_path / "plant.yaml")
        assert all(source.is_feed for source in loaded.sources.values())
        assert not any("are free" in notice for notice in loaded.notices)
