"""Daily shifts through a real broker."""

import json
import signal
import time
from concurrent.futures import Future
from types import SimpleNamespace as Stub

import numpy as np
import psutil
import pytest

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.models.times import DAY, format_time, parse_time
from hubdispatch.runtime import shift_service
from hubdispatch.runtime.network_loads import PublishedShifts
from tests.simulator.network.town import MORNING, NOON, load_town, write_town
from tests.support import START
from tests.waiting import wait_for

FIRST_DAY = ("2026-01-12T00:30:00Z", "2026-01-13T00:00:00Z")
SECOND_DAY = ("2026-01-13T00:00:00Z", "2026-01-14T00:00:00Z")
EVE = START - 1800


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """The service on a simulated clock, whose searches end with `bench.search()`."""
    book, sent, alarms = PublishedShifts(), [], []

    def in_process(*_):
        (result := Future()).set_result(bench.search())
        return result

    link = Stub(ready=True, connections=1, publish=lambda _, body, retain: sent.append(body) or 1)
    service = shift_service.ShiftService(Stub(in_process=in_process), link, None)
    image = Stub(mode="live", shifts=book, setup=load_town(tmp_path, shifts={}))
    image.alarms = Stub(set=lambda _code, _, text: alarms.append(text))
    dispatcher = Stub(image=image, clock=Stub(run=None), last=Stub(snapshot=Stub(states={})))
    bench = Stub(book=book, sent=sent, alarms=alarms, plant_file=image.setup)
    bench.update, bench.search = lambda now: service.update(dispatcher, now), lambda: {"flats": -30}
    monkeypatch.setattr(shift_service, "_known_series", lambda *_: {})
    return bench


def last_sent(bench):
    return [(parse_time(p["start"]), p["shifts"]) for p in json.loads(bench.sent[-1])["periods"]]


def test_shifts_that_are_heard_of_during_a_search_stand(bench):
    def search():
        bench.book.add(START, START + DAY, {"flats": 30}, None)
        return {"flats": -30}

    bench.search = search
    bench.update(EVE)
    assert last_sent(bench) == [(START, {"flats": 30})]


def test_a_period_from_a_wrong_clock_holds_nothing_up(bench):
    bench.book.add(START + 400 * DAY, START + 401 * DAY, {"flats": 30}, None)
    bench.update(EVE)
    assert last_sent(bench) == [(START, {"flats": -30})]


def test_a_failed_search_raises_an_alarm_until_shifts_are_no_longer_wanted(bench):
    bench.search = lambda: "it took too long"
    bench.update(EVE)
    bench.update(EVE + 1)
    assert bench.alarms == ["there are no new ones: it took too long"] and not bench.sent
    del bench.plant_file.sections["shifts"]
    bench.update(EVE + 2)
    assert bench.alarms[1:] == [None]


@pytest.mark.parametrize(
    ("hour", "spans"),
    [(23, [SECOND_DAY]), pytest.param(0, [FIRST_DAY, SECOND_DAY], marks=pytest.mark.slow)],
)
def test_the_simulated_buildings_obey_the_shifts_that_the_daemon_plans_on(
    tmp_path, broker, connect, launch, hour, spans
):
    path, peer = write_town(tmp_path, shifts={}), connect(broker)
    start, steps = START + 3600 * hour, 2 * (32 - hour)
    launch("run", path, "--broker", broker.url, "--lockstep")
    span = ["--from", format_time(start), "--to", "2026-01-13T08:00Z", "--json"]
    simulation = launch("simulate", path, "--broker", broker.url, "--lockstep", *span)
    assert simulation.exit_status() == 0

    peer.expect("plan", lambda plan: plan["time"][0] == "2026-01-13T07:30:00Z")
    messages = peer.heard("shifts")
    told = messages[-1]
    assert [(each["start"], each["end"]) for each in told["periods"]] == spans
    assert [each["periods"] for each in messages] == [told["periods"][:n] for n in (1, 2)][
        : len(spans)
    ]
    book, loaded = PublishedShifts(), load_plant_file(path)
    book.load(json.dumps(told).encode())
    periods = book.periods(told["run"])
    expected = loaded.networks["town"].load(loaded.plant.series, START, START + 2 * DAY, periods)
    result = json.loads(simulation.stdout)
    taken = -np.array(result["components"]["buildings"]["flows"]["heat"])
    planned = {
        p["time"][0]: -p["components"]["buildings"]["flows"]["heat"][0] for p in peer.heard("plan")
    }
    assert taken == pytest.approx(expected.sample(start, 1800, steps), rel=0.01)
    assert taken == pytest.approx([planned[step] for step in result["time"]], rel=0.01)
    assert taken.max() < 0.9 * loaded.plant.series["town"].sample(start, 1800, steps).max()


@pytest.mark.slow
def test_shifts_under_way_outlast_restarts_and_a_shadow_sends_none(
    tmp_path, broker, connect, launch
):
    now = int(time.time()) // 1800 * 1800
    noon_zone = f"Etc/GMT{now % DAY // 3600 - 12:+d}"  # so that midnight is far
    live = {"morning": {}, "noon": {}}
    path = write_town(tmp_path, shifts={}, series=live, timezone=noon_zone, step="5min")
    peer = connect(broker)

    def forecast(*days):
        for name, day in zip(live, days, strict=True):
            payload = {"start": format_time(now), "step": "30min", "values": day.tolist()}
            peer.publish(f"forecast/{name}", payload, retain=True)

    def run(*flags):
        return launch("run", path, "--broker", broker.url, *flags)

    def peak(plan):
        return -min(plan["components"]["buildings"]["flows"]["heat"])

    forecast(MORNING, NOON)
    shadow = run("--shadow", "--check-time", 0)
    unshifted = peak(peer.expect("plan"))
    time.sleep(1.2)  # a look at the shifts is due each second
    assert len(psutil.Process(shadow.process.pid).children()) == 1  # its solver alone
    assert shadow.exit_status(signal.SIGTERM) == 0 and not peer.heard("shifts")

    daemon = run("--state-dir", tmp_path / "state")
    told = peer.expect("shifts")
    (period,) = told["periods"]
    assert parse_time(period["start"]) > time.time() and any(period["shifts"].values())
    daemon.exit_status(signal.SIGKILL)

    forecast(np.roll(MORNING, 6), np.roll(NOON, 4))  # which would call for other shifts
    daemon = run()  # only the broker remembers
    wait_for(lambda: len(peer.heard("shifts")) == 2)
    assert peer.heard("shifts") == [told, told]
    daemon.exit_status(signal.SIGKILL)

    forecast(MORNING, NOON)
    for topic in ("shifts", "plan"):
        peer.publish(topic, b"", retain=True)
    newcomer = connect(broker)
    run("--state-dir", tmp_path / "state")  # only the state remembers
    assert newcomer.expect("shifts") == told
    assert peak(newcomer.expect("plan")) < 0.95 * unshifted
