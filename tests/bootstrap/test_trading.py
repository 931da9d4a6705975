"""A daemon that trades: real processes, with Mosquitto, SQLite and etcd."""

import json
import signal
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from hubdispatch.adapters.field.mqtt.broker import free_port
from hubdispatch.cli.main import main
from tests.bootstrap.test_delivery import guarded
from tests.runtime.trading import GATE, rows, whole_day, write_plant, write_rows
from tests.support import ROOT
from tests.waiting import PATIENCE, stamp, wait_for


class Api:
    def __init__(self):
        self.port = free_port()

    def ask(self, route, body=None):
        url, method = f"http://127.0.0.1:{self.port}/api/{route}", "POST" if body else "GET"
        return httpx.request(method, url, json=body, trust_env=False, timeout=PATIENCE)

    def status(self):
        with suppress(httpx.TransportError):
            return self.ask("status").json()
        return {"mode": None, "alarm_details": []}

    def alarm(self, code):
        def texts():
            return [a["text"] for a in self.status()["alarm_details"] if a["code"] == code]

        return wait_for(texts)[0]


def engine_at(peer, clock):
    def answer():
        peer.publish("clock", {"time": clock, "run": "a"})
        time.sleep(0.2)
        return [s for s in peer.heard("setpoint/engine") if s["time"] == clock]

    return round(wait_for(answer)[-1]["power"])


@pytest.mark.slow
def test_a_simulated_day_from_the_bid_to_a_crash(broker, connect, launch, tmp_path, capsys):
    path = write_plant(tmp_path, *GATE, "traded: {}", "traded: {file: rows.csv, poll: 1s}")
    write_rows(tmp_path / "rows.csv", rows("2026-03-28", -100))
    peer, api, state = connect(broker), Api(), tmp_path / "state"
    run = "run", path, "--broker", broker.url, "--lockstep", "--state-dir", state
    daemon = launch(*run, "--http", api.port)
    assert engine_at(peer, "2026-03-28T09:45:00Z") == 100
    assert api.ask("bids/grid").status_code == api.ask("bids/gas").status_code == 404
    engine_at(peer, "2026-03-28T10:00:00Z")
    bid = peer.expect("bid/grid")
    assert len(bid["curves"]) == 92 and connect(broker).expect("bid/grid") == bid
    wait_for(lambda: api.ask("bids/grid").json() == bid)
    assert main(["bid", str(path), "--day", bid["day"], "--state-dir", str(state), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["curves"] == bid["curves"]
    assert main(["quote", str(path), "--power", "50", "--state-dir", str(state), "--json"]) == 0
    quoted = json.loads(capsys.readouterr().out)
    assert quoted["time"][0] == "2026-03-28T10:00:00Z" and quoted["position"] == [-100] * 4
    assert quoted["buy"] == quoted["sell"] == pytest.approx([0.1] * 4)

    engine_at(peer, "2026-03-28T13:00:00Z")
    assert "2026-03-29" in api.alarm("position_missing")
    holed = rows("2026-03-28", -200) + rows("2026-03-29", -300)
    write_rows(tmp_path / "rows.csv", holed[:150] + holed[151:])
    assert "a hole from 2026-03-29T12:30:00Z" in api.alarm("feed_failed")
    refusal = api.ask("forecasts/traded", whole_day("2026-03-29", -0.6, unit="MW"))
    assert refusal.status_code == 422 and "scale: 1000" in refusal.text
    assert api.ask("forecasts/traded", whole_day("2026-03-29", -600)).json() == {"warnings": []}
    daemon.process.kill()
    daemon.process.wait()

    launch(*run, "--http", api.port)
    assert engine_at(peer, "2026-03-28T13:15:00Z") == 100
    assert engine_at(peer, "2026-03-29T08:00:00Z") == 600
    assert peer.heard("bid/grid") == [bid]
    assert [alarm["code"] for alarm in api.status()["alarm_details"]] == ["feed_failed"]


def near_the_gate(folder):
    gate = (datetime.now(UTC) + timedelta(minutes=8)).strftime("%H:%M")
    return write_plant(folder, *GATE, "12:00", gate, "Europe/Berlin", "UTC")


@pytest.mark.slow
def test_a_standby_takes_over_the_position_and_the_bidding(broker, etcd, connect, launch, tmp_path):
    peer, first, second = connect(broker), Api(), Api()
    run = "run", near_the_gate(tmp_path), "--broker", broker.url, "--etcd", etcd.url
    position = {"start": stamp(900), "step": "1h", "unit": "kW"}
    peer.publish("forecast/traded", position | {"values": [-100]}, retain=True)
    active = launch(*run, "--http", first.port)
    bid = peer.expect("bid/grid")
    launch(*run, "--http", second.port)
    wait_for(lambda: second.status()["mode"] == "standby")
    wait_for(lambda: second.ask("bids/grid").json() == bid)
    assert first.ask("forecasts/traded", position | {"values": [-600]}).status_code == 200
    active.process.send_signal(signal.SIGKILL)
    wait_for(lambda: second.status()["mode"] == "optimising")
    peer.expect("bid/grid", lambda later: later["made"] > bid["made"])
    assert peer.heard("setpoint/engine")[-1]["power"] == pytest.approx(600)
    assert second.ask("plan").json()["components"]["engine"]["flows"]["power"][0] == 600


@pytest.mark.slow
@pytest.mark.parametrize("is_allowed", [True, False])
def test_an_acl_without_the_topic_stops_only_the_bid(stopped_broker, launch, tmp_path, is_allowed):
    lines = (ROOT / "deploy/mosquitto.acl").read_text().replace("workshop", "test").splitlines()
    acl = "\n".join(line for line in lines if is_allowed or "/bid/" not in line)
    url, api = guarded(stopped_broker, tmp_path, acl + "\n"), Api()
    daemon = launch("run", near_the_gate(tmp_path), "--broker", url, "--http", api.port)
    wait_for(lambda: "has a bid for" in daemon.stderr)
    time.sleep(12)
    alarms = api.status()["alarm_details"]
    assert {alarm["severity"] for alarm in alarms} == {"warning"} and "plan sent" in daemon.stderr
    assert any("read and write bid/+" in alarm["text"] for alarm in alarms) != is_allowed
    assert len(api.ask("bids/grid").json()["curves"]) == 96
