"""The daemon's bid and its alarms, on a clock that the test sets. The gate closes at 11:00 UTC."""

import json
from concurrent.futures import Future

import pytest

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.state.store import Store
from hubdispatch.bootstrap.stored_state import stored_starting_point
from hubdispatch.errors import InputError
from hubdispatch.models.times import DAY, HOUR, format_time, parse_time
from hubdispatch.runtime.bid_service import BidService
from hubdispatch.runtime.bids import LatestBid
from hubdispatch.runtime.messages import DayAheadBid
from hubdispatch.runtime.plant_setup import ControlSettings
from tests.runtime.bench import Bench, at
from tests.runtime.trading import GATE, whole_day, write_plant

TODAY, TOMORROW = "2026-01-12", "2026-01-13"


class Surroundings:
    """The processes and the broker. `work` answers a request; without it, the test does."""

    def __init__(self):
        self.requests, self.results, self.sent, self.kept = [], [], [], {}
        self.work, self.passes = sketch, True

    def in_process(self, _name, request, _seconds):
        self.requests.append(request)
        self.results.append(result := Future())
        if self.work:
            result.set_result(self.work(request))
        return result

    def heard(self):
        return self.kept

    def publish(self, grid, payload, _seconds):
        self.sent.append(json.loads(payload))
        self.kept |= {grid: payload} if self.passes else {}
        return True

    def made(self):
        return [bid["made"][11:16] for bid in self.sent]


def sketch(request):
    day = request.day.isoformat()
    return LatestBid(day, request.now, json.dumps({"day": day, "made": format_time(request.now)}))


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    return Bench(write_plant(tmp_path_factory.mktemp("bidding"), *GATE), forecast=False)


def started(bench, around, store=None):
    bench.new_bids = lambda persistence: BidService(around, around, persistence, ControlSettings())
    bench.anew(store, forecast=False).post("forecast/traded", **whole_day(TODAY, -600))
    return bench


@pytest.fixture
def around():
    return Surroundings()


@pytest.fixture
def bench(compiled, around):
    return started(compiled, around)


def alarms_at(bench, clock, day=12):
    """The first turn acts, and the second reports on that."""
    bench.turn(f"{clock}:00", day=day)
    bench.turn(f"{clock}:01", day=day)
    alarms = bench.daemon.view.status.alarm_details
    return {alarm.code: alarm.text for alarm in alarms if alarm.code != "clock_stepped"}


def test_a_bid_is_renewed_until_shortly_before_the_gate(bench, around):
    for minute in range(9 * 60 + 50, 11 * 60 + 20, 5):
        assert not alarms_at(bench, f"{minute // 60:02}:{minute % 60:02}")
    assert around.made() == ["10:00", "10:20", "10:40", "10:50"]
    assert {bid["day"] for bid in around.sent} == {TOMORROW}
    around.kept.clear()  # as when the broker restarts
    assert not alarms_at(bench, "11:30") and len(around.sent) == 4


@pytest.mark.parametrize(
    ("eve", "gate", "count"), [("03-28", "11:00", 92), ("10-24", "10:00", 100)]
)
def test_the_bid_covers_the_local_day_from_the_daemons_state(bench, around, eve, gate, count):
    around.work, gate = lambda request: request(), f"2026-{eve}T{gate}:00Z"
    bench.turn_at(format_time(parse_time(gate) - HOUR))
    bid = DayAheadBid.model_validate(around.sent[0])
    assert around.sent[0].keys() == DayAheadBid.model_fields.keys() - {"run"}
    assert (len(bid.curves), format_time(bid.gate_closure)) == (count, gate)
    assert [(round(p.price, 3), p.power) for p in bid.curves[-1]] == [(0.1, 0), (0.1, -800)]


def test_a_trip_renews_the_bid_and_a_broker_that_lost_it_gets_it_again(bench, around):
    alarms_at(bench, "10:50")
    bench.post("telemetry/engine", time=at("10:52:00"), available=False)
    alarms_at(bench, "10:52")
    assert [r.point.states["engine"].available for r in around.requests] == [True, False]
    around.kept.clear()
    alarms_at(bench, "10:55")
    assert around.made() == ["10:50", "10:52", "10:52"]


def test_a_bid_that_is_ready_too_late_never_leaves(bench, around):
    around.work = None
    assert "setpoint/engine" in bench.turn("10:30:00")
    assert "setpoint/engine" in bench.turn("10:45:00")
    around.results[0].set_result(sketch(around.requests[0]))
    text = alarms_at(bench, "11:00")["bid_failed"]
    assert "no bid of grid for 2026-01-13 was out" in text and "it was not ready" in text
    assert not around.sent and not bench.daemon.view.bids
    bench.post("forecast/traded", **whole_day(TOMORROW, 0))
    assert not alarms_at(bench, "11:01")


