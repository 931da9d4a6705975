"""A daemon on the wall clock, in a process of its own, follows a call that Mosquitto brings."""

import pytest

from hubdispatch.cli.main import main
from tests.models.reserve.selling import SOLD, write_plant
from tests.waiting import stamp


@pytest.mark.slow
def test_a_call_on_the_operators_topic_is_followed(broker, connect, launch, tmp_path, capfd):
    signal = "signals: {forecast/up: {topic: tso/afrr, scale: 1000}}\nrules:"
    path, peer = write_plant(tmp_path, SOLD, "{}", "rules:", signal), connect(broker)
    span = {"start": stamp(86400), "step": "3d"}
    peer.publish("forecast/traded", span | {"values": [-500]}, retain=True)
    peer.publish("forecast/sold", span | {"values": [200]}, retain=True)
    peer.publish("/tso/afrr", 0.2, retain=True)  # of unknown age
    daemon = launch("run", path, "--broker", broker.url, "--state-dir", tmp_path / "state")

    def engine_at(power):
        return peer.expect("setpoint/engine", lambda each: round(each["power"]) == power)

    peer.expect("plan", lambda plan: plan["reserves"]["afrr"]["held"][0] > 199)
    engine_at(500)
    peer.publish("/tso/afrr", 0.15)
    engine_at(650)
    peer.expect("setpoint/boiler", lambda each: round(each["power"]) == 350)
    peer.expect("plan", lambda plan: plan["components"]["grid"]["position"][0] == -650)
    peer.publish("/tso/afrr", 0)
    peer.expect(
        "setpoint/engine", lambda _: round(peer.heard("setpoint/engine")[-1]["power"]) == 500
    )
    assert 700 not in [round(each["power"]) for each in peer.heard("setpoint/engine")]
    daemon.process.terminate()
    assert daemon.exit_status() == 0
    assert main(["replay", str(tmp_path / "state")]) == 0
    assert "all give the same setpoints" in capfd.readouterr().out
