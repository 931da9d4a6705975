"""`hubdispatch test --broker`: a real daemon and Mosquitto, and a rig."""

import json
import signal

import pytest

from hubdispatch.adapters.field.mqtt.rig_recorder import RigRecorder
from hubdispatch.adapters.field.mqtt.rig_run import RigRun
from hubdispatch.cli.main import main
from hubdispatch.models.times import format_time
from hubdispatch.runtime.messages import Setpoint, Status, Telemetry
from hubdispatch.simulator.scenarios.scenario import Scenario
from hubdispatch.simulator.scenarios.verdict import judge, key_figures
from tests.support import START, make_plant
from tests.waiting import wait_for

PLANT = """
version: 1
name: test
step: 1min
horizon: 5min
series: {demand: {scale: 1000}}
nodes: {heat: {}, gas: {}}
components:
  house: {type: load, node: heat, demand: demand}
  gas: {type: grid, node: gas, buy_price: 0.1, max_import: 100}
  boiler: {type: converter, inputs: {gas: [10, 100]}, outputs: {heat: [9, 90]}}
  heater: {type: converter, inputs: {gas: [10, 200]}, outputs: {heat: [5, 100]}}
"""
CONSTANT = PLANT.replace("series: {demand: {scale: 1000}}", "").replace(": demand}", ": 40}")
QUICK = CONSTANT.replace("1min", "2s").replace("5min", "10s")  # for real time
ORDERS = """
duration: 1h
events: [{override: heater, power: 10}, {mode: shadow}]
limits: [{no_alarm: fallback}]
"""


class Lab:
    def __init__(self, broker, connect, launch, folder):
        self.broker, self.peer, self._launch, self._folder = broker, connect(broker), launch, folder

    def launch(self, command, *arguments):
        plant = self._folder / "plant.yaml"
        return self._launch(command, plant, *arguments, "--broker", self.broker.url)

    def start(self, plant, *flags):
        (self._folder / "plant.yaml").write_text(plant)
        forecast = {"start": format_time(START), "step": "1d", "values": [0.04]}
        if "series" in plant:
            self.peer.publish("forecast/demand", forecast, retain=True)
        self.daemon = self.launch("run", "--check-time", "0", *flags)
        self.peer.expect("status")

    def test(self, scenario, *flags):
        (path := self._folder / "scenario.yaml").write_text(scenario)
        tester = self.launch("test", path, "--json", *flags)
        wait_for(lambda: "note: " in tester.stderr or tester.process.poll() is not None)
        return tester

    def tick(self, minute, **telemetry):
        """Until the daemon has decided that minute."""
        time = format_time(START + 60 * minute)
        readings = {name: {"time": time, **fields} for name, fields in telemetry.items()}
        self.peer.publish("clock", {"time": time, "run": "a", "telemetry": readings})
        self.peer.expect("status", lambda status: status["time"] == time)

    def await_replies(self, count):
        wait_for(lambda: len(self.peer.heard("reply")) >= count)


@pytest.fixture
def lab(broker, connect, launch, tmp_path):
    return Lab(broker, connect, launch, tmp_path)


def result_of(tester, status):
    assert tester.exit_status() == status, tester.stdout
    return json.loads(tester.stdout)["scenarios"][0]


def test_a_rig_in_lockstep_gets_the_events_and_is_judged(lab):
    lab.start(PLANT, "--lockstep")
    scenario = """
duration: 6min
events:
  - {at: 1min, override: heater, power: 10}
  - {at: 1min, publish: rig/fault, payload: {trip: boiler}}
  - {at: 3min, for: 1min, series: demand, scale: 0.5, known_from: 0s}
  - {at: 4min, mode: paused}
limits:
  - {signal: setpoint/heater/power, min: 10, max: 10, from: 2min, to: 4min}
  - {signal: setpoint/boiler/power, min: 10, max: 10, from: 3min, to: 4min}
  - {alarm: out_of_service, component: boiler, from: 5min}
  - {figure: over_import, min: 0.1, max: 0.1}
  - {signal: telemetry/gas/power, max: 100}
  - {signal: setpoint/heater/power, max: 10}
  - {signal: telemetry/heater/power, max: 100}
  - {no_alarm: out_of_service}
"""
    tester = lab.test(scenario, "--lockstep")
    for minute, replies in enumerate([0, 1, 1, 1, 2, 2, 4]):
        gas = {"power": 106 if minute == 2 else 50}
        lab.tick(minute, gas=gas, boiler={"available": minute < 5})
        lab.await_replies(replies)
        lab.peer.expect("forecast/demand", lambda forecast: forecast["step"] == "1min")
    limits = result_of(tester, 1)["limits"]
    assert [limit["verdict"] for limit in limits] == ["passed"] * 4 + ["failed"] * 4
    assert limits[4]["text"].startswith("outside for 1min, first at 1min; at worst 106 kW")
    assert "no value for" in limits[5]["text"] and "no value came" in limits[6]["text"]
    assert lab.peer.heard("/rig/fault") == [{"trip": "boiler"}]
    wait_for(lambda: len(lab.peer.heard("forecast/demand")) == 3)
    assert [each["values"] for each in lab.peer.heard("forecast/demand")[1:]] == [[0.02], [0.04]]
    lab.tick(7)
    status = lab.peer.heard("status")[-1]
    assert status["mode"] == "optimising"
    assert "overridden" not in [alarm["code"] for alarm in status["alarm_details"]]


