"""The daemon and the simulator as processes, through Mosquitto."""

import json
import signal
import time
from itertools import pairwise

import pytest

from hubdispatch.adapters.state.reader import Journal
from hubdispatch.cli.main import main
from hubdispatch.models.times import format_time, parse_time
from tests.support import ROOT
from tests.waiting import forecast, wait_for

DEMO_PLANT = ROOT / "hubdispatch/demo_plant/plant.yaml"


def test_the_loop_closes_in_real_time_on_live_series(broker, connect, launch, plant_path):
    peer = connect(broker)
    daemon = launch("run", plant_path, "--broker", broker.url)
    simulator = launch("simulate", plant_path, "--broker", broker.url, "--json")
    peer.expect("status", lambda s: s["mode"] == "waiting" and "demand" in "".join(s["alarms"]))
    assert not peer.heard("setpoint/boiler")

    peer.publish("telemetry/gas", b"\xff{")
    peer.publish("forecast/demand", forecast(), retain=True)
    peer.expect("status", lambda s: any("telemetry/gas" in alarm for alarm in s["alarms"]))
    peer.expect("setpoint/boiler", lambda s: s["power"] == pytest.approx(40) and s["running"])
    peer.expect("telemetry/tank", lambda t: t.get("power") == pytest.approx(10) and t["level"] < 50)

    peer.publish("telemetry/boiler", {"time": format_time(time.time()), "available": False})
    first = peer.expect("setpoint/heater", lambda s: s["power"] == pytest.approx(40))
    peer.expect("telemetry/heater", lambda t: t.get("power") == pytest.approx(40))
    later = peer.expect("setpoint/boiler", lambda s: s["time"] > first["time"])
    assert (later["power"], later["running"]) == (0, False)

    assert simulator.exit_status(signal.SIGINT) == 0
    assert daemon.exit_status(signal.SIGTERM) == 0
    result = json.loads(simulator.stdout)
    assert result["components"]["house"]["flows"]["heat"] == [-50] * len(result["time"])
    setpoints = peer.heard("setpoint/tank")
    assert all(a["sequence"] < b["sequence"] for a, b in pairwise(setpoints))
    for setpoint in setpoints:
        assert setpoint.keys() == {"time", "valid_until", "sequence", "power", "source"}
        assert parse_time(setpoint["time"]) % 2 == 0
        assert parse_time(setpoint["valid_until"]) == parse_time(setpoint["time"]) + 3

    latecomer = connect(broker)
    latecomer.publish("marker", {"last": True})  # retained messages come before it
    latecomer.expect("marker")
    assert latecomer.heard("availability") == ["offline"]
    assert latecomer.heard("plan") and latecomer.heard("status")
    assert not latecomer.heard("setpoint/tank")


def test_lockstep_gives_the_trajectory_of_the_backtest_and_replays(
    broker, launch, capsys, tmp_path
):
    span = ["--from", "2026-03-10T05:00:00Z", "--to", "2026-03-10T13:00:00Z", "--json"]
    assert main(["backtest", str(DEMO_PLANT), *span]) == 0
    expected = json.loads(capsys.readouterr().out)
    assert len(set(expected["components"]["chp"]["running"])) == 2

    common = DEMO_PLANT, "--broker", broker.url, "--lockstep"
    first = launch("simulate", *common, *span)
    wait_for(lambda: "connected" in first.stderr)
    launch("run", *common, "--state-dir", tmp_path / "state")
    assert first.exit_status() == 0
    second = launch("simulate", *common, *span)  # now the daemon is there first, and not fresh
    assert second.exit_status() == 0
    for simulator in (first, second):
        result = json.loads(simulator.stdout)
        for key in ("time", "components", "nodes"):
            assert result[key] == expected[key]
        assert result["cost"] == pytest.approx(expected["cost"], rel=1e-12)

    state = str(tmp_path / "state")
    journal, plans = Journal(tmp_path / "state"), 2 * len(expected["cycles"])
    wait_for(lambda: sum(cycle.source == "plan" for _, cycle, _ in journal.cycles()) == plans)
    assert any(cycle.source == "correction" for _, cycle, _ in journal.cycles())
    assert main(["replay", state]) == 0
    assert "all give the same" in capsys.readouterr().out

    dearer = tmp_path / "dearer.yaml"
    text = DEMO_PLANT.read_text().replace("file: ", f"file: {DEMO_PLANT.parent}/")
    dearer.write_text(text.replace("buy_price: 0.06", "buy_price: 0.6"))
    running = expected["time"][expected["components"]["chp"]["running"].index(True) + 2]
    assert main(["replay", state, "--at", running, "--plant", str(dearer)]) == 1
    assert "  chp power: " in capsys.readouterr().out
    assert main(["replay", state, "--at", "2020-01-01"]) == 2
    assert "2026-03-10T05:00:00Z to" in capsys.readouterr().err


