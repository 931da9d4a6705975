import json
import signal

import pytest
from pytest import approx

from hubdispatch.adapters.field.mqtt.broker import free_port
from hubdispatch.cli.main import main
from tests.adapters.fmu.bench import WORKSHOP, fmu_processes, written
from tests.fmus import WORKSHOP_PLANT

SPAN = "--from", "2026-01-12", "--to", "2026-01-12T02:00"
LIVE = (  # changes to the plant file, for real time
    ("step: 15min\nhorizon: 1h", "step: 6s\nhorizon: 1min"),
    ("step: 60s", "step: 1s"),
    ("demand: demand}", "demand: 40}"),
    ("buy_price: price", "buy_price: 0.1"),
    "forecast/",
)


def heat_and_gas(result):
    flows = result["components"]["boiler"]["flows"]
    return sum(flows["heat"]) / 4, sum(result["components"]["gas"]["flows"]["gas"]) / 4


def assert_it_was_the_fmu(result, hours):
    """Its boiler is 80 % efficient, and its tank starts at 50 kWh."""
    components = result["components"]
    heat, gas = heat_and_gas(result)
    assert heat > 0
    assert gas == approx(heat / 0.8)
    assert components["tank"]["level"][-1] == approx(50 + heat - 40 * hours)
    assert result["breaches"]["nodes"]["heat"]["unserved"] == approx(0)


def test_a_backtest_compares_with_the_rules_on_a_fresh_instance(tmp_path, workshop_fmu, capsys):
    csv, report = tmp_path / "steps.csv", tmp_path / "report.html"
    flags = "--fmu", workshop_fmu, *SPAN, "--json", "--csv", csv, "--report", report
    assert main(["backtest", str(WORKSHOP_PLANT), *map(str, flags)]) == 0
    result = json.loads(capsys.readouterr().out)
    assert_it_was_the_fmu(result, 2)
    assert result["rules"]["breaches"]["nodes"]["heat"]["unserved"] == approx(0)
    assert result["rules"]["starts"]["boiler"] > 0
    assert result["saving"]["amount"] > 0  # it buys in the cheap first hour
    assert len(csv.read_text().splitlines()) == 1 + 8
    assert "boiler" in report.read_text()
    assert not fmu_processes()


def test_without_the_flag_a_backtest_plays_the_plant_file(capsys):
    assert main(["backtest", str(WORKSHOP_PLANT), *SPAN, "--json"]) == 0
    heat, gas = heat_and_gas(json.loads(capsys.readouterr().out))
    assert 0 < heat == approx(0.9 * gas)


@pytest.mark.parametrize(
    "pace", [["--lockstep"], pytest.param(["--speed", 1000], marks=pytest.mark.slow)]
)
def test_a_daemon_runs_the_fmu_through_a_broker(workshop_fmu, broker, launch, pace):
    launch("run", WORKSHOP_PLANT, "--broker", broker.url, "--lockstep")
    flags = "--broker", broker.url, "--fmu", workshop_fmu, *pace, *SPAN, "--json"
    simulation = launch("simulate", WORKSHOP_PLANT, *flags, "--fault", "trip:boiler@30min+15min")
    assert simulation.exit_status() == 0
    result = json.loads(simulation.stdout)
    assert_it_was_the_fmu(result, 2)
    assert result["components"]["boiler"]["flows"]["heat"][2] == 0


@pytest.mark.slow
def test_in_real_time_it_catches_up_with_the_step_and_tells_of_a_crash(
    tmp_path, workshop_fmu, broker, launch, connect
):
    path = written(
        tmp_path, WORKSHOP, *LIVE, parameters="demand: 40000, defect: exit, defect_at: 7"
    )
    peer = connect(broker)
    simulation = launch("simulate", path, "--broker", broker.url, "--fmu", workshop_fmu)
    assert simulation.exit_status() == 1
    assert "crashed (it exited with status 3)" in simulation.stderr
    peer.expect("telemetry/tank", lambda tank: tank["level"] == approx(50 - 40 * 6 / 3600))


@pytest.mark.slow
def test_a_daemon_reaches_the_fmu_through_served_devices(
    tmp_path, workshop_fmu, broker, launch, connect
):
    pytest.importorskip("pymodbus")
    wiring = f"""
modbus: {{plc: {{host: 127.0.0.1, port: {free_port()}}}}}
signals:
  setpoint/boiler/power: {{device: plc, address: 0, type: float32}}
  telemetry/tank/level: {{device: plc, address: 0, table: input, type: float32}}
fmu:"""
    path = written(tmp_path, WORKSHOP, *LIVE, ("\nfmu:", wiring), parameters="demand: 40000")
    peer = connect(broker)
    rig = launch("simulate", path, "--broker", broker.url, "--fmu", workshop_fmu, "--devices")
    launch("run", path, "--broker", broker.url)
    peer.expect("plan", lambda plan: 45 < plan["components"]["tank"]["level"][0] < 55)
    peer.publish("override/boiler", {"power": 64, "duration": "1min"})
    peer.expect("telemetry/boiler", lambda boiler: boiler.get("flows") == approx({"gas": -80}))
    assert rig.exit_status(signal.SIGINT) == 0