@pytest.mark.parametrize(
    ("mode", "code", "text", "told"),
    [
        ("optimising", "fallback", "no new plan", "alarms stood for 10s"),
        ("optimising", "input_refused", "forecast/demand refused: no", "demand refused: no"),
        ("paused", "", "", "the daemon's mode is paused"),
    ],
)
def test_a_daemon_that_lags_refuses_or_is_paused_passes_nothing(
    broker, connect, tmp_path, capsys, monkeypatch, mode, code, text, told
):
    def report(after, *texts):
        alarm = {"code": code, "severity": "warning", "component": None, "since": START}
        details = [alarm | {"text": each} for each in texts]
        said = Status(time=START + after, mode=mode, alarms=texts, alarm_details=details)
        return "status", said.model_dump_json().encode()

    def listen(run):
        """Each message is sent only once the one before has been heard."""
        before = run._tick, run._status
        if run._status:
            peer.publish(*script.pop(0))
        wait_for(lambda: heard(run) or (run._tick, run._status) != before)

    peer, heard = connect(broker), RigRun._listen
    ticks = [("clock", {"time": format_time(START + after)}) for after in (0, 60)]
    script = [ticks[0], report(0), ticks[1], report(50, text), report(60, text)]
    peer.publish("availability", b"online", retain=True)
    peer.publish(*report(-60), retain=True)
    monkeypatch.setattr(RigRun, "_listen", listen)
    plant, scenario = tmp_path / "plant.yaml", tmp_path / "scenario.yaml"
    plant.write_text(PLANT.replace("scale: 1000", f"start: {format_time(START)}, values: [40]"))
    events = "events: [{series: demand, value: 1, known_from: 0s}]"
    scenario.write_text(f"duration: 1min\n{events}\nlimits: [{{no_alarm: fallback}}]")
    assert main(["test", str(plant), str(scenario), "--broker", broker.url, "--lockstep"]) == 1
    assert told in capsys.readouterr().out


def test_without_a_daemon_it_is_an_error(broker, plant_path, tmp_path, capsys):
    (scenario := tmp_path / "scenario.yaml").write_text(ORDERS)
    assert main(["test", str(plant_path), str(scenario), "--broker", broker.url]) == 1
    assert "broke off at its start: no daemon for test is online" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_restores_the_mode_and_clears_the_overrides(lab, tmp_path, number):
    lab.start(QUICK)
    assert lab.launch("mode", "paused").exit_status() == 0
    tester = lab.test(ORDERS, "--junit", tmp_path / "junit.xml")
    lab.peer.expect("status", lambda status: status["mode"] == "shadow" and status["alarms"])
    assert tester.exit_status(number) == 1
    status = lab.peer.expect_next("status")
    assert (status["mode"], status["alarms"]) == ("paused", [])
    assert 'errors="1"' in (tmp_path / "junit.xml").read_text()


