"""Previews and bookings, over HTTP and in a real browser."""

import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from playwright.sync_api import expect

from hubdispatch.adapters.host import jobs
from hubdispatch.adapters.web import previews
from tests.adapters.web.site import TOKEN
from tests.waiting import PATIENCE

BOILER = "<img src=x onerror=alert(1)> & 1?"
PLANT = f"""
version: 1
name: workshop
step: 1h
horizon: 6h
timezone: Asia/Kolkata
series: {{demand: {{start: 2026-01-12T00:00:00Z, values: {[40] * 24}}}}}
nodes: {{heat: {{}}, gas: {{}}, power: {{}}}}
components:
  house: {{type: load, node: heat, demand: demand}}
  gas: {{type: grid, node: gas, buy_price: 0.05}}
  grid: {{type: grid, node: power, buy_price: 0.3}}
  '{BOILER}': {{type: converter, inputs: {{gas: [10, 100]}}, outputs: {{heat: [10, 100]}}}}
  heater: {{type: converter, inputs: {{power: [0, 100]}}, outputs: {{heat: [0, 100]}}}}
  tank: {{type: storage, node: heat, capacity: 60, wear_cost: 0.01, end_level: free}}
"""
HEATING = {"power": 20, "duration": "2h"}


def test_an_operator_previews_an_outage_books_it_and_cancels_another(open_site, page):
    site = open_site(PLANT, token=TOKEN)
    site.step()
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(site.url)
    page.get_by_label("Token").fill(TOKEN)
    page.keyboard.press("Enter")
    page.get_by_role("button", name=f"Override {BOILER}").press("Enter")
    page.keyboard.press("Tab")
    page.keyboard.press("Space")
    expect(page.get_by_label("Power into")).to_be_hidden()
    page.get_by_label("From (Asia/Kolkata)").fill("2026-01-12T08:30")
    page.get_by_label("For", exact=True).fill("2h")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    # The tank gives 60 of the 80 kWh, and the heater 20.
    expect(page.locator("#preview")).to_contain_text("It costs 5.60 EUR more.")
    expect(page.locator("#preview")).to_contain_text(f"{BOILER} gives 20 kWh less.")
    assert page.locator("#override").evaluate("it => it.scrollWidth <= it.clientWidth")
    assert site.http.get("/api/bookings").json() == []
    page.keyboard.press("Tab")
    expect(page.get_by_role("button", name="Book outage")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator("#bookings")).to_contain_text(
        f"{BOILER} is out of service from 12 Jan 2026, 08:30 until 12 Jan 2026, 10:30."
    )

    site.http.put("/api/overrides/heater", json=HEATING | {"start": "2026-01-12T06:30"})
    page.get_by_role("button", name="Cancel the booking of heater").press("Enter")
    expect(page.locator("#bookings li")).to_have_count(1)
    assert page.locator("img").count() == 0
    assert page.locator("html").evaluate("root => root.scrollWidth <= root.clientWidth")
    actions = site.step(2).outcome.actions
    assert (actions["heater"].power, actions["tank"].level) == pytest.approx((0, 60))
    assert not site.step().outcome.actions[BOILER].running
    expect(page.locator("#units .held")).to_contain_text("Taken out of service until 12 Jan 2026")
    expect(page.locator("#bookings")).to_be_hidden()


def test_a_preview_goes_when_the_form_changes(open_site, page, monkeypatch):
    monkeypatch.setattr(jobs, "call_in_process", lambda work, *_: work())
    site = open_site(PLANT)
    site.step()
    page.goto(site.url)
    page.get_by_role("button", name="Override heater").click()
    page.get_by_label("Power into").fill("20")
    page.get_by_label("For", exact=True).fill("2h")
    page.get_by_role("button", name="Preview cost").click()
    expect(page.locator("#preview")).to_contain_text("It costs 10.00 EUR more.")
    page.get_by_label("From").fill("2026-01-14T08:30")
    expect(page.locator("#preview")).to_be_empty()
    page.get_by_role("button", name="Preview cost").click()
    expect(page.locator("#override-problem")).to_contain_text("ask again nearer the time")
    assert "422" in page.errors.pop()


def test_previews_need_the_token_and_run_one_at_a_time_beside_the_cycles(open_site, monkeypatch):
    site, url = open_site(PLANT, token=TOKEN), "/api/previews/heater"
    assert "no plan now" in site.http.post(url, json=HEATING).json()["detail"]
    site.step()
    assert httpx.post(site.url + url[1:], json=HEATING, trust_env=False).status_code == 401
    assert site.http.post("/api/previews/heatre", json=HEATING).status_code == 404
    assert site.http.post(url, json=HEATING | {"power": 200}).status_code == 422
    with monkeypatch.context() as patch:
        patch.setattr(previews, "PREVIEW_SECONDS", 0.01)
        assert "took more than 0.01 s" in site.http.post(url, json=HEATING).json()["detail"]

    begun, may_end = threading.Event(), threading.Event()

    def slowly(work, _seconds, yields):
        begun.set()
        return yields and may_end.wait(PATIENCE) and work()

    monkeypatch.setattr(jobs, "call_in_process", slowly)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(site.http.post, url, json=HEATING)
        assert begun.wait(PATIENCE)
        assert site.http.post(url, json=HEATING).status_code == 429
        assert site.step().commands["heater"].power == 0
        may_end.set()
    found = first.result().json()
    assert (found["cost"], found["energy"]["heater"]) == pytest.approx((10, 40))
    assert (found["start"], found["until"]) == ("2026-01-12T00:00:00Z", "2026-01-12T02:00:00Z")


def test_a_booking_is_listed_and_cancelled_over_http(open_site):
    site, url = open_site(PLANT), "/api/overrides/heater"
    site.step()
    receipt = site.http.put(url, json=HEATING | {"start": "2026-01-12T07:30"}).json()
    assert (receipt["override"], receipt["booking"]["start"]) == (None, "2026-01-12T02:00:00Z")
    assert site.http.get("/api/bookings").json() == [receipt["booking"]]
    assert site.http.get("/api/overrides").json() == {}
    assert site.http.delete(url, params={"start": "soon"}).status_code == 422
    assert site.http.delete(url, params={"start": "2026-01-12T07:30"}).status_code == 200
    assert site.http.get("/api/bookings").json() == []


def test_a_stop_during_a_preview_logs_no_error(open_site, monkeypatch, caplog):
    begun, may_end = threading.Event(), threading.Event()
    monkeypatch.setattr(jobs, "call_in_process", lambda *_: begun.set() or may_end.wait(PATIENCE))
    site = open_site(PLANT)
    site.step()
    with ThreadPoolExecutor() as pool:
        asked = pool.submit(site.http.post, "/api/previews/heater", json=HEATING)
        assert begun.wait(PATIENCE)
        site.server.close()
        assert isinstance(asked.exception(), httpx.TransportError)
    may_end.set()
    assert [record for record in caplog.records if record.levelname == "ERROR"] == []
