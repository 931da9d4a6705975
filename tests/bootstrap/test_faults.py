"""Whatever fails, setpoints go on: real processes, through Mosquitto."""

import json
import re
import resource
import signal
import socket
import time
from itertools import pairwise

import pytest

from hubdispatch.adapters.state.reader import Journal
from hubdispatch.cli.main import main
from hubdispatch.models.times import parse_time
from tests.waiting import forecast, has_ended, stamp, wait_for


@pytest.fixture
def peer(broker, connect):
    peer = connect(broker)
    peer.publish("forecast/demand", forecast(), retain=True)
    return peer


def planned(setpoint):
    return setpoint["source"] == "plan"


def level_now(peer):
    """Where the next plan leaves the tank, which moves by 0.006 a step."""
    peer.expect_next("plan")
    return peer.expect_next("plan")["components"]["tank"]["level"][0]


def test_a_frozen_or_killed_solver_costs_no_step(broker, peer, launch, plant_path, tmp_path):
    daemon = launch("run", plant_path, "--broker", broker.url, "--state-dir", tmp_path / "state")
    first = peer.expect("setpoint/boiler", planned)
    frozen = daemon.solver()
    frozen.suspend()
    fallback = peer.expect_next("setpoint/boiler", lambda s: not planned(s))
    assert (fallback["source"], fallback["power"]) == ("previous_plan", pytest.approx(40))
    # It is still busy if it froze before it had said that it was idle.
    alarm = re.compile("no new plan.*the solver (did not answer|is still busy)")
    peer.expect("status", lambda status: any(map(alarm.search, status["alarms"])))
    wait_for(lambda: not frozen.is_running())
    peer.expect_next("setpoint/boiler", planned)

    daemon.solver().kill()
    wait_for(lambda: daemon.stderr.count("is replaced") >= 2)
    peer.expect_next("setpoint/boiler", planned)
    times = {
        parse_time(s["time"]) for s in peer.heard("setpoint/boiler") if s["time"] >= first["time"]
    }
    assert {later - earlier for earlier, later in pairwise(sorted(times))} == {2}

    last = daemon.solver()  # SIGTERM in the middle of a solve, which this one never ends
    last.suspend()
    peer.expect_next("setpoint/boiler", lambda s: not planned(s))
    assert daemon.exit_status(signal.SIGTERM) == 0
    wait_for(lambda: has_ended(last))
    assert main(["replay", str(tmp_path / "state")]) == 0


def test_bad_inputs_are_named_and_never_read_as_zero(broker, peer, launch, plant_path):
    peer.publish("telemetry/tank", {"time": stamp(6 * 3600), "level": 3}, retain=True)
    peer.publish("override/heater", {"power": 50, "duration": "1h"}, retain=True)
    peer.publish("control", {"mode": "paused"}, retain=True)
    launch("run", plant_path, "--broker", broker.url)
    peer.expect_alarm("telemetry/tank", "old")
    peer.expect_alarm("override/heater", "retained")
    assert peer.expect("setpoint/heater")["power"] == 0
    assert peer.expect("plan")["components"]["tank"]["level"][0] == pytest.approx(50, abs=0.1)

    peer.publish("telemetry/tank", {"time": stamp(), "level": 40})
    peer.expect("plan", lambda plan: 39 < plan["components"]["tank"]["level"][0] < 40)
    for level, words in {
        "NaN": "finite",
        '"unavailable"': "valid number",
        "null": "null",
        "0": "jumps from 40 to 0",
        "250000": "check its unit",
    }.items():
        peer.publish("telemetry/tank", f'{{"time": "{stamp()}", "level": {level}}}'.encode())
        peer.expect_alarm("telemetry/tank refused", words)
    peer.publish("telemetry/tank", b"")
    peer.publish("telemetry/boiler", {"time": stamp(), "power": -40})
    peer.publish("forecast/demand", b"[" * 5_000_000)
    peer.expect_alarm("telemetry/tank", "empty")
    peer.expect_alarm("telemetry/boiler", "check its sign")
    peer.expect_alarm("forecast/demand", "5000000 bytes", "limit")
    assert level_now(peer) == pytest.approx(40, abs=0.5)

    for ago in (2, 1, 0):  # a jump that persists is believed
        peer.publish("telemetry/tank", {"time": stamp(ago), "level": 10})
    peer.expect("plan", lambda plan: plan["components"]["tank"]["level"][0] < 10)
    status = peer.expect_next("status")
    assert status["ages"]["forecast/demand"] >= 4
    assert peer.heard("plan")[-1]["components"]["house"]["flows"]["heat"] == [-50] * 5


