"""The live page in a real browser, against the simulated plant."""

import re

import pytest
from playwright.sync_api import expect

from tests.adapters.web.site import HEATER, HOSTILE_PLANT, PLANT, TANK, TOKEN


def setpoint_of(page, name):
    return (
        page.locator("#units li").filter(has=page.get_by_text(name, exact=True)).locator(".number")
    )


def override(page, name, power, duration="3h"):
    page.get_by_role("button", name=f"Override {name}").click()
    page.get_by_label("Power into").fill(power)
    page.get_by_label("For", exact=True).fill(duration)
    page.get_by_role("button", name="Set override").click()


def test_the_page_follows_the_plant_and_an_override_moves_its_setpoint(open_site, page):
    site, requested = open_site(), []
    page.on("request", lambda request: requested.append(request.url))
    page.goto(site.url)
    expect(page.locator("#banner")).to_contain_text("no cycle has made a plan yet")
    expect(page.locator("#alarms")).to_contain_text("no clock yet")

    step = site.step(3)
    expect(page.locator("#mode")).to_have_text("Optimising")
    expect(page.locator("#banner")).to_be_hidden()
    expect(page.locator("#time")).to_contain_text("12 Jan 2026, 03:00:00 (Europe/Berlin)")
    expect(setpoint_of(page, "heat_pump")).to_contain_text(
        f"{step.commands['heat_pump'].power:.3g}"
    )
    expect(page.locator("#units .why").first).to_contain_text(
        site.http.get("/api/reasons").json()["heat_pump"]["text"]
    )
    expect(page.locator("#tiles")).to_contain_text("so far")
    expect(page.locator("#ages")).to_contain_text("telemetry/tank")
    expect(page.locator(".diagram .box")).to_have_count(5)
    titles = ["heat", "electricity", "forecast against actual"]
    expect(page.locator(".sections h2")).to_have_text(titles)
    page.locator(".chart").first.hover(position={"x": 55, "y": 100})
    expect(page.locator(".tip")).to_contain_text(re.compile("01:00.*radiators−25 kW"))

    assert step.commands["heater"].power == 0
    override(page, "heater", "12.5")
    expect(page.locator("#override")).to_be_hidden()
    assert site.step().outcome.actions["heater"].power == pytest.approx(12.5)
    expect(setpoint_of(page, "heater")).to_have_text("12.5 kW")
    expect(page.locator("#alarms")).to_contain_text("heater is overridden")

    page.get_by_role("button", name="Release heater").click()
    expect(page.locator("#units .held")).to_have_count(0)
    assert site.step().outcome.actions["heater"].power == 0
    expect(setpoint_of(page, "heater")).to_have_text(re.compile("^(off|0 kW)$"))
    assert all(url.startswith(site.url) for url in requested)


def test_a_unit_at_full_load_can_be_held_there(open_site, page):
    site = open_site(
        PLANT.replace("[18, 40, 60]", "[4, 8, 19.9996]").replace("[5, 10, 20]", "[1, 2, 5]")
    )
    site.step()
    page.goto(site.url)
    page.get_by_role("button", name="Override heat_pump").click()
    page.get_by_role("button", name="Set override").click()
    expect(page.locator("#alarms")).to_contain_text("heat_pump is overridden")
    assert site.http.get("/api/overrides").json()["heat_pump"]["power"] == 19.9996


def test_a_phone_enters_the_token_and_names_stay_text(open_site, page):
    site = open_site(HOSTILE_PLANT, token=TOKEN)
    site.step(2)
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(site.url)
    page.get_by_label("Token").fill(TOKEN)
    page.get_by_role("button", name="Open").click()
    expect(page.locator("h1")).to_have_text("<u>&amp;")
    expect(page.locator(".legend").filter(has_text=TANK).first).to_be_visible()
    for name in (HEATER, TANK):
        override(page, name, "5")
        expect(page.locator("#alarms")).to_contain_text(f"{name} is overridden")
    page.locator(".chart").first.hover()
    expect(page.locator(".tip")).to_contain_text(TANK)
    assert page.locator("img, u, body script").count() == 0
    assert page.locator("html").evaluate("root => root.scrollWidth <= root.clientWidth")


def test_the_page_shows_refusals_and_says_when_the_daemon_is_gone(open_site, page):
    site = open_site(token=TOKEN)
    site.step()
    page.goto(site.url)
    for token in ("not-the-token", TOKEN):
        page.get_by_label("Token").fill(token)
        page.get_by_role("button", name="Open").click()
        expect(page.locator("#login-problem")).to_contain_text("not the right one")
    override(page, "heater", "5", "soon")
    expect(page.locator("#override-problem")).to_contain_text("'soon' is not a duration")

    site.server.close()
    expect(page.locator("#banner")).to_contain_text("No answer from the daemon")
    expect(page.locator("#mode")).to_be_hidden()
    page.goto("about:blank")
    page.errors[:] = [text for text in page.errors if "Failed to load resource" not in text]
