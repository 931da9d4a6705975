"""What is sent is confirmed, and what was commanded is withdrawn: real processes and links."""

import signal
import time

import httpx
import pytest

from hubdispatch.adapters.field.mqtt.broker import free_port
from hubdispatch.cli.main import main
from hubdispatch.models.times import parse_time
from tests.modbus_device import ScriptedDevice
from tests.proxy import Proxy
from tests.support import ROOT
from tests.waiting import forecast, stamp, wait_for

MAPPED = "signals:\n  setpoint/boiler/power: {topic: boiler/set, on_expiry: 0}\n"


def append(path, text):
    path.write_text(path.read_text() + text)


def sent(daemon):
    return daemon.stderr.count(" sent ") - daemon.stderr.count("not sent")


def codes(status):
    return {alarm["code"] for alarm in status["alarm_details"]}


@pytest.fixture
def peer(broker, connect):
    peer = connect(broker)
    peer.publish("forecast/demand", forecast(), retain=True)
    return peer


@pytest.fixture
def device():
    with ScriptedDevice() as device:
        yield device


def on_device(device, *signals):
    lines = "".join(f"  {line}\n" for line in signals)
    return (
        f"modbus:\n  plc: {{host: 127.0.0.1, port: {device.port}, heartbeat: 0}}\nsignals:\n{lines}"
    )


def test_signals_that_a_reload_takes_away_get_on_expiry(broker, peer, device, launch, plant_path):
    plain = plant_path.read_text()
    kept = "setpoint/tank/power: {device: plc, address: 2, on_expiry: 0}"
    removed = (
        "setpoint/boiler/power: {device: plc, address: 1, on_expiry: 0}",
        "setpoint/boiler/running: {topic: boiler/run, on_expiry: 0}",
    )
    append(plant_path, on_device(device, kept, *removed))
    daemon = launch("run", plant_path, "--broker", broker.url)
    wait_for(lambda: device.written(1) == [40] and peer.heard("/boiler/run"))
    moved = "setpoint/boiler/power: {device: plc, address: 5, on_expiry: 0}"
    plant_path.write_text(plain + on_device(device, kept, moved))
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: device.written(1) == [40, 0] and peer.heard("/boiler/run")[-1] == 0)
    wait_for(lambda: device.written(5) == [40])
    peer.expect_next("setpoint/tank")
    assert set(device.written(2)) == {10}  # what stays mapped is not interrupted

    plant_path.write_text(plain)  # the whole device goes
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: (device.holding[2], device.holding[5]) == (0, 0))
    assert (device.written(1), peer.heard("/boiler/run").count(0)) == ([40, 0], 1)


def test_what_a_killed_daemon_left_is_withdrawn_by_the_next(
    broker, peer, device, launch, plant_path, tmp_path
):
    append(
        plant_path,
        on_device(device, "setpoint/boiler/power: {device: plc, address: 1, on_expiry: 0}"),
    )
    command = "run", plant_path, "--broker", broker.url, "--state-dir", tmp_path / "state"
    daemon = launch(*command)
    wait_for(lambda: device.written(1) == [40])
    device.stop()
    peer.publish("control", {"mode": "paused", "id": "a"})
    peer.expect("reply")
    daemon.exit_status(signal.SIGKILL)
    device.start()
    launch(*command)
    wait_for(lambda: device.written(1) == [40, 0])


def test_nothing_expired_comes_out_of_a_stalled_link(broker, peer, launch, plant_path):
    append(plant_path, MAPPED)
    proxy, arrivals = Proxy(broker.port), []
    peer.client.message_callback_add(
        "hubdispatch/test/setpoint/boiler", lambda *each: arrivals.append((time.time(), each[2]))
    )
    try:
        daemon = launch("run", plant_path, "--broker", f"mqtt://127.0.0.1:{proxy.port}")
        peer.expect("setpoint/tank")
        peer.expect_next("status", lambda s: s["cycle"])
        proxy.stall()
        wait_for(lambda: "does not answer" in daemon.stderr and daemon.stderr.count("not sent") > 3)
        assert "were not confirmed" in daemon.stderr
        before = len(arrivals), len(peer.heard("/boiler/set"))
        proxy.resume()
        peer.expect_next("setpoint/tank")
        peer.expect_next("status")
    finally:
        proxy.close()
    assert len(arrivals) > before[0]
    for arrived, message in arrivals:
        valid_until = message.payload.decode().split('"valid_until":"')[1][:20]
        assert arrived < parse_time(valid_until)
    assert len(peer.heard("/boiler/set")) - before[1] <= len(arrivals) - before[0]


def guarded(broker, tmp_path, acl):
    (tmp_path / "acl").write_text(f"topic readwrite #\n{acl}")  # the tests' peer is anonymous
    append(broker.config, f"acl_file {tmp_path / 'acl'}\n")
    broker.start()
    return broker.url.replace("//", "//hubdispatch@")


