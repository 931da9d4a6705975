import argparse
import re
import socket
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from urllib.parse import urlsplit

import httpx
import pytest

from hubdispatch.adapters.web import server
from hubdispatch.adapters.web.monitor import Monitor
from hubdispatch.cli.web import TOKEN_VARIABLE, add_web_arguments, web_settings
from hubdispatch.errors import InputError
from tests.adapters.web.site import TOKEN

HOLD = {"power": 5, "duration": "2h"}
FORECAST = {"start": "2026-01-12T01:00:00Z", "step": "1h", "values": [36]}


def test_without_the_token_nothing_is_read_or_changed(open_site):
    site = open_site(token=TOKEN)
    site.step()
    site.http.put("/api/overrides/tank", json=HOLD).raise_for_status()
    paths = site.http.get("/openapi.json").json()["paths"]
    routes = [(method, path) for path in paths.keys() - {"/healthz"} for method in paths[path]]
    routes += [("get", "/page/pulse"), ("get", "/page/figures")]
    with httpx.Client(base_url=site.url, trust_env=False) as stranger:
        for method, path in routes:
            name = "heater" if method == "put" else "tank"
            path, body = (
                path.format(series="demand", component=name, grid="grid"),
                {"post": FORECAST, "put": HOLD},
            )
            for given in (None, "Bearer", f"Bearer {TOKEN[:-1]}", f"Basic {TOKEN}", b"Bearer \xe9"):
                headers = {"Authorization": given} if given else {}
                answer = stranger.request(method, path, json=body.get(method), headers=headers)
                assert answer.status_code == 401, (path, given)
        for path in ("/", "/healthz", "/openapi.json", "/static/page.js"):
            assert not re.search("workshop|heater", stranger.get(path).raise_for_status().text)
        assert stranger.get("/static/%2e%2e/api/status").status_code == 404
    truth = site.step()
    assert site.http.get("/api/overrides").json().keys() == {"tank"}
    assert site.daemon.view.cycle.snapshot.series["demand"][0] == truth.truth.series["demand"][0]


def test_other_sites_can_neither_change_nor_read(open_site):
    site = open_site()
    site.step()
    for headers, status in [
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
    ]:
        assert (
            site.http.put("/api/overrides/heater", json=HOLD, headers=headers).status_code == status
        )
        answer = site.http.post("/api/forecasts/demand", json=FORECAST, headers=headers)
        assert answer.status_code == status
        assert "access-control-allow-origin" not in answer.headers
    assert site.http.get("/api/plan", headers={"Host": "127.0.0.1.example"}).status_code == 403
    assert site.step().commands["heater"].power == 0
    for host in ("localhost:8080", "[::1]:8080"):
        own = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
        assert site.http.put("/api/overrides/heater", json=HOLD, headers=own).status_code == 200
    assert "frame-ancestors 'none'" in site.http.get("/").headers["content-security-policy"]


def test_large_bodies_and_idle_connections_shut_nobody_out(open_site, monkeypatch):
    monkeypatch.setattr(server, "MOST_CONNECTIONS", 8)
    site = open_site()
    assert site.http.put("/api/overrides/heater", json={"id": "x" * 70_000}).status_code == 413
    with ExitStack() as stack:
        address = "127.0.0.1", urlsplit(site.url).port
        idle = [stack.enter_context(socket.create_connection(address, 30)) for _ in range(20)]
        assert idle[0].recv(1) == b""
        assert httpx.get(f"{site.url}api/status", trust_env=False).status_code == 200


def test_bad_options_are_refused_before_anything_is_served(tmp_path, monkeypatch):
    monkeypatch.delenv(TOKEN_VARIABLE, raising=False)
    parser = argparse.ArgumentParser()
    add_web_arguments(parser)
    (tmp_path / "short").write_text("secret\n")

    def refusal(*words):
        with pytest.raises(InputError) as raised:
            address, token = web_settings(parser.parse_args(words))
            server.serving(None, *address, token).__enter__()
        return str(raised.value)

    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in refusal("--http", str(taken.getsockname()[1]))
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it would listen"))
    assert "needs a token" in refusal("--http", "0.0.0.0:0")
    assert "is no address" in refusal("--http", "localhost")
    assert "16 or more" in refusal("--http", "0", "--token-file", str(tmp_path / "short"))
    assert "cannot be read" in refusal("--http", "0", "--token-file", str(tmp_path / "absent"))
    monkeypatch.setenv(TOKEN_VARIABLE, "")
    assert TOKEN_VARIABLE in refusal("--http", "0")


def test_readers_let_a_due_cycle_go_first_and_orders_do_not_wait(open_site, monkeypatch):
    due = [True]
    monkeypatch.setattr(Monitor, "is_cycle_due", lambda _: due[0])
    site = open_site()
    with ThreadPoolExecutor() as pool:
        reading = pool.submit(site.http.get, "/api/status")
        try:
            assert site.http.delete("/api/overrides/heater").status_code == 200
            assert site.http.get("/healthz").status_code == 503
            assert not wait([reading], 0.2).done
        finally:
            due[0] = False
        assert reading.result().status_code == 200
