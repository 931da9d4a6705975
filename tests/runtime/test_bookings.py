"""Overrides and outages for a later time, in the daemon."""

import json
from contextlib import closing

import pytest

from hubdispatch.adapters.state.store import Store
from hubdispatch.cli.main import main
from hubdispatch.errors import NoPlanError
from hubdispatch.models.times import parse_time
from hubdispatch.runtime.claims import Claim
from hubdispatch.runtime.messages import Override, decode
from hubdispatch.runtime.previews import preview_request
from tests.runtime.bench import Bench, at
from tests.runtime.test_realtime import SITE, read
from tests.runtime.test_what_is_kept import restarted

PLANT = """
version: 1
name: test
step: 15min
horizon: 2h
timezone: Europe/Berlin
series: {demand: {scale: 800}}
nodes: {heat: {}, gas: {}, power: {}}
components:
  house: {type: load, node: heat, demand: demand}
  gas: {type: grid, node: gas, buy_price: 0.05}
  grid: {type: grid, node: power, buy_price: 0.3}
  boiler: {type: converter, inputs: {gas: [10, 100]}, outputs: {heat: [10, 100]}, min_up: 0h}
  heater: {type: converter, inputs: {power: [0, 100]}, outputs: {heat: [0, 100]}}
  tank: {type: storage, node: heat, capacity: 15, wear_cost: 0.01, end_level: free}
"""


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "plant.yaml").write_text(PLANT)
    return path


@pytest.fixture
def bench(path):
    bench = Bench(path)
    bench.turn("12:00:00")
    return bench


def order(bench, clock, name="heater", **fields):
    bench.post(f"override/{name}", id="a", **fields)
    return bench.turn(clock)


def given(bench, clock, name="heater"):
    """The power of the setpoint that goes out then, if one does."""
    setpoint = bench.turn(clock).get(f"setpoint/{name}")
    return setpoint and round(setpoint["power"], 6)


def test_it_begins_and_ends_on_time_within_a_step(bench):
    sent = order(bench, "12:01:00", power=7, start="2026-01-12T13:20", duration="15min")
    booking = {"component": "heater", "start": at("12:20:00"), "until": at("12:35:00")}
    assert sent["reply"] == {
        "id": "a",
        "booking": booking | {"available": True, "power": 7, "flows": {}},
    }
    assert sent["status"]["bookings"][0]["start"] == at("12:20:00")
    assert sent["plan"]["components"]["heater"]["flows"]["heat"][:4] == pytest.approx([0, 7, 7, 0])
    clocks = "12:15:00", "12:19:59", "12:20:00", "12:30:00", "12:34:59", "12:35:00"
    assert [given(bench, clock) for clock in clocks] == [0, None, 7, 7, None, 0]
    assert "bookings" not in bench.daemon.view.status.model_dump()
    assert not bench.dispatcher.memory().bookings


def test_the_tank_carries_the_house_through_an_outage(bench):
    order(bench, "12:01:00", "boiler", available=False, start=at("12:45:00"), duration="15min")
    for clock in ("12:15:00", "12:30:00"):
        bench.turn(clock)
    sent = bench.turn("12:45:00")
    powers = [sent[f"setpoint/{name}"]["power"] for name in ("boiler", "heater", "tank")]
    assert powers == pytest.approx([0, 0, 40])
    assert sent["plan"]["components"]["boiler"]["running"][:2] == [False, True]
    assert "boiler is taken out of service until 2026-01-12T13:00:00Z" in bench.alarms()
    assert given(bench, "13:00:00", "boiler") == 40


def test_an_outage_ends_a_minimum_run_and_the_daemon_knows(path):
    path.write_text(PLANT.replace("min_up: 0h", "min_up: 1h"))
    bench = Bench(path)
    assert given(bench, "12:00:00", "boiler") == 40
    sent = order(bench, "12:05:00", "boiler", available=False, duration="20min")
    assert sent["setpoint/boiler"]["running"] is False
    assert given(bench, "12:15:00", "boiler") == 0
    assert not bench.state("boiler").running
    refused = order(bench, "12:16:00", "boiler", power=50, duration="1h")["reply"]["refused"]
    assert "overlaps the outage of boiler until 2026-01-12T12:25:00Z; release that" in refused
    assert given(bench, "12:25:00", "boiler") == 40


def test_no_start_goes_out_for_a_unit_whose_outage_began_during_the_solve(bench):
    order(bench, "12:01:00", "boiler", power=0, until=at("12:15:00"))
    order(bench, "12:02:00", "boiler", available=False, start=at("12:15:05"), duration="1h")
    assert "setpoint/boiler" not in bench.turn("12:15:00", "12:15:00", "12:15:06")
    assert given(bench, "12:15:06", "boiler") == 0
    assert "withheld" not in bench.alarms()


