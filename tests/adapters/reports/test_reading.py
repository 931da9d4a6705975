"""Reports as their readers meet them: written by the commands, and opened in a real browser."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.reports.report import write_report
from hubdispatch.cli.main import main
from hubdispatch.models.times import parse_time, with_local_times
from hubdispatch.simulator.baseline import backtest_rules
from tests.adapters.web.site import PLANT

TRIGENERATION = Path(__file__).parents[3] / "examples/trigeneration.yaml"
AT, SPAN = "--at 2026-01-12T01:00", "--from 2026-01-12T01:00 --to 2026-01-12T05:00"
EMITTING = PLANT.replace("buy_price: price", "buy_price: price, co2: 0.4")
YEARLY = EMITTING + "rules: {cap: {type: full_load_hours, unit: heat_pump, at_most: 5000}}\n"


@pytest.fixture
def report(tmp_path, page, capfd):
    """Runs a command, opens its report, and gives what it has printed."""

    def report(command, flags, text=EMITTING):
        plant, path = tmp_path / "plant.yaml", tmp_path / "report.html"
        plant.write_text(text)
        assert main([command, str(plant), *flags.split(), "--report", str(path)]) == 0
        page.goto(path.as_uri())
        return capfd.readouterr().out

    return report


@pytest.fixture(scope="module")
def trigeneration(tmp_path_factory):
    plant, start = load_plant_file(TRIGENERATION).plant, parse_time("2026-05-11T00:00+02:00")
    path, day = tmp_path_factory.mktemp("report") / "day.html", (start, start + 86400)
    write_report(path, plant, backtest_rules(plant, *day), backtest_rules(plant, *day))
    return plant, path.as_uri()


def chart(page, name):
    return page.get_by_role("group", name=name).first


def test_every_unit_is_found_under_its_own_name(trigeneration, page):
    plant, address = trigeneration
    page.goto(address)
    commanded = {name for name, unit in plant.components.items() if unit.takes_commands}
    assert set(page.locator(".runs b").all_text_contents()) == commanded
    for place in (".study td:first-child", ".box title"):
        assert set(page.locator(place).all_text_contents()) == set(plant.components)
    legend = page.locator(".legend").all_text_contents()
    assert {"engine_1", "engine_2", "wards", "laundry", "heat_pump"} < set(legend)


def test_on_a_phone_values_stay_and_nothing_is_cut_off(trigeneration, browser):
    with browser.new_context(viewport={"width": 340, "height": 700}, has_touch=True) as phone:
        page = phone.new_page()
        page.goto(trigeneration[1])
        chart(page, "Supply").tap()
        expect(page.locator(".tip")).to_contain_text("wards")
        expect(page.locator(".study")).to_contain_class("listed")
        for part in page.locator(".diagram, td:visible, .uplot, .tip").evaluate_all(
            "parts => parts.map((part) => part.getBoundingClientRect().toJSON())"
        ):
            assert 0 <= part["left"] <= part["right"] <= 340
        page.locator("h1").tap()
        expect(page.locator(".tip")).to_have_count(0)


def test_a_drag_may_end_outside_and_the_keyboard_zooms(trigeneration, page):
    page.goto(trigeneration[1])
    stack, shown = chart(page, "Supply"), page.locator(".range")
    stack.scroll_into_view_if_needed()
    box = stack.locator(".u-over").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 12.5 / 24, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] + 200, box["y"] - 40)
    page.mouse.up()
    expect(shown).to_have_text(re.compile("11 May 2026, 12:00.*12 May 2026, 00:00"))
    page.get_by_role("button", name="Show all").press("Enter")
    for key in ("Home", "Shift+ArrowRight", "+"):
        stack.press(key)
    expect(shown).to_have_text(re.compile("11 May 2026, 06:00.*14:00"))
    expect(page.locator(".tip b")).to_have_text(re.compile("10:00.*11:00"))
    stack.press("Escape")
    expect(page.locator(".tip")).to_have_count(0)


def test_levels_and_sums_bear_the_time_of_their_steps_end(report, page):
    report("plan", AT)
    for name, time in (("Supply", "^12 Jan 2026, 01:00.*02:00$"), ("Store", "^at .*, 02:00$")):
        chart(page, name).press("Home")
        expect(page.locator(".tip b")).to_have_text(re.compile(time))
    chart(page, "Cost so far").press("End")
    expect(page.locator(".tip b")).to_have_text("at 12 Jan 2026, 07:00")
    total = page.locator("#costs .total .number").first.text_content()
    shown = re.search(r"hubdispatch(\S+)", page.locator(".tip").text_content())[1]
    assert float(shown) == pytest.approx(float(total), abs=0.05)


def test_a_plan_explains_its_status_and_has_local_times(report, page):
    printed = report("plan", f"{AT} --method milp", EMITTING.replace("25, 30,", "25, 999,"))
    about = page.locator(".card").filter(has_text="About this report")
    expect(about).to_contain_text("optimal by milp (branch and bound): verified, and proven")
    expect(about).to_contain_text("Forecasts are perfect")
    for text in (printed, page.locator("body").inner_text()):
        assert "2026-01-12 01:00 CET to 2026-01-12 07:00 CET" in text
        assert "at 2026-01-12 02:00 CET" in text  # of the shortfall
        assert ":00Z" not in text


def test_a_backtest_stands_alone(report, page):
    text = YEARLY.replace("co2: 0.4", "co2: 0.4, demand_charge: 31")
    printed = report("backtest", f"{SPAN} --forecast builtin", text)
    expect(page.locator("header")).to_contain_text("backtest, 2026-01-12 01:00 CET to")
    expect(page.locator("main")).to_contain_text("Forecasts are the built-in ones")
    expect(page.locator(".card").filter(has_text="Yearly rules")).to_contain_text("cap2026")
    charges = re.search(r"demand charges saved.* (\S+) *\n", printed)[1].replace("-", "−")
    row = page.locator("#costs tr").filter(has_text="demand charges saved")
    expect(row.locator(".number")).to_have_text(charges)


@pytest.mark.parametrize(
    ("command", "flags", "words"),
    [
        ("pareto", f"{AT} --points 2", "Each point is a plan from 2026-01-12 01:00 CET"),
        ("sweep", f"{SPAN} --vary horizon=2h", "a backtest from 2026-01-12 01:00 CET to"),
    ],
)
def test_a_study_says_what_was_solved_and_when(report, page, command, flags, words):
    assert words in report(command, f"{flags} --workers 1")
    expect(page.locator("header")).to_contain_text(words)


def test_a_years_figures_stand_at_the_ends_of_its_weeks(report, page):
    text = YEARLY.replace("demand: demand", "demand: 5").replace("price: price", "price: 0.1")
    report("annual", "--from 2026-03-23 --to 2026-04-01", text)
    chart(page, "cap, at each week's end").press("End")
    expect(page.locator(".tip b")).to_have_text("at 1 Apr 2026, 00:00")  # after the clock change


def test_a_design_has_its_total_investment_and_a_power_for_pv(report, page):
    text = """
        version: 1
        name: farm
        step: 1h
        horizon: 24h
        timezone: Europe/Berlin
        series:
          sun: {start: 2026-01-12T00:00:00+01:00, values: [SUN]}
        nodes: {power: {}}
        components:
          barn: {type: load, node: power, demand: 40}
          grid: {type: grid, node: power, buy_price: 0.3}
          pv: {type: source, node: power, available: sun}
        design:
          interest: 0.05
          lifetime: 20
          sizes: {pv: {cost_per_size: 100, max: 200}}
        """.replace("SUN", ", ".join(["0, 0.8"] * 12))
    report("design", "--workers 1", text)
    expect(page.locator("header")).to_contain_text("2026-01-12 00:00 CET to 2026-01-13 00:00 CET")
    card = page.locator(".card").filter(has_text="What to build")
    expect(card.locator("tr").nth(1)).to_contain_text("pv40kW at most5,000")
    expect(card.locator("tr").last).to_contain_text("total5,000")
    expect(card).to_contain_text("pv is 50 times as large as in the plant file")


def test_the_doubled_hour_is_told_apart_and_a_bad_stamp_is_kept():
    text = "2026-10-25T00:30:00Z, 2026-10-25T01:30:05Z, 2026-13-45T00:00:00Z"
    assert with_local_times(text, "Europe/Berlin") == (
        "2026-10-25 02:30 CEST, 2026-10-25 02:30:05 CET, 2026-13-45T00:00:00Z"
    )


def test_unlike_machines_never_stand_under_the_name_of_an_idle_one(report, page):
    idle = "{type: converter, inputs: {power: [0, 10]}, outputs: {heat: [0, 1]}}"
    spares = "".join(f"  boiler_{letter}x: {idle}\n" for letter in "abcdefghijklmnopqrstuvwx")
    report("plan", AT, PLANT.replace("  heat_pump:", f"{spares}  heat_pump:"))
    legend = page.locator(".legend").all_text_contents()
    assert "26 machines (heat, electricity)" in legend
    assert not any("boiler" in name for name in legend)
    expect(page.locator(".study td:first-child").filter(has_text="heat_pump")).to_have_count(1)