def test_an_accelerated_plant_ignores_expired_setpoints(broker, connect, launch, plant_path):
    peer = connect(broker)
    start = parse_time("2026-01-12T00:00:00Z")
    peer.publish("forecast/demand", forecast() | {"start": format_time(start)}, retain=True)
    span = "--from", format_time(start), "--to", format_time(start + 6)
    simulator = launch(
        "simulate", plant_path, "--broker", broker.url, "--speed", 20, "--json", *span
    )
    peer.expect("clock")
    common = {"time": format_time(start), "valid_until": format_time(start + 3)}
    for name, power in {"gas": 100, "boiler": 0, "heater": 50, "tank": 0}.items():
        peer.publish(f"setpoint/{name}", common | {"sequence": 1, "source": "plan", "power": power})
    assert simulator.exit_status() == 0
    result = json.loads(simulator.stdout)
    assert result["components"]["heater"]["flows"]["heat"] == [50, 0, 0]
    assert result["nodes"]["heat"]["unserved"] == [0, 0, 0]
    assert "2 steps" in result["warnings"][0]


def test_the_daemon_waits_for_its_broker_and_outlives_it(stopped_broker, connect, launch, tmp_path):
    broker, plant = stopped_broker, tmp_path / "hourly.yaml"
    text = (ROOT / "examples/first-plant.yaml").read_text().replace("name: workshop", "name: test")
    plant.write_text(text.replace("step: 1min", "step: 1h"))
    daemon = launch("run", plant, "--broker", broker.url, "--http", "127.0.0.1:0")
    wait_for(lambda: "Connection refused" in daemon.stderr)
    broker.start()
    before = connect(broker).expect("status", lambda s: s["mode"] == "optimising")

    broker.stop()
    broker.start()
    peer = connect(broker)
    peer.expect(
        "status", lambda s: s["cycle"] and s["cycle"]["sequence"] > before["cycle"]["sequence"]
    )
    peer.publish("telemetry/heat_pump", {"time": format_time(time.time()), "available": False})
    peer.expect("setpoint/heat_pump", lambda s: not s["running"])

    daemon.process.kill()
    wait_for(lambda: peer.heard("availability") == ["online", "offline"])


def test_sigterm_ends_the_wait_for_a_broker(stopped_broker, launch, plant_path):
    daemon = launch("run", plant_path, "--broker", stopped_broker.url)
    wait_for(lambda: "waiting for it" in daemon.stderr)
    assert daemon.exit_status(signal.SIGTERM) == 0


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["run", "--broker", "127.0.0.1:1"], "--broker"),
        (["run", "--broker", "mqtt://127.0.0.1:port"], "--broker"),
        (["simulate", "--broker", "mqtt://"], "--broker"),
        (["run", "--http", "eighty"], "--http"),
        (["run", "--ca-file", "ca.pem"], "mqtts://"),
        (["run", "--keep", "long"], "--keep"),
        (["run", "--check-time", "-1"], "--check-time"),
        (["simulate", "--fault", "melt:boiler"], "unknown kind"),
        (["simulate", "--speed", "0"], "--speed"),
        (["simulate", "--from", "2026-01-12"], "--from"),
    ],
)
def test_bad_options_exit_with_2(stopped_broker, launch, plant_path, arguments, named):
    command = launch(arguments[0], plant_path, "--broker", stopped_broker.url, *arguments[1:])
    assert command.exit_status() == 2
    assert named in command.stderr
