import queue
import threading
import time
from email.utils import formatdate

import pytest

from hubdispatch.adapters.feeds import feed as feed_module
from hubdispatch.adapters.feeds.feed import Failure, feeds_of
from hubdispatch.adapters.feeds.poller import FeedPoller, pause
from tests.adapters.series import replies
from tests.support import START

PATIENCE = 60


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def poll(plant_with, monkeypatch):
    """A running poller with an interval of 50 ms, and the queue that it delivers into."""
    monkeypatch.setattr(feed_module.Feed, "interval", 0.05)
    monkeypatch.setattr(feed_module, "_SETTLING", 0.01)
    pollers = []

    def poll(deliver=None, **series):
        delivered = queue.Queue()
        deliver = deliver or (lambda new: delivered.put((new.name, new.series.values.tolist())))
        pollers.append(poller := FeedPoller(plant_with(**series), deliver))
        poller.start()
        return poller, delivered

    yield poll
    for poller in pollers:
        poller.stop()


def test_an_outage_delivers_nothing_and_clears_when_it_ends(service, poll):
    service.answers["/"] = replies.awattar(START, [100, 200])
    poller, delivered = poll(spot={"url": service.url, "scale": 0.001})
    assert delivered.get(timeout=PATIENCE) == ("spot", [0.1, 0.2])
    assert poller.problems() == {}
    for answer, word in (((500, {}, ""), "HTTP 500"), (replies.awattar(START, []), "no values")):
        service.answers["/"] = answer
        wait_until(lambda word=word: word in poller.problems().get("spot", ""))
    while not delivered.empty():
        assert delivered.get() == ("spot", [0.1, 0.2])
    service.answers["/"] = replies.awattar(START, [300])
    assert delivered.get(timeout=PATIENCE) == ("spot", [0.3])
    wait_until(lambda: not poller.problems())


def test_a_silent_feed_holds_up_neither_another_nor_the_stop(service, poll):
    hung_up = threading.Event()
    service.answers["/slow"] = lambda handler: (handler.rfile.read(1), hung_up.set())
    service.answers["/"] = replies.tibber(START, [0.3])
    slow = {"url": f"{service.url}/slow", "timeout": "1h"}
    poller, delivered = poll(other=slow, spot={"url": service.url})
    wait_until(lambda: any(request.path == "/slow" for request in service.requests))
    assert delivered.get(timeout=PATIENCE) == ("spot", [0.3])
    poller.stop()
    assert hung_up.wait(PATIENCE)
    wait_until(lambda: all(thread.name != "feed" for thread in threading.enumerate()))
    assert "other" not in poller.problems()


def test_a_file_is_delivered_when_it_appears_or_changes(poll, tmp_path):
    poller, delivered = poll(spot={"file": "spot.csv", "poll": "1s"})
    wait_until(lambda: "no such file" in poller.problems().get("spot", ""))
    for value in (1, 22):
        (tmp_path / "next").write_text(f"time,x\n2026-01-12,{value}\n")
        (tmp_path / "next").replace(tmp_path / "spot.csv")
        assert delivered.get(timeout=PATIENCE) == ("spot", [value])


def test_a_file_that_is_being_written_is_not_read(plant_with, tmp_path):
    class Writer:
        def wait(self, _):
            path.write_text("time,x\n2026-01-12,1234\n")

    (path := tmp_path / "spot.csv").write_text("time,x\n2026-01-12,12")
    (feed,) = feeds_of(plant_with(spot={"file": "spot.csv", "poll": "1s"}))["spot"]
    assert "changed while it was read" in feed.poll(Writer())["spot"].text


def test_a_wrong_unit_and_a_failing_receiver_are_problems(service, poll):
    def refuse(_):
        raise ValueError("full")

    service.answers["/"] = replies.awattar(START, [100])
    unscaled, refused = (
        poll(spot={"url": service.url})[0],
        poll(refuse, spot={"url": service.url})[0],
    )
    wait_until(lambda: "`scale: 0.001`" in unscaled.problems().get("spot", ""))
    wait_until(lambda: "not taken (full)" in refused.problems().get("spot", ""))


@pytest.mark.parametrize(
    ("header", "seconds"), [("7200", 7200), ("date", 7200), ("1e9", 86400), ("?", 0)]
)
def test_retry_after_is_read(service, plant_with, header, seconds):
    header = formatdate(time.time() + 7200, usegmt=True) if header == "date" else header
    service.answers["/"] = (429, {"Retry-After": header}, "")
    (feed,) = feeds_of(plant_with(spot={"url": service.url}))["spot"]
    assert feed.poll(threading.Event())["spot"].wait == pytest.approx(seconds, rel=0.02)


@pytest.mark.parametrize(
    ("interval", "failure", "pauses"),
    [
        (3600, Failure("", "outage"), [30, 60, 120, 3600]),
        (10, Failure("", "outage"), [10, 20, 40, 900]),
        (3600, Failure("", "refused"), [3600] * 4),
        (60, Failure("", "refused"), [60, 60, 120, 900]),
        (60, Failure("", "empty"), [60] * 4),
        (60, Failure("", "outage", wait=500), [500, 500, 500, 900]),
    ],
)
def test_pauses_grow_and_spare_the_quota(interval, failure, pauses):
    assert [pause(interval, [failure], streak, False) for streak in (1, 2, 3, 5000)] == pauses
