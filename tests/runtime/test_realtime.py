"""The daemon under `realtime`: what it sends between the steps, and what it keeps of that."""

import gc
import math
import time
from contextlib import closing
from functools import partial

import pytest

import hubdispatch
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.state.reader import Journal
from hubdispatch.adapters.state.store import Retention, Store
from hubdispatch.cli.main import main
from hubdispatch.errors import InputError
from hubdispatch.models.times import format_time, parse_time
from tests.runtime.bench import Bench, at
from tests.waiting import stamp, wait_for

SITE = """
version: 1
name: test
step: 15min
horizon: 1h
realtime: {interval: 15s}
series: {demand: {scale: 2000}}
nodes: {power: {}}
components:
  site: {type: load, node: power, demand: demand}
  grid: {type: grid, node: power, buy_price: 0.1, max_import: 150}
  battery: {type: storage, node: power, capacity: 100, max_charge: 0, max_discharge: 60,
            wear_cost: 1, initial: {level: 80}, end_level: free}
  engine: {type: converter, outputs: {power: [40]}, cost: 5, min_up: 1h}
"""


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "plant.yaml").write_text(SITE)
    return path


def read(bench, clock, grid):
    bench.post("telemetry/grid", time=at(clock), power=grid)
    return bench.turn(clock)


def test_a_correction_is_an_ordinary_setpoint_and_replays(path, tmp_path, capsys):
    with closing(Store(tmp_path / "state")) as store:
        bench = Bench(path, store=store)
        first = bench.turn("12:00:00")["setpoint/battery"]
        assert "setpoint/battery" not in read(bench, "12:00:15", 100)
        sent = read(bench, "12:00:33", 190)
        assert sent["setpoint/battery"] == first | {
            "time": at("12:00:33"),
            "sequence": first["sequence"] + 1,
            "power": pytest.approx(49),  # half the back-off of 12 kW, and the deadband of 3
            "source": "correction",
        }
        assert (sent["setpoint/grid"]["power"], "plan" in sent) == (pytest.approx(141), False)
        assert "setpoint/battery" not in read(bench, "12:00:48", 141)
        assert store.flush(30)
    assert [c.source for _, c, _ in Journal(tmp_path / "state").cycles()] == ["plan", "correction"]
    assert main(["replay", str(tmp_path / "state")]) == 0
    assert "replayed: 2; all give the same" in capsys.readouterr().out


def test_a_deviation_that_lasts_gets_a_plan_that_knows_of_it(path):
    bench = Bench(path)
    battery = bench.turn("12:00:00")["setpoint/battery"]["power"]
    for seconds in range(15, 181, 15):
        sent = read(bench, f"12:{seconds // 60:02}:{seconds % 60:02}", 190 - battery)
        battery = sent.get("setpoint/battery", {"power": battery})["power"]
        assert battery > 40
    assert [record.now - record.start for record in bench.records] == [0, 135]
    assert bench.records[1].snapshot.series["demand"][0] == pytest.approx(190)


def test_a_start_by_a_correction_counts_towards_the_minimum_run(path):
    bench = Bench(path)
    bench.turn("12:00:00")
    assert read(bench, "12:14:00", 220)["setpoint/engine"]["running"]
    assert read(bench, "12:15:00", 0)["setpoint/engine"]["running"]
    assert bench.state("engine").duration == 60


@pytest.mark.parametrize(("value", "plans"), [(0.055, 1), (0.07, 2)])
def test_a_forecast_that_changes_much_gets_a_plan(path, value, plans):
    bench = Bench(path)
    bench.turn("12:00:00")
    bench.post("forecast/demand", start=at("12:30:00"), step="1h", values=[value])
    bench.turn("12:01:00")
    assert len(bench.records) == plans


@pytest.mark.parametrize("mode", ["paused", "shadow"])
def test_only_a_live_daemon_corrects(path, mode):
    bench = Bench(path)
    bench.turn("12:00:00")
    bench.post("control", mode=mode)
    for clock in ("12:00:01", "12:00:15", "12:00:30"):
        assert "setpoint/battery" not in read(bench, clock, 190)


def test_an_override_outranks_the_limit(path):
    bench = Bench(path)
    bench.turn("12:00:00")
    bench.post("override/battery", power=5, duration="1h")
    bench.turn("12:00:05")
    sent = read(bench, "12:00:15", 190)
    assert (sent["setpoint/battery"]["power"], sent["setpoint/engine"]["running"]) == (5, True)