def test_timers_peak_overrides_and_forecasts_survive_kill_9(
    broker, connect, launch, plant_path, tmp_path, capsys
):
    text = plant_path.read_text().replace("[9, 90]}", "[9, 90]}, min_up: 1h")
    plant_path.write_text(text.replace("buy_price: 0.1", "buy_price: 0.1, demand_charge: 1000"))
    peer, state = connect(broker), tmp_path / "state"
    command = "run", plant_path, "--broker", broker.url, "--state-dir", state
    daemon = launch(*command)
    peer.expect("availability")
    peer.publish("forecast/demand", forecast())  # not retained: only the daemon has it
    peer.expect("setpoint/boiler", lambda s: s["running"])
    peer.publish("telemetry/gas", {"time": stamp(), "power": 300})
    order = ["override", str(plant_path), "heater", "--broker", broker.url, "--for", "1h"]
    assert main([*order, "--power", "101"]) == 2
    assert "outside 0 to 100" in capsys.readouterr().err
    assert main([*order, "--power", "41"]) == 0
    level_now(peer)
    second = launch(*command)
    assert second.exit_status() == 2
    assert "in use by another daemon" in second.stderr
    assert main(["health", str(state)]) == 0

    solver = daemon.solver()
    solver.suspend()
    daemon.process.kill()
    wait_for(lambda: has_ended(solver) and peer.heard("availability")[-1] == "offline")
    before, plans = peer.heard("setpoint/boiler")[-1], len(peer.heard("plan"))
    daemon = launch(*command)
    after = peer.expect_next("setpoint/boiler")
    assert (after["running"], after["power"]) == (
        True,
        pytest.approx(9),
    )  # only its timer keeps it on
    assert after["sequence"] > before["sequence"]
    plan = peer.heard("plan")[plans]
    assert plan["components"]["heater"]["flows"]["heat"][0] == pytest.approx(41)
    assert plan["cost"] < 1  # its 92 kW of gas set no new peak
    assert main(["mode", str(plant_path), "paused", "--broker", broker.url]) == 0
    peer.expect("status", lambda s: s["mode"] == "paused")
    assert main(["status", str(plant_path), "--broker", broker.url]) == 0
    assert "test: paused" in capsys.readouterr().out
    assert daemon.exit_status(signal.SIGTERM) == 0
    assert main(["health", str(state)]) == 1


def test_after_a_broker_restart_it_listens_again_and_sends_nothing_old(
    broker, peer, connect, launch, plant_path
):
    daemon = launch("run", plant_path, "--broker", broker.url)
    peer.expect("setpoint/tank")
    broker.stop()
    wait_for(lambda: daemon.stderr.count("not sent") >= 2)
    daemon.process.send_signal(signal.SIGSTOP)  # until somebody listens
    broker.start()
    peer, back = connect(broker), time.time()
    daemon.process.send_signal(signal.SIGCONT)
    peer.expect("setpoint/tank")
    peer.publish("telemetry/boiler", {"time": stamp(), "available": False})
    peer.expect("setpoint/heater", lambda s: s["power"] == pytest.approx(40))
    assert all(parse_time(s["time"]) + 2 > back for s in peer.heard("setpoint/tank"))


def test_a_damaged_file_is_kept_and_a_full_disk_does_not_stop_control(
    broker, peer, launch, plant_path, tmp_path
):
    state = tmp_path / "state"
    state.mkdir()
    (state / "state.sqlite").write_bytes(b"ruined" * 1000)
    daemon = launch("run", plant_path, "--broker", broker.url, "--state-dir", state)
    peer.expect_alarm("damaged", "state.sqlite.damaged-1")
    assert (state / "state.sqlite.damaged-1").read_bytes() == b"ruined" * 1000
    peer.publish("control", {"mode": "live"})
    peer.expect("setpoint/tank")

    limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, limits[1]))
    peer.expect_alarm("journal.sqlite cannot be written")
    peer.expect_next("setpoint/tank")
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limits)
    peer.expect_next("status", lambda s: "cannot be written" not in str(s["alarms"]))
    assert daemon.exit_status(signal.SIGTERM) == 0
    recorded = {cycle.sequence for _, cycle, _ in Journal(state).cycles()}
    assert recorded >= {setpoint["sequence"] for setpoint in peer.heard("setpoint/tank")[:-1]}


def test_shadow_mode_reload_logs_and_the_watchdog(
    broker, peer, launch, plant_path, tmp_path, monkeypatch
):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
        daemon = launch(
            "run", plant_path, "--broker", broker.url, "--shadow", "--log-format", "json"
        )
        assert {systemd.recv(100).split()[0] for _ in range(3)} == {b"READY=1", b"WATCHDOG=1"}
    peer.expect("status", lambda s: s["mode"] == "shadow" and s["cycle"])
    peer.publish("control", {"mode": "live", "id": "x"})
    assert "--shadow" in peer.expect("reply")["refused"]

    good = plant_path.read_text()
    peer.publish("telemetry/tank", {"time": stamp(), "level": 70})
    plant_path.write_text(good.replace("node: gas", "node: gass"))
    daemon.process.send_signal(signal.SIGHUP)
    peer.expect_alarm("reload refused", "gass")
    peer.expect_next("plan")
    plant_path.write_text(good.replace("max_discharge: 10", "max_discharge: 20"))
    daemon.process.send_signal(signal.SIGHUP)
    plan = peer.expect("plan", lambda p: p["components"]["tank"]["flows"]["heat"][0] > 19)
    peer.expect_next("status", lambda s: s["cycle"]["source"] == "plan")
    assert plan["components"]["tank"]["level"][0] == pytest.approx(70, abs=0.1)
    peer.expect_next("status", lambda s: "reload" not in str(s["alarms"]))
    daemon.solver()
    assert daemon.exit_status(signal.SIGTERM) == 0
    assert not peer.heard("setpoint/tank")
    entries = [json.loads(line) for line in daemon.stderr.splitlines()]
    assert {"cycle", "alarm", "reload"} <= {entry.get("event") for entry in entries}


def test_faults_of_the_simulator_are_noticed(broker, peer, launch, plant_path):
    launch("run", plant_path, "--broker", broker.url)
    launch(
        "simulate",
        plant_path,
        "--broker",
        broker.url,
        "--fault",
        "stuck:boiler",
        "--fault",
        "unit:tank",
    )
    peer.expect_alarm("telemetry/tank", "check its unit")
    peer.expect_alarm("boiler does not follow")
    peer.expect("setpoint/heater", lambda s: s["power"] == pytest.approx(40))
