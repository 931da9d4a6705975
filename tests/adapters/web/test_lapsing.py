"""An order that its sender has given up on is never obeyed."""

import re
import signal
import socket
import threading
from contextlib import contextmanager

import httpx
import psutil
import pytest
from playwright.sync_api import expect

from hubdispatch.adapters.web import handover
from hubdispatch.models.times import parse_time
from tests.adapters.web.test_page import override
from tests.waiting import PATIENCE, forecast, stamp, wait_for

ORDER = {"power": 7, "duration": "1h"}


@pytest.fixture
def daemon(broker, launch, plant_path):
    """A process of its own, with `url` and a client `http`."""
    daemon = launch("run", plant_path, "--broker", broker.url, "--http", "0")
    daemon.url = wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+/", daemon.stderr))[0]
    with httpx.Client(base_url=daemon.url, timeout=PATIENCE, trust_env=False) as daemon.http:
        daemon.http.post("/api/forecasts/demand", json=forecast()).raise_for_status()
        wait_for(lambda: daemon.http.get("/api/status").json()["mode"] == "optimising")
        yield daemon


@contextmanager
def frozen(daemon):
    daemon.process.send_signal(signal.SIGSTOP)
    wait_for(lambda: psutil.Process(daemon.process.pid).status() == psutil.STATUS_STOPPED)
    yield
    daemon.process.send_signal(signal.SIGCONT)


def overridden_after_a_later_order(http):
    wait_for(lambda: http.put("/api/overrides/tank", json=ORDER).is_success)
    return set(http.get("/api/overrides").json()) - {"tank"}


def test_a_frozen_daemon_drops_the_orders_of_clients_that_have_gone(daemon):
    daemon.http.put("/api/overrides/boiler", json={**ORDER, "power": 20}).raise_for_status()
    with frozen(daemon):
        for method, name, body in (("PUT", "heater", ORDER), ("DELETE", "boiler", None)):
            with pytest.raises(httpx.ReadTimeout):
                daemon.http.request(method, f"/api/overrides/{name}", json=body, timeout=0.2)
    assert overridden_after_a_later_order(daemon.http) == {"boiler"}


@pytest.mark.parametrize("browser_hours", [-5, 5])
def test_the_page_dates_its_orders_by_the_daemons_clock(open_site, page, browser_hours):
    site, now = open_site(), parse_time(stamp())
    site.step()
    page.clock.set_system_time(now + 3600 * browser_hours)
    page.goto(site.url)
    with page.expect_request(lambda request: request.method == "PUT") as put:
        override(page, "heater", "7")
    with page.expect_request(lambda request: request.method == "DELETE") as delete:
        page.get_by_role("button", name="Release heater").click()
    for expires in (put.value.post_data_json["expires"], delete.value.url.partition("=")[2]):
        assert now < parse_time(expires) <= parse_time(stamp()) + 25


def test_the_pages_order_lapses_though_a_proxy_keeps_it_waiting(daemon, page):
    page.route("**/orders.js", _with_less_patience)
    page.goto(daemon.url)
    page.get_by_role("button", name="Override heater").wait_for()
    held = []
    page.route("**/api/overrides/*", lambda route: held.append(route.request))
    with frozen(daemon), socket.create_connection(("127.0.0.1", daemon.http.base_url.port)) as link:
        override(page, "heater", "7")
        wait_for(lambda: page.title() and held)  # the browser is heard only during a call
        body = held[0].post_data
        link.sendall(
            "PUT /api/overrides/heater HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()
        )
        expect(page.locator("#override-problem")).to_contain_text("the order has lapsed")
        daemon.process.send_signal(signal.SIGCONT)
        link.settimeout(PATIENCE)
        assert re.match(rb"HTTP/1.1 (422|503)", link.makefile("rb").read())
    assert overridden_after_a_later_order(daemon.http) == set()
    page.goto("about:blank")


def _with_less_patience(route):
    response = route.fetch()
    script = response.text().replace("ORDER_MS = 25000", "ORDER_MS = 1000")
    route.fulfill(response=response, body=script.replace("ORDER_MS + 5000", "ORDER_MS + 500"))


@contextmanager
def busy(site):
    """The daemon's loop stands still, while its web server answers."""
    began, over = threading.Event(), threading.Event()

    def stand_still():
        began.set()
        over.wait(PATIENCE)
        return iter(())

    site.daemon.events.sources.append(stand_still)
    site.daemon.events.wake()
    assert began.wait(PATIENCE)
    yield
    over.set()


def test_a_busy_daemon_drops_an_order_that_expires_but_keeps_the_rest(open_site, monkeypatch):
    site = open_site()
    site.step()
    monkeypatch.setattr(handover, "ANSWER_SECONDS", 0.1)
    with busy(site):
        answer = site.http.put("/api/overrides/heater", json=ORDER | {"expires": stamp()})
        assert (answer.status_code, "dropped" in answer.json()["detail"]) == (503, True)
        assert site.http.put("/api/overrides/grid", json=ORDER).status_code == 202
        demand = {"start": "2026-01-12T01:00:00Z", "step": "1h", "values": [36]}
        assert site.http.post("/api/forecasts/demand", json=demand).status_code == 202
    monkeypatch.undo()
    assert overridden_after_a_later_order(site.http) == {"grid"}
    assert "forecast/demand" in wait_for(lambda: site.step() and site.daemon.view.status.ages)


def test_cancelling_on_the_page_takes_back_an_order_that_waits(open_site, page, monkeypatch):
    site, answers = open_site(), []
    site.step()
    submit = site.daemon.events.submit
    monkeypatch.setattr(
        site.daemon.events, "submit", lambda event: answers.append(submit(event)) or answers[-1]
    )
    monkeypatch.setattr(handover, "_LEAST_SECONDS", 10 * PATIENCE)  # no time-out may drop it
    page.goto(site.url)
    with busy(site):
        override(page, "heater", "7")
        wait_for(lambda: answers)
        page.get_by_role("button", name="Cancel").click()
        wait_for(answers[0].cancelled)
    assert overridden_after_a_later_order(site.http) == set()