def test_each_tick_is_answered_and_one_on_a_boundary_plans(path):
    bench = Bench(path, lockstep=True)
    for clock, source in (("12:14:30", "plan"), ("12:14:45", "correction"), ("12:15:00", "plan")):
        for _ in range(2):  # a tick comes again if its answer is lost
            bench.post("clock", time=at(clock))
            sent = bench.turn(clock)
            setpoints = [sent[f"setpoint/{name}"] for name in ("grid", "battery", "engine")]
            assert {(s["time"], s["source"]) for s in setpoints} == {(at(clock), source)}
    assert len(bench.records) == 2


def test_a_reload_goes_on_correcting(path):
    bench = Bench(path)
    bench.turn("12:00:00")
    read(bench, "12:00:15", 190)
    bench.reload("max_import: 150", "max_import: 145")
    assert read(bench, "12:00:30", 141)["setpoint/battery"]["power"] > 45


def test_an_interval_has_to_divide_the_step(path):
    path.write_text(SITE.replace("15s", "14s"))
    with pytest.raises(
        InputError, match=r"plant.yaml:6.*does not divide the step of 15min; write 15s"
    ):
        load_plant_file(path)


def test_a_jump_is_answered_within_two_intervals_while_a_plan_is_solved(
    broker, connect, launch, path
):
    path.write_text(SITE.replace("15s", "1s").replace("horizon: 1h", "horizon: 48h"))
    peer, day = connect(broker), {"start": format_time(time.time() - 900), "step": "3d"}
    peer.publish("forecast/demand", day | {"values": [0.05]}, retain=True)
    daemon = launch("run", path, "--broker", broker.url, "--check-time", "0")
    peer.expect("setpoint/battery", lambda s: s["source"] == "plan")
    daemon.solver().suspend()
    plans = len(peer.heard("plan"))
    peer.publish("telemetry/battery", {"time": stamp(), "level": 70})  # a first level replans
    time.sleep(3)

    def corrections():
        peer.publish("telemetry/grid", {"time": stamp(), "power": 190})
        return [s for s in peer.heard("setpoint/battery") if s["power"] > 40]

    jumped = time.time()
    assert parse_time(wait_for(corrections)[0]["time"]) - jumped < 15  # its solve has 72 s
    assert len(peer.heard("plan")) == plans


def test_the_last_steps_demand_does_not_undo_a_plan_for_a_foreseen_rise(path):
    path.write_text(SITE.replace("max_import: 150", "max_import: 150, max_export: 0"))
    bench = Bench(path)
    bench.post("forecast/demand", start=at("12:00:00"), step="15min", values=[0.005, 0.095])
    bench.turn("12:14:30")
    read(bench, "12:14:45", 10)
    assert read(bench, "12:15:00", 10)["setpoint/battery"]["power"] >= 40


SUNNY = """
version: 1
name: test
step: 15min
horizon: 30min
realtime: {interval: 1min}
series: {demand: {}, sun: {}}
nodes: {power: {}}
components:
  site: {type: load, node: power, demand: demand}
  grid: {type: grid, node: power, buy_price: 0.3, sell_price: 0.1, max_export: 50}
  pv: {type: source, node: power, available: sun}
"""


