"""The live page in a real browser, against the simulated plant."""

import re

import httpx
import pytest
from playwright.sync_api import expect

from hubdispatch.runtime.events import SetAlarm
from hubdispatch.simulator.faults import Fault
from tests.adapters.web.site import HEATER, HOSTILE_PLANT, PLANT, TANK, TOKEN
from tests.proxy import Proxy
from tests.waiting import forecast, wait_for


def setpoint_of(page, name):
    return (
        page.locator("#units li").filter(has=page.get_by_text(name, exact=True)).locator(".number")
    )


def address_of(daemon):
    return wait_for(lambda: re.search(r"http://127\.0\.0\.1:\d+/", daemon.stderr))[0]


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
    titles = ["runs of each unit", "heat", "electricity"]
    titles += ["planned against measured", "forecast against actual"]
    expect(page.locator(".sections h2")).to_have_text(titles)
    page.get_by_role("group", name="Supply").first.hover(position={"x": 55, "y": 100})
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
    page.get_by_label("Unit", exact=True).select_option(HEATER)
    expect(page.locator("figcaption b").filter(has_text=HEATER)).to_have_text(f"{HEATER}, kW")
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


def test_a_decimal_comma_is_read_and_a_doubtful_number_is_refused(open_site, page):
    site = open_site()
    site.step()
    page.goto(site.url)

    def type_in(name, power, duration):
        page.get_by_role("button", name=f"Override {name}").click()
        for label, text in (("Power into", power), ("For", duration)):
            field = page.get_by_label(label, exact=label == "For")
            field.clear()
            field.press_sequentially(text)
        page.get_by_role("button", name="Set override").click()

    for name, power, duration, words in [
        ("heater", "4o", "1h", "“4o” is not a number"),
        ("heater", "4 0", "1h", "not a number"),
        ("heater", "1,000", "1h", "write 1000 or 1"),
        ("grid", "1.250", "1h", "write 1250 or 1.25"),
        ("grid", "1.000,5", "1h", "not a number"),
        ("grid", "-5", "1h", "has to be 0 or more"),
        ("heater", "99", "1h", "from 0 to 98"),
        ("heater", "5", "1,000s", "write 1000 or 1"),
        ("heater", "5", "1oh", "not a duration"),
    ]:
        type_in(name, power, duration)
        expect(page.locator("#override-problem")).to_contain_text(words)
        page.get_by_role("button", name="Cancel").click()
    assert site.http.get("/api/overrides").json() == {}
    for power, value in (("40,5", 40.5), ("1.250", 1.25), ("0,125", 0.125)):  # it has 98 kW
        type_in("heater", power, "0,25 d")
        expect(page.locator("#override")).to_be_hidden()
        held = site.http.get("/api/overrides").json()["heater"]
        assert (held["power"], held["until"]) == (value, "2026-01-12T07:00:00Z")


def test_the_page_says_what_was_asked_what_is_given_and_why(open_site, page):
    rules = "[18, 40, 60]}, min_up: 3h, initial: {running: true, duration: 0s}"
    site = open_site(PLANT.replace("[18, 40, 60]}", rules))
    site.step()
    page.goto(site.url)
    override(page, "heat_pump", "0", "4h")
    expect(page.locator("#units .held .why")).to_have_text(
        "Overridden: asked for 0 kW from 12 Jan 2026, 02:00 until 12 Jan 2026, 06:00. "
        "Given 18 kW now, and not as asked before 12 Jan 2026, 04:00. "
        "It has to finish its minimum run."
    )
    powers = [site.step().commands["heat_pump"].power for _ in range(3)]
    assert powers == pytest.approx([18, 18, 0])
    expect(page.locator("#units .held .why")).to_contain_text("held at 0 kW until")


def test_an_override_is_no_trouble_and_a_lost_device_is(open_site, page):
    site = open_site()
    site.step()
    page.goto(site.url)
    override(page, "heater", "5")
    expect(page.locator("#alarms li")).to_have_text(
        [re.compile("^info heater is overridden until 12 Jan 2026, 05:00 since .*, 01:00$")]
    )
    expect(page.locator("#trouble")).to_be_hidden()
    expect(page.locator("#mode")).to_have_class("optimising")
    site.daemon.events.submit(SetAlarm("device_unreachable", "<u>plc</u>", "does not answer"))
    expect(page.locator("#trouble")).to_have_text("1 critical")
    expect(page.locator("#alarms li").first).to_contain_text("critical <u>plc</u> does not answer")
    expect(page.locator("#mode")).not_to_have_class("optimising")


def test_a_standby_says_so_and_names_the_commander(broker, connect, launch, plant_path, page):
    peer, command = connect(broker), ("run", plant_path, "--broker", broker.url)
    peer.publish("forecast/demand", forecast(), retain=True)
    first = launch(*command, "--http", "0")
    peer.expect("setpoint/heater")
    second = launch(*command, "--http", "0")
    url = address_of(second)
    wait_for(lambda: httpx.get(f"{url}healthz", trust_env=False).is_success)
    page.goto(url)
    expect(page.locator("#mode")).to_have_text("Standby: this daemon does not command")
    expect(page.locator("#units h2")).to_have_text("Setpoints that would be sent")
    expect(page.locator("#tiles")).to_contain_text(re.compile(f"In command.*{first.process.pid}"))
    override(page, "heater", "5")
    expect(page.locator("#override-problem")).to_contain_text(
        re.compile(f"does not command the plant; give it to .*{first.process.pid}")
    )
    page.errors[:] = [text for text in page.errors if "422" not in text]
    page.goto(address_of(first))
    expect(page.locator("#tiles")).to_contain_text(re.compile(f"1 ready.*{second.process.pid}"))