def test_no_order_replaces_a_booking_and_no_booking_an_override(bench):
    order(bench, "12:01:00", power=5, until=at("12:30:00"))
    later = {"power": 7, "start": at("12:29:00"), "duration": "1h"}
    refused = order(bench, "12:02:00", **later)["reply"]["refused"]
    assert "overlaps the override of heater until 2026-01-12T12:30:00Z" in refused
    later["start"] = at("12:30:00")
    for clock in ("12:03:00", "12:03:30"):  # as from a broker that delivers it twice
        assert order(bench, clock, **later)["setpoint/heater"]["power"] == 5
    assert "cancel that" in order(bench, "12:04:00", power=9, duration="1h")["reply"]["refused"]
    assert order(bench, "12:05:00", clear=True)["setpoint/heater"]["power"] == 0
    assert len(bench.daemon.view.status.bookings) == 1
    assert given(bench, "12:30:00") == 7
    assert order(bench, "12:31:00", power=9, duration="5min")["setpoint/heater"]["power"] == 9
    assert given(bench, "12:36:00") == 0


def test_a_booking_is_cancelled_by_its_time(bench):
    for clock, start in (("12:01:00", "12:15:00"), ("12:02:00", "12:30:00")):
        order(bench, clock, power=7, start=at(start), duration="15min")
    assert order(bench, "12:03:00", clear=True, start=at("12:15:00"))["reply"] == {"id": "a"}
    again = order(bench, "12:04:00", clear=True, start=at("12:15:00"))["reply"]
    assert "nothing is booked for heater at 2026-01-12T12:15:00Z" in again["refused"]
    assert [given(bench, clock) for clock in ("12:15:00", "12:30:00")] == [0, 7]


@pytest.mark.parametrize(
    ("fields", "text"),
    [
        ({"power": 7, "start": at("11:00:00"), "duration": "2h"}, "has passed"),
        ({"power": 7, "start": at("14:00:00"), "until": at("13:00:00")}, "is over by then"),
        ({"power": 7, "start": "2062-01-12", "duration": "1h"}, "more than a year"),
        ({"power": 7, "start": at("14:00:00"), "duration": "32d"}, "within 31 days"),
        ({"power": 700, "start": at("14:00:00"), "duration": "1h"}, "outside 0 to 100"),
        ({"power": 7, "start": "2026-10-25T02:30", "duration": "1h"}, "clock change"),
        ({"power": 7, "available": False, "duration": "1h"}, "an outage has no command"),
        ({"available": True, "duration": "1h"}, "`clear` ends one"),
    ],
)
def test_what_cannot_be_booked_is_refused(bench, fields, text):
    order(bench, "12:01:00", **fields)
    assert text in bench.alarms()
    assert not (bench.daemon.view.bookings or bench.daemon.view.overrides)


def test_it_survives_a_restart_and_replays(bench, tmp_path, capsys):
    with restarted(bench, tmp_path / "state"):
        bench.turn("12:00:00")
        order(bench, "12:01:00", "boiler", available=False, start=at("12:20:00"), duration="20min")
        order(bench, "12:02:00", power=7, start=at("12:45:00"), duration="15min")
    with restarted(bench, tmp_path / "state"):
        assert [given(bench, each, "boiler") for each in ("12:25:00", "12:30:00")] == [0, 0]
        assert given(bench, "12:45:00") == 7
    assert main(["replay", str(tmp_path / "state")]) == 0
    assert "replayed: 6;" in capsys.readouterr().out


def test_a_successor_has_it_from_the_claim(bench, path):
    order(bench, "12:01:00", power=7, start=at("12:20:00"), duration="15min")
    claim = Claim(id="a", name="a", role="commander", orders=bench.dispatcher.image.orders())
    other = Bench(path)
    heard = decode(Claim, claim.encode().encode(), "UTC").orders
    other.dispatcher.image.adopt_orders(heard, other.plant.components)
    assert [given(other, clock) for clock in ("12:15:00", "12:20:00")] == [0, 7]


def test_a_clock_that_jumps_over_it_and_back_loses_nothing(bench):
    order(bench, "12:01:00", power=7, start=at("12:30:00"), duration="15min")
    order(bench, "12:02:00", power=9, start=at("18:00:00"), duration="15min")
    clocks = "18:05:00", "19:00:00", "12:15:00", "12:30:00"
    assert [given(bench, clock) for clock in clocks] == [9, 0, 0, 7]
    assert [each.power for each in bench.daemon.view.status.bookings] == [9]