def test_a_failure_is_told_at_once_and_tried_again(bench, around):
    around.work = lambda _: "series heat has no data"
    assert "closes at 2026-01-12T11:00:00Z: series heat" in alarms_at(bench, "10:00")["bid_failed"]
    assert len(around.requests) == 1
    around.work = sketch
    assert not alarms_at(bench, "10:01")
    bench.post("control", mode="paused")
    assert "as it was at 2026-01-12T10:01:00Z: the daemon is paused" in str(
        alarms_at(bench, "10:20")
    )
    assert not alarms_at(bench, "11:00") and around.made() == ["10:01"]


def test_a_bid_that_the_broker_drops_is_not_out(bench, around):
    around.passes = False
    assert not alarms_at(bench, "10:50")
    assert "ACL" in alarms_at(bench, "10:51")["bid_failed"]
    assert "(the broker has not passed it on)" in alarms_at(bench, "11:00")["bid_failed"]


@pytest.mark.parametrize("kept_by", ["disk", "broker", "nobody"])
def test_a_restart_after_the_gate_knows_whether_a_bid_was_out(compiled, around, tmp_path, kept_by):
    alarms_at(started(compiled, around, store := Store(tmp_path)), "10:50")
    store.close()
    if kept_by != "broker":
        around.kept.clear()
    bench = started(compiled, around, store := Store(tmp_path) if kept_by == "disk" else None)
    assert ("bid_failed" in alarms_at(bench, "11:02")) == (kept_by == "nobody")
    assert ("grid" in bench.daemon.view.bids) == (kept_by != "nobody") and len(around.sent) == 1
    if store:
        store.close()


def test_a_missing_position_is_an_alarm_while_its_day_is_open(bench):
    alarms_at(bench, "10:50")
    assert not alarms_at(bench, "12:59")
    assert "for 2026-01-13, and" in alarms_at(bench, "13:00")["position_missing"]
    assert "forecast/traded" in alarms_at(bench, "01:00", day=13)["position_missing"]
    bench.post("forecast/traded", start=at("01:00:00", 13), step="1h", values=[0])
    assert "from 2026-01-13T02:00:00Z" in alarms_at(bench, "01:01", day=13)["position_missing"]
    bench.post("forecast/traded", **whole_day(TOMORROW, 0))
    assert not alarms_at(bench, "01:02", day=13)


def test_reloads_move_the_gate_and_take_it_away(tmp_path, around):
    path = write_plant(tmp_path, *GATE, "position: traded, ", "")
    bench = started(Bench(path, forecast=False), around)
    assert "like `position: traded`" in alarms_at(bench, "22:40")["position_missing"]
    bench.reload('"12:00"', '"00:30"')
    alarms_at(bench, "22:41")
    assert [bid["day"] for bid in around.sent] == ["2026-01-14"]
    bench.reload('gate_closure: "00:30", ', "")
    assert not alarms_at(bench, "23:25") and len(around.sent) == 1


def test_a_state_directory_gives_the_running_daemons_starting_point(compiled, around, tmp_path):
    bench = started(compiled, around, store := Store(tmp_path / "state"))
    loaded, now = load_plant_file(write_plant(tmp_path, *GATE)), parse_time(at("10:21:00"))

    def read(now=now, loaded=loaded):
        return stored_starting_point(loaded, tmp_path / "state", now)

    with pytest.raises(InputError, match="no cycle yet"):
        read()
    bench.post("override/engine", power=100, duration="2d")
    bench.post("forecast/later", start=at("10:00:00", 14), step="1h", values=[50])
    alarms_at(bench, "10:20")
    assert store.flush(5)
    (point, _, warnings), own = read(), around.requests[0].point
    assert (point.start, point.states, warnings) == (own.start, own.states, [])
    assert point.states["engine"].hold.command.power == 100
    assert [point.series[name].values[-1] for name in ("traded", "later")] == [-600, 50]
    assert "check that its daemon runs" in read(now + HOUR).warnings[0]
    with pytest.raises(InputError, match="over a day off"):
        read(now + 2 * DAY)
    with pytest.raises(InputError, match="the plant 'test'"):
        read(loaded=load_plant_file(write_plant(tmp_path, "name: test", "name: other")))
    store.close()