@pytest.mark.slow
def test_a_simulated_rig_is_judged_in_real_time(lab):
    lab.start(QUICK)
    lab.launch("simulate")
    lab.peer.expect("telemetry/heater")
    scenario = """
duration: 14s
events: [{at: 4s, for: 6s, override: heater, power: 10}]
limits:
  - {signal: telemetry/heater/power, min: 10, max: 10, from: 6s, to: 10s}
  - {signal: setpoint/boiler/power, min: 30, max: 40}
  - {figure: starts, component: heater, min: 1, max: 1}
  - {alarm: overridden, from: 4s, to: 6s}
"""
    assert result_of(lab.test(scenario), 0)["figures"]["starts"] == {"boiler": 0, "heater": 1}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lost", "words"), [("daemon", "the daemon has gone offline"), ("broker", "broker was lost")]
)
def test_a_lost_daemon_or_broker_is_an_error(lab, lost, words):
    lab.start(QUICK)
    tester = lab.test(ORDERS)
    lab.await_replies(2)
    lab.daemon.process.kill() if lost == "daemon" else lab.broker.stop()
    assert words in result_of(tester, 1)["error"]
    assert "set it to live yourself" in tester.stderr and "clear that of heater" in tester.stderr


@pytest.mark.slow
def test_what_would_falsify_a_run_is_an_error(lab):
    lab.start(PLANT, "--lockstep")
    lab.tick(0)
    tester = lab.test(ORDERS)
    lab.tick(1)
    assert "add --lockstep" in result_of(tester, 1)["error"]

    tester = lab.test(ORDERS.replace("{mode:", "{at: 5min, mode:"), "--lockstep")
    lab.tick(2)
    lab.await_replies(1)
    lab.tick(20)
    assert "the event at 5min came 13min late" in result_of(tester, 1)["error"]

    assert lab.launch("override", "heater", "--off", "--for", "1h").exit_status() == 0
    lab.tick(21)
    tester = lab.test(ORDERS, "--lockstep")
    lab.tick(22)
    assert "heater is overridden already" in result_of(tester, 1)["error"]


class Recorded:
    def __init__(self, *limits):
        self.plant = make_plant(CONSTANT)
        self.scenario = Scenario.model_validate({"duration": "10min", "limits": limits})
        self.recorder = RigRecorder(self.scenario, self.plant, START, status(0))

    def texts(self):
        self.recording = self.recorder.finished({})
        findings = (
            judge(n, self.scenario, self.plant, self.recording) for n in self.scenario.limits
        )
        return [f"{'held' if holds else 'failed'}: {text}" for holds, text in findings]


def status(after, **cycle):
    figures = {"source": "rules", "method": "rules", "cost": 0, "gap": None} | cycle
    return Status(time=START + after, mode="fallback", alarms=[], cycle=figures if cycle else None)


def test_a_sensor_that_falls_silent_passes_no_limit():
    run = Recorded(
        {"signal": "telemetry/boiler/power", "max": 90},
        {"figure": "starts", "component": "boiler", "max": 9},
        {"figure": "starts", "component": "boiler", "min": 2, "max": 2, "to": "4min"},
        {"figure": "starts", "component": "heater", "max": 9},
    )
    for minute, running in enumerate([False, True, False, True, True]):
        reading = Telemetry(time=START + 60 * minute, power=40 * running, running=running)
        run.recorder.telemetry("boiler", reading)
        run.recorder.telemetry("boiler", Telemetry(time=START - 60, power=500))  # an old one
    assert run.texts() == [
        "failed: 0 to 40 kW; no value for 6min, first at 4min",
        "failed: boiler lacks readings in 6 steps, first at 4min",
        "held: 2",
        "failed: no readings of heater came to count it by",
    ]
    assert set(key_figures(run.recording, 600)) == {"fallbacks", "alarms"}


def test_a_new_plan_within_a_step_hides_no_earlier_setpoint():
    run = Recorded({"signal": "setpoint/boiler/power", "max": 50})
    for sequence, power, heard in [(1, 80, 1), (3, 40, 20), (2, 90, 30)]:
        times = {"time": START, "valid_until": START + 600}
        setpoint = Setpoint(sequence=sequence, power=power, source="plan", **times)
        run.recorder.setpoint("boiler", setpoint, START + heard)
    assert run.texts()[0].startswith("failed: outside for 20s, first at 0s; at worst 80 kW")


def test_a_fallback_counts_once_however_often_the_status_tells_of_it():
    run = Recorded({"figure": "fallbacks", "min": 2, "max": 2})
    for seconds, sequence, took in [(0, 1, 0.5), (15, 2, 0.5), (60, 3, 0.25), (61, 3, 0.25)]:
        run.recorder.status(status(seconds, sequence=sequence, status="fallback", seconds=took))
    assert run.texts() == ["held: 2"]
