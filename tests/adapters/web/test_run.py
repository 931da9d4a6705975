"""The daemon as a process of its own, on the clock."""

import re
import signal

import httpx

from tests.adapters.web.site import TOKEN
from tests.processes import broker, connect, launch, plant_path, stopped_broker  # noqa: F401
from tests.waiting import PATIENCE, forecast, wait_for


def test_a_forecast_and_an_override_over_http_reach_the_broker(request, tmp_path):
    mosquitto, path = map(request.getfixturevalue, ("broker", "plant_path"))
    peer = request.getfixturevalue("connect")(mosquitto)
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    options = "--broker", mosquitto.url, "--http", "0", "--token-file", tmp_path / "token"
    daemon = request.getfixturevalue("launch")("run", path, *options)
    url = wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+/", daemon.stderr))[0]
    headers = {"Authorization": f"Bearer {TOKEN}"}
    with httpx.Client(base_url=url, headers=headers, timeout=PATIENCE, trust_env=False) as http:
        peer.expect("status", lambda status: status["mode"] == "waiting")
        assert http.get("/healthz").status_code == 503
        http.post("/api/forecasts/demand", json=forecast()).raise_for_status()
        http.put("/api/overrides/heater", json={"power": 7, "duration": "1h"}).raise_for_status()
        peer.expect("setpoint/heater", lambda setpoint: round(setpoint["power"], 6) == 7)
        wait_for(lambda: http.get("/healthz").is_success)
        wait_for(lambda: http.get("/page/figures").json().get("axis", {}).get("now"))

        peer.publish("control", {"mode": "paused"})
        wait_for(lambda: "diagram" not in http.get("/page/figures").json())
        assert http.get("/page/figures").json()["sections"]  # the past stays
        assert http.get("/api/plan").status_code == 404
        assert daemon.exit_status(signal.SIGTERM) == 0  # with a connection open
    assert TOKEN not in daemon.stderr
