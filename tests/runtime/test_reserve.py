"""Sold reserve and its activation in the daemon. Its day is 12 January 2026."""

import pytest

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.state.store import Store
from hubdispatch.models.times import HOUR, parse_time
from tests.models.reserve.selling import SOLD, write_plant
from tests.runtime.bench import Bench, at
from tests.runtime.trading import write_rows

BATTERY = (
    "  boiler:",
    "  battery: {type: storage, node: power, capacity: 200, max_charge: 200, max_discharge: 200,"
    " initial: {level: 100}}\n  boiler:",
    "activation: up",
    "activation: up, units: battery, duration: 30min",
)


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    return Bench(write_plant(tmp_path_factory.mktemp("selling")), forecast=False)


@pytest.fixture
def bench(compiled):
    assert powers(compiled.anew(forecast=False).turn("12:00:00")) == (500, 500)
    return compiled


def powers(sent, names=("engine", "boiler")):
    return tuple(round(sent[f"setpoint/{name}"]["power"], 3) for name in names)


def call(bench, clock, power, series="up", lasting="1h"):
    bench.post(f"forecast/{series}", start=at(clock), step=lasting, values=[power])
    return bench.turn(clock)


def test_a_call_is_followed_in_the_same_turn_without_a_solve(bench):
    solved = bench.planner.carried
    assert powers(sent := call(bench, "12:03:00", 150)) == (650, 350)
    assert sent["plan"]["components"]["grid"]["position"] == [-650, -500, -500, -500]
    assert sent["plan"]["market"]["long_energy"] == pytest.approx(0, abs=1e-6)
    assert "setpoint/engine" not in bench.turn("12:03:05")
    assert powers(call(bench, "12:04:00", 5000)) == (700, 300)  # no more than is sold
    assert powers(call(bench, "12:04:30", 40, "down")) == (660, 340)
    assert powers(call(bench, "12:05:00", 0)) == (460, 540)
    assert bench.planner.carried is solved
    assert powers(bench.turn("12:05:03")) == (460, 540)
    assert bench.planner.carried is not solved and "plan" not in bench.turn("12:05:06")
    assert bench.alarms() == ""


def test_a_call_outlasts_the_step_and_ends_with_its_signal(bench):
    assert "setpoint/engine" not in call(bench, "12:09:00", 0)
    bench.post("forecast/up", start=at("12:10:00"), step="8min", values=[200])
    assert "setpoint/engine" not in bench.turn("12:09:30")
    for clock, engine in ("12:10:00", 700), ("12:15:00", 700), ("12:18:00", 500):
        assert powers(bench.turn(clock))[0] == engine


def test_a_paused_daemon_follows_no_call(bench):
    bench.post("control", mode="paused")
    bench.turn("12:01:00")
    assert "setpoint/engine" not in call(bench, "12:02:00", 200)


def test_a_store_is_not_refilled_while_it_delivers(tmp_path):
    bench, units = Bench(write_plant(tmp_path, *BATTERY), forecast=False), ("engine", "battery")
    bench.turn("12:00:00")
    assert sum(powers(call(bench, "12:05:00", 200, lasting="30min"), units)) == 700
    for clock in "12:15:00", "12:30:00":
        assert sum(powers(bench.turn(clock), units)) == pytest.approx(700)
        assert "short" not in bench.alarms()
    assert sum(powers(bench.turn("12:35:00"), units)) <= 500 + 1e-3


@pytest.mark.parametrize(("first", "begin", "end"), [(0, 4, 9), (0, 14, 15), (10, 11, 14)])
def test_the_corrector_holds_the_shifted_position(tmp_path, first, begin, end):
    """The daemon starts in the `first` minute, and the call lasts from `begin` to `end`."""
    path = write_plant(tmp_path, "rules:", "realtime: {interval: 1min}\nrules:")
    bench, engine, metered = Bench(path, forecast=False), 500, []
    for minute in range(first, 15):
        clock = f"12:{minute:02}:00"
        bench.post("telemetry/grid", time=at(clock), power=-engine)
        bench.post("telemetry/engine", time=at(clock), power=engine, running=True)
        sent = call(bench, clock, 200 * (begin <= minute < end))
        metered.append(engine := powers(sent)[0] if "setpoint/engine" in sent else engine)
    assert metered == pytest.approx(
        [500 + 200 * (begin <= m < end) for m in range(first, 15)], abs=1
    )


def test_a_sale_counts_at_once_and_survives_a_restart_with_its_call(compiled, tmp_path):
    bench = compiled.anew(store := Store(tmp_path), forecast=False)
    bench.turn("12:00:00")
    bench.post("forecast/sold", start=at("12:00:00"), step="30min", values=[300])
    assert bench.turn("12:01:00")["plan"]["reserves"]["afrr"]["held"] == [300, 300, 200, 200]
    assert powers(call(bench, "12:02:00", 300))[0] == 800
    store.close()
    bench.anew(store := Store(tmp_path), forecast=False)
    assert powers(bench.turn("12:03:00"))[0] == 800
    store.close()


@pytest.mark.parametrize(
    ("message", "words"),
    [
        ({"values": [-50]}, "beyond what the reserve's units are rated for, 0 to 1000 kW"),
        ({"values": [300_000]}, "0 to 1000 kW"),
        ({"values": [0.3], "unit": "MW"}, "write `scale: 1000`"),
        ({"values": [300], "start": at("12:00:00", 11)}, "a past day"),
    ],
)
def test_a_flawed_sale_is_refused_and_the_stored_one_is_kept(bench, message, words):
    bench.post("forecast/sold", **{"start": at("12:00:00"), "step": "4h"} | message)
    bench.turn("12:01:00")
    assert words in bench.alarms()
    assert bench.turn("12:15:00")["plan"]["reserves"]["afrr"]["amount"] == 4 * [200]


@pytest.mark.parametrize(("block", "hours"), [("block: 4h, ", [4, 3, 4, 4, 4]), ("", 5 * [0.25])])
def test_a_row_of_a_file_holds_for_its_block_alone(tmp_path, block, hours):
    """The clocks go forward on 29 March."""
    days = "03-28", "03-29", "03-30", "03-31", "04-01"
    write_rows(tmp_path / "sold.csv", [f"2026-{day}T00:00,200" for day in days], "sold")
    changes = SOLD, "{file: sold.csv}", "block: 4h, ", block
    path = write_plant(tmp_path, *changes, "step: 15min", "step: 15min\ntimezone: Europe/Berlin")
    sold = load_plant_file(path).plant.series["sold"]
    assert sold.start == parse_time("2026-03-27T23:00:00Z")
    assert ((sold.edges[1:] - sold.edges[:-1])[sold.values > 0] / HOUR).tolist() == hours
