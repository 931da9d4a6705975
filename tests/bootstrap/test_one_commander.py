"""Only one daemon commands a plant, and only it speaks for it: real processes, without etcd."""

import signal
from itertools import pairwise

import httpx
import pytest

from hubdispatch.adapters.field.mqtt.broker import free_port
from hubdispatch.models.times import format_time, parse_time
from tests.proxy import Proxy
from tests.waiting import forecast, stamp, wait_for


@pytest.fixture
def peer(broker, connect):
    peer = connect(broker)
    peer.publish("forecast/demand", forecast(), retain=True)
    return peer


def status_at(port):
    try:
        return httpx.get(f"http://127.0.0.1:{port}/api/status", trust_env=False).json()
    except httpx.TransportError:
        return {"mode": None, "cycle": None, "alarm_details": []}


def codes(status):
    return {alarm["code"] for alarm in status["alarm_details"]}


def rises(peer):
    return all(a["sequence"] < b["sequence"] for a, b in pairwise(peer.heard("setpoint/heater")))


def test_a_newcomer_waits_and_then_keeps_the_orders(broker, peer, launch, plant_path, tmp_path):
    command, port = ("run", plant_path, "--broker", broker.url), free_port()
    first = launch(*command, "--state-dir", tmp_path / "first")
    peer.expect("setpoint/heater")
    peer.publish("override/heater", {"power": 25, "duration": "1h", "id": "a"})
    held = peer.expect("setpoint/heater", lambda s: s["power"] == 25)

    second = launch(*command, "--state-dir", tmp_path / "second", "--http", port)
    peer.expect("status", lambda s: "second_daemon" in codes(s))
    status = wait_for(lambda: (s := status_at(port))["cycle"] and s)
    assert (status["mode"], "second_daemon" in codes(status)) == ("standby", True)
    peer.publish("override/heater", {"power": 30, "duration": "1h", "id": "b"})
    peer.expect("setpoint/heater", lambda s: s["power"] == 30)
    peer.expect_next("setpoint/heater")
    assert [reply["id"] for reply in peer.heard("reply")] == ["a", "b"]
    assert " sent " not in second.stderr.replace("not sent", "")

    first.process.send_signal(signal.SIGSTOP)
    wait_for(lambda: status_at(port)["mode"] == "optimising")
    first.process.send_signal(signal.SIGCONT)
    wait_for(lambda: "no longer commands" in first.stderr)
    peer.expect_next("setpoint/heater")
    later = [s["power"] for s in peer.heard("setpoint/heater") if s["sequence"] > held["sequence"]]
    assert set(later) <= {25, 30} and later[-1] == 30
    assert rises(peer)
    assert first.exit_status(signal.SIGTERM) == 0
    peer.expect_next("status", lambda s: "second_daemon" not in codes(s))
    assert peer.heard("availability")[-1] == "online"


@pytest.mark.parametrize(
    "end",
    [pytest.param(signal.SIGTERM, marks=pytest.mark.slow), signal.SIGKILL],
    ids=["stopped", "killed"],
)
def test_a_shadow_beside_a_live_daemon_disturbs_nothing(broker, peer, launch, plant_path, end):
    command, port = ("run", plant_path, "--broker", broker.url), free_port()
    launch(*command)
    peer.expect("setpoint/heater")
    shadow = launch(*command, "--shadow", "--http", port)
    assert wait_for(lambda: (s := status_at(port))["cycle"] and s)["mode"] == "shadow"
    peer.publish("control", {"mode": "live", "id": "a"})
    peer.expect_next("setpoint/heater")
    shadow.exit_status(end)
    peer.expect_next("setpoint/heater")
    peer.expect_next("status")
    assert peer.heard("reply") == [{"id": "a"}]
    assert peer.heard("availability") == ["online"]
    assert all(s["mode"] != "shadow" and not s["alarms"] for s in peer.heard("status")[1:])
    assert len(peer.heard("plan")) <= len(peer.heard("setpoint/heater")) + 1


def test_a_shadow_falls_silent_when_a_live_daemon_comes(broker, peer, launch, plant_path):
    command = "run", plant_path, "--broker", broker.url
    launch(*command, "--shadow")
    peer.expect("status", lambda s: s["mode"] == "shadow" and s["cycle"])
    launch(*command)
    peer.expect("status", lambda s: s["mode"] == "optimising")
    assert {peer.expect_next("status")["mode"] for _ in range(2)} == {"optimising"}
    assert set(peer.heard("availability")) == {"online"}


def test_the_will_of_a_dead_host_does_not_outlast_its_successor(broker, peer, launch, plant_path):
    proxy = Proxy(broker.port)
    try:
        first = launch("run", plant_path, "--broker", f"mqtt://127.0.0.1:{proxy.port}")
        peer.expect("setpoint/heater")
        proxy.stall()  # the broker does not hear of the end
        first.exit_status(signal.SIGKILL)
        launch("run", plant_path, "--broker", broker.url)
        peer.expect_next("setpoint/heater")
        proxy.cut()
        peer.expect_next("setpoint/heater")
        assert peer.heard("availability")[-2:] == ["offline", "online"]
    finally:
        proxy.close()
    peer.publish("availability", b"offline", retain=True)  # the will of an earlier version
    wait_for(lambda: peer.heard("availability")[-3:] == ["online", "offline", "online"])


def test_the_sequence_rises_after_a_restart_without_state(broker, peer, launch, plant_path):
    command = "run", plant_path, "--broker", broker.url, "--lockstep"
    daemon, start = launch(*command), parse_time(stamp())

    def step(second):
        time = format_time(start + second)

        def answer():
            peer.publish("clock", {"time": time})
            return [s for s in peer.heard("setpoint/heater") if s["time"] == time]

        return wait_for(answer)[0]["sequence"]

    last = max(step(second) for second in range(40))  # far more cycles than seconds
    assert daemon.exit_status(signal.SIGTERM) == 0
    launch(*command)
    assert step(50) > last