@pytest.mark.parametrize("name", ["test", "workshop"])
def test_sent_means_that_the_broker_passed_it_on(
    stopped_broker, connect, launch, plant_path, tmp_path, name
):
    acl = (ROOT / "deploy/mosquitto.acl").read_text().replace("workshop", name)
    url, port, state = guarded(stopped_broker, tmp_path, acl), free_port(), tmp_path / "state"
    plant_path.write_text(plant_path.read_text().replace("demand: demand", "demand: 50"))
    daemon = launch("run", plant_path, "--broker", url, "--http", port, "--state-dir", state)
    wait_for(lambda: daemon.stderr.count("setpoints from") >= 3)
    with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as http:
        health, status = http.get("/healthz").status_code, http.get("/api/status").json()
    if name == "test":
        assert (health, status["alarms"], sent(daemon) >= 2) == (200, [], True)
        assert main(["health", str(state)]) == 0
    else:
        assert (health, sent(daemon)) == (503, 0)
        assert codes(status) == {"broker_denies", "setpoints_unconfirmed"}
        wait_for(lambda: main(["health", str(state)]) == 1)


def test_setpoints_still_go_out_under_an_acl_that_lets_them_only_be_written(
    stopped_broker, connect, launch, plant_path, tmp_path
):
    topics = ("setpoint/+", "plan", "status", "availability", "reply")
    acl = "".join(f"topic write hubdispatch/test/{topic}\n" for topic in topics)
    url = guarded(
        stopped_broker, tmp_path, f"user hubdispatch\n{acl}topic read hubdispatch/test/forecast/+\n"
    )
    peer = connect(stopped_broker)
    peer.publish("forecast/demand", forecast(), retain=True)
    port, state = free_port(), tmp_path / "state"
    launch("run", plant_path, "--broker", url, "--http", port, "--state-dir", state)
    peer.expect_alarm("`commander`", "ACL")
    first = peer.expect_next("plan")["components"]["tank"]["level"][0]
    assert peer.expect_next("setpoint/boiler")["power"] == pytest.approx(40)
    assert peer.expect_next("plan")["components"]["tank"]["level"][0] < first  # it is followed
    assert peer.heard("availability") == ["online"]
    with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as http:
        assert http.get("/healthz").status_code == 200
        assert 'last_sent_timestamp_seconds{plant="test"} 0.0' not in http.get("/metrics").text
    wait_for(lambda: main(["health", str(state)]) == 0)


def test_setpoints_do_not_depend_on_a_plan_over_the_brokers_limit(
    stopped_broker, connect, launch, plant_path
):
    append(stopped_broker.config, "max_packet_size 4000\n")
    stopped_broker.start()
    plant_path.write_text(plant_path.read_text().replace("horizon: 10s", "horizon: 200s"))
    peer = connect(stopped_broker)
    peer.publish("forecast/demand", forecast(), retain=True)
    daemon = launch("run", plant_path, "--broker", stopped_broker.url)
    peer.expect_alarm("has not taken the plan", "max_packet_size")
    wait_for(lambda: sent(daemon) >= 3)
    assert (peer.heard("plan"), peer.heard("availability")) == ([], ["online"])


def test_a_write_that_the_device_refuses_is_not_sent(broker, peer, device, launch, plant_path):
    signals = (
        "setpoint/boiler/power: {device: plc, address: 1, read_back: false}",
        "telemetry/tank/level: {device: plc, address: 7}",
        "telemetry/heater/available: {device: plc, address: 8}",
    )
    append(plant_path, on_device(device, *signals))
    device.faults = {"all": 11}
    daemon = launch("run", plant_path, "--broker", broker.url)
    peer.expect_alarm("modbus/plc", "gateway")
    peer.expect_alarm("were not confirmed", "boiler")
    assert sent(daemon) == 0
    device.faults = {7: "silent"}  # the level, which is read before `available`
    peer.expect_alarm("telemetry/tank/level")
    peer.expect_alarm("heater is out of service")
    wait_for(lambda: sent(daemon) and device.holding[1] == 40)


def test_a_slow_device_gets_the_newest_setpoints(broker, peer, device, launch, plant_path):
    names = ("boiler/power", "boiler/running", "heater/power", "heater/running", "tank/power")
    outputs = (
        f"setpoint/{n}: {{device: plc, address: {1 + i}, on_expiry: 77}}"
        for i, n in enumerate(names)
    )
    append(plant_path, on_device(device, *outputs))
    device.delay = 0.4
    launch("run", plant_path, "--broker", broker.url)
    peer.expect("status", lambda s: "device_slow" in codes(s))
    peer.publish("override/boiler", {"power": 20, "duration": "1h"})
    wait_for(lambda: (device.holding.get(1), device.holding.get(3)) == (20, 20))
    assert all(77 not in device.written(address) for address in range(1, 6))


def test_a_trip_outlasts_a_restart_and_an_old_retained_message(
    broker, peer, launch, plant_path, tmp_path
):
    append(plant_path, "signals:\n  telemetry/heater/available: {topic: heater/ok}\n")
    peer.publish("telemetry/boiler", {"time": stamp(86_400), "available": True}, retain=True)
    peer.publish("/heater/ok", True, retain=True)
    command = "run", plant_path, "--broker", broker.url, "--state-dir", tmp_path / "state"
    daemon = launch(*command)
    peer.expect("setpoint/boiler", lambda s: s["running"])
    peer.publish("telemetry/boiler", {"time": stamp(), "available": False})
    peer.publish("/heater/ok", False)
    peer.expect_alarm("boiler is out of service")
    peer.expect_alarm("heater is out of service")
    assert daemon.exit_status(signal.SIGTERM) == 0
    launch(*command)
    for name in ("boiler", "heater"):
        assert peer.expect_next(f"setpoint/{name}")["power"] == 0
