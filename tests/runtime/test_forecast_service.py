"""Built-in forecasts, feeds and plans under uncertainty in the daemon."""

import json
import signal
import threading
import time

import numpy as np
import pytest

from hubdispatch.adapters.state.reader import Journal
from hubdispatch.cli.main import main
from hubdispatch.controller.forecasts.forecaster import HISTORY
from hubdispatch.controller.forecasts.history import Past, borrowed, measured_series
from hubdispatch.controller.forecasts.regression import Regression
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Command
from hubdispatch.models.times import DAY, HOUR, format_time, parse_time
from tests.adapters.feeds.conftest import serve, service  # noqa: F401
from tests.adapters.state.test_store import quarter, running
from tests.runtime.bench import Bench, at
from tests.support import ROOT, START, make_plant
from tests.waiting import PATIENCE, wait_for


def with_last_year(plant_path, start="2025-01-01", days=28):
    """60 kW on working days from 12:00, and else 30 kW."""
    times = parse_time(start) + HOUR * np.arange(24 * days)
    busy = ((times // DAY + 3) % 7 < 5) & (times % DAY >= 12 * HOUR)
    rows = (f"{format_time(t)},{0.06 if b else 0.03}\n" for t, b in zip(times, busy, strict=True))
    (plant_path.parent / "old.csv").write_text("time,demand\n" + "".join(rows))
    plant_path.write_text(plant_path.read_text().replace("{scale:", "{file: old.csv, scale:"))
    return plant_path


def demand(bench):
    return bench.records[-1].snapshot.series["demand"]


def measure(bench, quarters, power):
    for n in quarters:
        bench.post("telemetry/house", time=at(quarter(n)), power=-power)
        bench.turn(quarter(n))


def test_it_starts_from_data_that_ended_long_ago_and_follows_telemetry(plant_path):
    bench = Bench(with_last_year(plant_path), forecast=False, builtin=True)
    bench.dispatcher.start_background_jobs(parse_time(at("11:30:00")))
    bench.dispatcher.forecasting.wait_until_fitted(PATIENCE)
    assert "setpoint/boiler" in bench.turn("11:30:00")  # a Monday
    assert demand(bench) == pytest.approx([30, 30, 60, 60], abs=3)
    assert "demand is forecast from data that ended at 2025-01-29" in bench.alarms()

    measure(bench, range(5), 80)
    assert demand(bench)[0] > 65
    assert "data that ended" not in bench.alarms()

    bench.post("forecast/demand", start=at("13:30:00"), step="15min", values=[0.011])
    bench.turn("13:15:00")
    assert demand(bench)[1] == pytest.approx(11)
    assert min(demand(bench)[[0, 2, 3]]) > 50


def test_a_forecast_replaces_old_data_within_the_step(plant_path):
    bench = Bench(with_last_year(plant_path), forecast=False, builtin=True)
    bench.turn("12:00:00")
    for second, cycles in ((1, 2), (2, 2)):
        bench.post("forecast/demand", start=at("12:00:00"), step="1h", values=[0.02 * second])
        bench.turn(f"12:00:0{second}")
        assert (len(bench.records), demand(bench)[0]) == (cycles, pytest.approx(20))


def test_without_any_history_it_waits_and_commands_no_guess(plant_path):
    bench = Bench(plant_path, forecast=False, builtin=True)
    assert "setpoint/boiler" not in bench.turn(quarter(0))
    assert "series demand has no history yet" in bench.alarms()
    measure(bench, [1], 42)
    assert demand(bench) == pytest.approx([42] * 4)


def test_a_first_short_forecast_is_not_followed_by_zeros(plant_path):
    bench = Bench(plant_path, forecast=False, builtin=True)
    bench.post("forecast/demand", start=at("12:00:00"), step="15min", values=[0.05])
    bench.turn("12:00:00")
    assert demand(bench) == pytest.approx([50] * 4)


def test_setpoints_go_out_while_a_fit_hangs(plant_path, monkeypatch):
    began, release, fit = threading.Event(), threading.Event(), Regression.fit

    def hanging(features):
        assert threading.current_thread() is not threading.main_thread()
        began.set()
        assert release.wait(PATIENCE)
        return fit(features)

    monkeypatch.setattr(Regression, "fit", hanging)
    bench = Bench(with_last_year(plant_path), forecast=False, builtin=True)
    assert "setpoint/boiler" in bench.turn(quarter(0))
    assert began.wait(PATIENCE)
    assert "setpoint/boiler" in bench.turn(quarter(1))
    assert 45 < demand(bench)[0] < 55  # the mean of all days
    release.set()
    bench.dispatcher.forecasting.wait_until_fitted(PATIENCE)
    bench.turn(quarter(2))
    assert demand(bench)[0] == pytest.approx(60, abs=3)


def test_the_history_outlives_a_restart(plant_path, tmp_path):
    options = {"forecast": False, "builtin": True}
    with running(plant_path, tmp_path / "state", **options) as bench:
        measure(bench, range(4), 42)
    with running(plant_path, tmp_path / "state", **options) as bench:
        bench.turn(quarter(0), day=14)
        assert demand(bench) == pytest.approx([42] * 4)


def test_old_data_is_borrowed_by_season_weekday_and_local_time():
    hours = parse_time("2024-01-01") + HOUR * np.arange(366 * 24)
    year = Series.regular(int(hours[0]), HOUR, hours)  # each value is its own time
    now = parse_time("2026-07-15T09:00", "Europe/Berlin")  # a Wednesday
    assert format_time(borrowed(year, now, "Europe/Berlin").values[-1]) == "2024-07-17T06:00:00Z"
    winter = year.between(year.start, parse_time("2024-02-01"))
    assert format_time(borrowed(winter, now, "Europe/Berlin").values[-1]) == "2024-01-31T07:00:00Z"
    assert borrowed(year, year.end - 1, "UTC").is_empty


def test_the_record_stays_small_and_keeps_its_means():
    past = Past(measured=Series.regular(START - 100 * DAY, 900, np.ones(9600)))
    for now in range(START + 60, START + 3 * HOUR, 60):
        past = past.extended(Series(), Series.regular(now - 60, 60, [now % 900]), now, 900)
    assert past.measured.values.size < (HISTORY + DAY) / 900 + 100
    assert past.measured.sample(START - 900, 900, 3) == pytest.approx([1, 420, 420])
    jumped = past.extended(Series(), Series.regular(now + 900 * DAY, 60, [5]), now + 900 * DAY, 900)
    assert jumped.before(now).sample(START, 900, 1) == pytest.approx([420])


def test_a_source_at_its_setpoint_does_not_show_what_was_available():
    plant = make_plant(
        "nodes: {n: {}}\n"
        "components: {pv: {type: source, node: n, available: {series: s, scale: 2}}}",
        s=[1],
    )
    powers = [(START, "pv", 30.0), (START + HOUR, "pv", 30.0)]
    commands = {START: {"pv": Command(30.0)}, START + HOUR: {"pv": Command(50.0)}}
    found = measured_series(plant, powers, commands)["s"]
    assert (found.start, found.values.tolist()) == (START + HOUR, [15])


@pytest.mark.parametrize("uncertainty", ["stochastic", "robust"])
def test_lockstep_on_uncertain_forecasts_equals_the_backtest_and_replays(
    broker, launch, capsys, tmp_path, uncertainty
):
    plant, state = ROOT / "examples/uncertain-plant.yaml", tmp_path / "state"
    span = ["--from", "2026-02-16T04:00Z", "--to", "2026-02-16T08:00Z", "--json"]
    flags = ["--forecast", "builtin", "--uncertainty", uncertainty]
    common = plant, "--broker", broker.url, "--lockstep"
    launch("run", *common, *flags, "--state-dir", state)
    simulator = launch("simulate", *common, *span)
    assert main(["backtest", str(plant), *span, *flags]) == 0
    expected = json.loads(capsys.readouterr().out)
    assert simulator.exit_status() == 0
    for name, trace in json.loads(simulator.stdout)["components"].items():
        for node, flows in trace["flows"].items():
            assert flows == pytest.approx(expected["components"][name]["flows"][node], abs=1e-3)

    wait_for(lambda: len(list(Journal(state).cycles())) == len(expected["time"]))
    for recorded, cycle, _ in Journal(state).cycles():
        assert (recorded.options.uncertainty, cycle.source) == (uncertainty, "plan")
        assert any(np.ptp(futures, axis=0).any() for futures in cycle.snapshot.scenarios.values())
    assert main(["replay", str(state)]) == 0


def reply(megawatts):
    rows = (f"{format_time(time.time() // HOUR * HOUR + h * HOUR)},{megawatts}" for h in range(3))
    return "time,demand\n" + "\n".join(rows)


def test_feeds_reach_the_daemon_raise_alarms_and_follow_a_reload(
    broker,
    connect,
    launch,
    plant_path,
    service,  # noqa: F811
):
    service.answers = {"/a": reply(0.045), "/b": reply(0.07)}
    text = with_last_year(plant_path).read_text()
    text = text.replace("{file:", f"{{url: '{service.url}/a', poll: 1s, file:")
    plant_path.write_text(text)
    peer = connect(broker)
    flags = "--forecast", "builtin", "--home-assistant"
    daemon = launch("run", plant_path, "--broker", broker.url, *flags)
    peer.expect("setpoint/boiler", lambda s: s["power"] == pytest.approx(35))
    found = peer.expect("/homeassistant/device/hubdispatch_test/config")
    assert found["components"]["boiler_setpoint"]["state_topic"] == peer.ROOT + "setpoint/boiler"

    service.answers["/a"] = (500, {}, "")
    peer.expect_alarm("feed demand", "500")
    assert peer.expect_next("setpoint/boiler")["power"] == pytest.approx(35)

    plant_path.write_text(text.replace("/a'", "/b'"))
    daemon.process.send_signal(signal.SIGHUP)
    peer.expect("setpoint/boiler", lambda s: s["power"] == pytest.approx(60))
    peer.expect_next("status", lambda s: not any("feed" in alarm for alarm in s["alarms"]))
    assert [request.path for request in service.requests][-1] == "/b"
    assert daemon.exit_status(signal.SIGTERM) == 0


@pytest.mark.parametrize("forecast", ["perfect", "builtin"])
def test_plan_fetches_a_feed_beside_its_history(plant_path, service, capsys, forecast):  # noqa: F811
    service.answers = {"/a": reply(45)}
    history = "history: {file: old.csv, scale: 1000}"
    text = with_last_year(plant_path).read_text().replace("2s", "1h").replace("10s", "2h")
    plant_path.write_text(
        text.replace("file: old.csv, scale: 1000", f"url: '{service.url}/a', {history}")
    )
    command = ["plan", str(plant_path), "--json", "--forecast", forecast]
    for when, flows in ([], [-45, -45]), (["--at", "2025-01-27T13:00"], [-60, -60]):
        assert main(command + when) == 0
        found = json.loads(capsys.readouterr().out)["components"]["house"]["flows"]["heat"]
        assert found == pytest.approx(flows, abs=3)