def exports(path, demands, forecasts, sun, is_metered=False):
    """In each minute, with exact readings; and the alarms about meters."""
    path.write_text(SUNNY)
    bench, flows, faults = Bench(path, forecast=False), [], set()
    for name, values in (("demand", demands), ("sun", forecasts)):
        bench.post(f"forecast/{name}", start=at("12:00:00"), step="15min", values=values)
    for minute in range(15 * len(demands)):
        if setpoint := bench.turn(f"12:{minute:02}:00").get("setpoint/pv"):
            cap = setpoint["power"] if setpoint["mode"] == "curtailed" else math.inf
        power, time = min(sun(minute), cap), at(f"12:{minute + 1:02}:00")
        flows.append(power - demands[minute // 15])
        bench.post("telemetry/grid", time=time, power=-flows[-1])
        if is_metered:
            bench.post("telemetry/pv", time=time, power=power)
        faults |= {a.text for a in bench.dispatcher.corrections.alarms()}
    return flows, faults


def test_a_source_that_stays_curtailed_is_taken_to_follow_its_forecast(path):
    flows, _ = exports(path, [20, 100], [80, 250], lambda minute: [80, 250][minute // 15])
    assert 40 < flows[-1] <= max(flows) <= 50


def test_a_source_without_a_meter_is_not_released_again_and_again(path):
    flows, _ = exports(path, [80], [100], lambda minute: 250 if minute > 1 else 100)
    assert 35 < flows[-1] <= max(flows[3:]) <= 50


def as_forecast(path, demands, minutes):
    """The bench after a run in which the load is exactly as forecast."""
    path.write_text(SITE.replace("15s", f"{minutes}min"))
    bench, battery = Bench(path), 0
    values = [demand / 2000 for demand in demands]
    bench.post("forecast/demand", start=at("12:00:00"), step="15min", values=values)
    for minute in range(0, 15 * len(demands), minutes):
        sent = bench.turn(f"12:{minute:02}:00")
        battery = sent.get("setpoint/battery", {"power": battery})["power"]
        flow = demands[minute // 15] - battery
        bench.post("telemetry/grid", time=at(f"12:{minute + minutes:02}:00"), power=flow)
    return bench


@pytest.mark.parametrize("minutes", [1, 15])
def test_a_load_that_is_as_forecast_changes_no_plan(path, minutes):
    planned = [
        r.snapshot.series["demand"][0] for r in as_forecast(path, [10, 140, 60], minutes).records
    ]
    assert planned == pytest.approx([10, 140, 60])


def test_a_planned_move_that_meets_a_planned_load_does_not_invert_the_meter(path):
    assert not list(as_forecast(path, [10, 190], 1).dispatcher.corrections.alarms())


@pytest.mark.parametrize(("forecast", "sun"), [(100, 180), (250, 60)])
def test_the_sun_is_no_fault_of_the_grids_meter(path, forecast, sun):
    flows, faults = exports(path, [80], [forecast], lambda m: sun if m > 1 else forecast, True)
    assert (max(flows[3:]) <= 50, faults) == (True, set())


def tick(bench, clock):
    """The battery's setpoint."""
    bench.post("clock", time=at(clock))
    return bench.turn(clock).get("setpoint/battery")


@pytest.mark.parametrize("mode", ["paused", "shadow"])
def test_a_simulation_is_answered_as_soon_as_the_daemon_is_live_again(path, mode):
    bench = Bench(path, lockstep=True)
    tick(bench, "12:14:45")
    bench.post("control", mode=mode)
    assert not tick(bench, "12:15:00")
    bench.post("control", mode="live")
    assert tick(bench, "12:15:15")["time"] == at("12:15:15")


def test_in_a_simulation_an_override_lasts_as_long_as_it_says(path):
    bench = Bench(path, lockstep=True)
    tick(bench, "12:00:00")
    bench.post("override/battery", power=5, duration="30s")
    powers = [tick(bench, f"12:00:{second}")["power"] for second in (15, 30, 45)]
    assert powers == [5, 5, 0]


@pytest.mark.parametrize("lockstep", [False, True])
def test_a_fault_in_the_corrector_leaves_the_step_to_the_plan(path, lockstep, monkeypatch, caplog):
    bench = Bench(path, lockstep=lockstep)
    turn = partial(tick, bench) if lockstep else lambda c: bench.turn(c).get("setpoint/battery")
    turn("12:14:00")
    bench.post("telemetry/grid", time=at("12:14:15"), power=190)
    assert turn("12:14:15")["power"] > 40
    monkeypatch.setattr("hubdispatch.runtime.correction_service.correct", lambda *_: 1 / 0)
    turn("12:14:30")
    assert turn("12:14:45")["source"] == "plan"
    assert "a correction failed: ZeroDivisionError" in bench.alarms()
    assert turn("12:15:00")["source"] == "plan"
    turn("12:15:15")
    assert sum(bool(record.exc_info) for record in caplog.records) == 2  # once a step
    monkeypatch.undo()
    turn("12:30:00")
    assert "a correction failed" not in bench.alarms()


def test_a_plans_correction_has_the_time_from_which_it_applies(path):
    bench = Bench(path)
    bench.turn("12:00:00")
    read(bench, "12:00:15", 190)
    bench.post("override/engine", running=False, duration="1h")
    battery = read(bench, "12:00:30", 141)["setpoint/battery"]
    assert len(bench.records) == 2
    assert (battery["source"], battery["time"]) == ("correction", at("12:00:30"))


def test_the_python_controller_corrects_names_a_meter_and_does_not_go_back(path):
    controller = hubdispatch.Controller(hubdispatch.load_plant(path))
    controller.step(at("12:00:00"), forecasts={"demand": [0.05] * 4})
    plan = controller.step(at("12:00:15"), telemetry={"grid": {"power": 190}})
    assert plan.setpoints["battery"].power > 40
    plan = controller.step(at("12:01:30"))
    assert plan.setpoints["battery"].power == 0
    assert any("grid/power is late or silent" in text for text in plan.warnings)
    with pytest.raises(InputError, match="lies before the last step"):
        controller.step(at("12:01:00"))


@pytest.mark.parametrize(
    ("rule", "lasted", "running"),
    [("min_up: 1h,", "69min", True), ("min_up: 1h,", "70min", False), ("", "6min", True)],
)
def test_a_correction_stops_no_unit_within_its_delay_and_minimum_run(path, rule, lasted, running):
    engine = f"{rule} start_delay: 10min, initial: {{running: true, duration: {lasted}}}"
    text = SITE.replace("cost: 5, min_up: 1h", engine)
    path.write_text(text.replace("max_import: 150", "max_import: 150, max_export: 0"))
    bench = Bench(path)
    bench.turn("12:00:00")
    read(bench, "12:00:15", -30)
    assert bench.dispatcher.last.setpoints["engine"].running is running


def test_a_rest_counts_from_the_trip_and_not_from_the_cycle_before_it(path):
    path.write_text(SITE.replace("min_up: 1h", "must_run: true, min_down: 20min"))
    bench = Bench(path)
    assert bench.turn("12:00:00")["setpoint/engine"]["running"]
    bench.post("telemetry/engine", time=at("12:10:00"), available=False)
    bench.turn("12:10:00")
    bench.post("telemetry/engine", time=at("12:15:00"), available=True)
    assert not bench.turn("12:15:00")["setpoint/engine"]["running"]
    assert bench.state("engine").duration == 300


@pytest.mark.slow
def test_memory_and_the_journal_stay_bounded_at_an_interval_of_a_second(path, tmp_path):
    path.write_text(SITE.replace("15s", "1s").replace("capacity: 100", "capacity: 1000"))
    start, battery, objects, most = parse_time(at("12:00:00")), 0.0, [], 300_000
    with closing(Store(tmp_path / "state", Retention(size=most))) as store:
        bench = Bench(path, store=store)
        for second in range(4 * 3600):
            load = 150 + second % 600 / 15
            now = format_time(start + second)
            bench.post("telemetry/grid", time=now, power=load - battery)
            bench.post("telemetry/battery", time=now, power=battery)
            battery = bench.turn_at(now).get("setpoint/battery", {"power": battery})["power"]
            if second % 3600 == 3599:
                assert store.flush(30)
                bench.records.clear()
                gc.collect()
                objects.append(len(gc.get_objects()))
    kept = [cycle.now - start for _, cycle, _ in Journal(tmp_path / "state").cycles()]
    assert kept[0] > 3600 and len(kept) > 50
    assert (tmp_path / "state/journal.sqlite").stat().st_size < 2 * most
    assert objects[-1] - objects[1] < 500


@pytest.mark.parametrize("delay", [0.5, 1.001])
def test_a_load_that_rises_in_steps_is_no_fault_of_the_meter(path, delay):
    path.write_text(SITE.replace("15s", "1s").replace("max_discharge: 60", "max_discharge: 600"))
    bench, start, battery, load = Bench(path), parse_time(at("12:00:00")), 0.0, 130.0
    bench.turn("12:00:00")
    for second in range(1, 45):
        load += 90 * (second % 8 == 0)
        bench.post("telemetry/grid", time=format_time(start + second), power=load - battery)
        sent = bench._turn([start + second + delay])
        battery = sent.get("setpoint/battery", {"power": battery})["power"]
        assert (load - battery < 150, bench.alarms()) == (True, "")


def test_a_correction_for_the_position_is_sent_and_replays(path, tmp_path, capsys):
    market = "market: {price: 0.1, position: traded, short_price: 2, long_price: 0}"
    traded = f"traded: {{start: '{at('12:00:00')}', values: [100, 100]}}"
    path.write_text(
        SITE.replace("max_import: 150", market).replace("2000}", f"2000}}, {traded}", 1)
    )
    with closing(Store(tmp_path / "state")) as store:
        bench = Bench(path, store=store)
        assert bench.turn("12:00:00")["setpoint/battery"]["power"] == 0
        sent = read(bench, "12:00:15", 130)["setpoint/battery"]
        assert (sent["source"], sent["power"]) == ("correction", pytest.approx(30))
        assert store.flush(30)
    assert main(["replay", str(tmp_path / "state")]) == 0
    assert "replayed: 2; all give the same" in capsys.readouterr().out