def test_without_the_broker_the_page_says_that_nothing_is_sent(
    broker, connect, launch, plant_path, page
):
    peer = connect(broker)
    peer.publish("forecast/demand", forecast(), retain=True)
    with Proxy(broker.port) as proxy:
        through = f"mqtt://127.0.0.1:{proxy.port}"
        page.goto(address_of(launch("run", plant_path, "--broker", through, "--http", "0")))
        expect(page.locator("#mode")).to_have_class("optimising")
        proxy.cut()
        expect(page.locator("#mode")).to_have_text("No broker: nothing is sent")
        expect(page.locator("#mode")).to_have_class("unsent")
        expect(page.locator("#units h2")).to_have_text("Setpoints that would be sent")
        expect(setpoint_of(page, "heater")).to_contain_text("not confirmed")
        proxy.resume()
        expect(page.locator("#mode")).to_have_text("Optimising")
        expect(setpoint_of(page, "heater")).not_to_contain_text("not confirmed")
        page.goto("about:blank")


def test_all_units_are_in_view_and_a_running_one_shows_its_next_start(open_site, page):
    spare = "{type: converter, inputs: {power: [5, 10]}, outputs: {heat: [1, 2]}}"
    text = PLANT.split("  tank:")[0] + "".join(f"  spare_{i}: {spare}\n" for i in range(15))
    site = open_site(text.replace("25, 30, 45, 50, 40, 30", "25, 30, 0, 0, 40, 30"))
    site.step()
    page.goto(site.url)
    expect(page.locator(".runs li")).to_have_count(18)
    expect(page.locator(".runs li").first).to_have_text(
        "heat_pump runs until 03:00, starts again 05:00"
    )
    assert page.locator("#units ul").evaluate("list => list.scrollHeight <= list.clientHeight")
    page.locator(".chart").first.press("Home")
    site.step(2)  # the values stay while the figures change, and the past stays in the timeline
    expect(page.locator(".runs li").first).to_contain_text("heat_pump starts 05:00")
    expect(page.locator(".tip")).to_contain_text(re.compile("01:00.*02:00heat_pump25 kW"))


def test_in_the_demo_the_boiler_is_seen_to_run_for_the_default_time(launch, page):
    demo = launch("demo", "--pace", "0.7")  # as on a terminal
    wait_for(lambda: "02:00" in demo.stdout)
    page.goto(re.search(r"http://127\.0\.0\.1:\d+/", demo.stdout)[0])
    page.get_by_role("button", name="Override boiler").click()
    page.get_by_label("Power into").fill("333")
    page.get_by_role("button", name="Set override").click()
    expect(setpoint_of(page, "boiler")).to_have_text("333 kW")
    wait_for(lambda: len(re.findall(r"^ +\d\d:00(?: +\S+){5} +333 ", demo.stdout, re.M)) > 1)
    expect(page.locator("#corrections li").first).to_contain_text("kW in place of the planned")
    expect(page.locator("figcaption").first).to_contain_text("marks a correction")
    expect(page.locator("#units")).to_contain_text("Takes up the difference from the plan")
    page.goto("about:blank")


def test_what_was_learnt_is_shown_until_it_is_reset(open_site, page):
    site = open_site(PLANT.replace("step: 1h", "step: 1h\nlearning: true"))
    site.step()
    assert "learnt" not in site.http.get("/api/status").json()
    site.daemon._dispatcher.image.supervisor.learner.figures = {
        "heater": {"learnt_efficiency": 0.9}
    }
    site.step()
    page.goto(site.url)
    expect(page.locator("#learnt")).to_contain_text("heater efficiency 90.0 % of the plant file's")
    assert site.http.get("/api/status").json()["learnt"] == {"heater": {"efficiency": 0.9}}
    assert (
        'efficiency_ratio{component="heater",plant="workshop"} 0.9'
        in site.http.get("/metrics").text
    )
    assert site.http.delete("/api/learnt/heatre").status_code == 404
    assert site.http.delete("/api/learnt").json() == {"warnings": []}
    site.step()
    assert "learnt" not in site.http.get("/api/status").json()
    chart = page.get_by_role("group", name="Efficiency")
    for _ in range(2):
        chart.press("ArrowRight")
    expect(page.locator(".tip div")).to_have_text(["heater90 % of the plant file's"])


def test_a_stuck_unit_is_seen_to_leave_its_plan(open_site, page):
    site = open_site(faults=[Fault("stuck", "heat_pump")])
    planned = site.step().commands["heat_pump"].power
    site.step()
    page.goto(site.url)
    page.get_by_role("group", name="heat_pump").press("Home")
    assert planned > 0
    expect(page.locator(".tip div")).to_have_text(["measured0 kW", f"planned{planned:.3g} kW"])