def test_a_reload_names_the_booking_that_no_longer_fits(bench):
    order(bench, "12:01:00", power=70, start=at("12:30:00"), duration="15min")
    bench.reload("outputs: {heat: [0, 100]}", "outputs: {heat: [0, 50]}")
    bench.turn("12:02:00")
    assert "the override of heater no longer fits" in bench.alarms()
    assert given(bench, "12:30:00") == 0


def test_in_lockstep_it_lasts_the_steps_that_it_reaches(path):
    bench, powers = Bench(path, lockstep=True), []
    for clock in ("12:00:00", "12:15:00", "12:30:00", "12:45:00", "13:00:00"):
        bench.post("clock", time=at(clock))
        powers.append(given(bench, clock))
        if clock == "12:00:00":
            order(bench, clock, power=7, start=at("12:40:00"), duration="10min")
    assert powers == [0, 0, 7, 7, 0]


def test_the_corrector_leaves_a_unit_alone_for_just_its_outage(path):
    path.write_text(SITE)
    bench = Bench(path)
    bench.turn("12:00:00")
    order(bench, "12:00:05", "battery", available=False, start=at("12:01:00"), duration="1min")
    assert read(bench, "12:00:33", 190)["setpoint/battery"]["power"] > 0
    assert given(bench, "12:01:00", "battery") == 0
    assert read(bench, "12:01:20", 190).get("setpoint/battery", {"power": 0})["power"] == 0
    bench.turn("12:02:00")
    assert read(bench, "12:02:20", 230)["setpoint/battery"]["power"] > 0


def test_a_preview_prices_the_time_asked_for_and_changes_nothing(bench):
    bench.turn("12:10:00")
    before = bench.dispatcher.image.orders()
    request = preview_request(bench.daemon.view, "heater", Override(power=20, duration="15min"))
    assert (request.start, request.until) == (
        parse_time(at("12:00:00")),
        parse_time(at("12:15:00")),
    )
    assert request().cost == pytest.approx(5 * (0.3 - 0.05))
    assert bench.dispatcher.image.orders() == before
    order(bench, "12:11:00", power=20, until=at("12:30:00"))
    release = preview_request(bench.daemon.view, "heater", Override(clear=True))
    assert release().cost == pytest.approx(-10 * (0.3 - 0.05))


def test_a_preview_finds_that_an_override_cannot_be_fed(bench):
    order(bench, "12:01:00", "gas", available=False, duration="1h")
    request = preview_request(bench.daemon.view, "boiler", Override(power=50, duration="15min"))
    assert isinstance(request(), NoPlanError)


def test_a_preview_says_what_lies_beyond_the_horizon(bench):
    def asked(start):
        outage = Override(available=False, start=parse_time(at(start)), duration="1h")
        return preview_request(bench.daemon.view, "boiler", outage)

    assert asked("13:45:00").notes == (
        "the plan ends at 2026-01-12T14:00:00Z, so the rest is not counted",
    )
    with pytest.raises(ValueError, match="before this begins"):
        asked("14:00:00")


def test_plan_sets_out_from_the_state_with_an_edited_plant_file(path, tmp_path, capsys):
    with closing(Store(tmp_path / "state")) as store:
        bench = Bench(path, lockstep=True, store=store)
        bench.post("telemetry/tank", time=at("12:00:00"), level=10)
        bench.post("clock", time=at("12:00:00"))
        bench.turn("12:00:00")
        order(bench, "12:00:00", power=20, start=at("13:00:00"), duration="30min")
        store.flush(30)

        def cost():
            assert main(["plan", str(path), "--state-dir", str(tmp_path / "state"), "--json"]) == 0
            plan = json.loads(capsys.readouterr().out)
            assert plan["time"][0] == at("12:00:00")
            return plan["cost"]

        # Of 80 kWh, the tank has 10 and the heater is booked for 10.
        assert cost() == pytest.approx(10 * 0.01 + 10 * 0.3 + 60 * 0.05)
        path.write_text(PLANT.replace("0.05", "0.08"))
        assert cost() == pytest.approx(10 * 0.01 + 10 * 0.3 + 60 * 0.08)


def test_a_costly_booking_lowers_the_saving_of_a_plan_from_the_state(path, tmp_path, capsys):
    with closing(Store(tmp_path / "state")) as store:
        bench = Bench(path, lockstep=True, store=store)
        bench.post("clock", time=at("12:00:00"))
        bench.turn("12:00:00")
        order(bench, "12:00:00", power=20, start=at("13:00:00"), duration="30min")
        store.flush(30)
        assert main(["plan", str(path), "--state-dir", str(tmp_path / "state"), "--json"]) == 0
    saving = json.loads(capsys.readouterr().out)["saving"]
    assert saving["amount"] == pytest.approx(-10 * (0.3 - 0.05))
