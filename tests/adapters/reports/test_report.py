import re

import numpy as np
import pytest
from playwright.sync_api import expect

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.reports.charts import Picture, schedule_columns
from hubdispatch.adapters.reports.document import STATIC
from hubdispatch.adapters.reports.groups import groups_of
from hubdispatch.adapters.reports.report import write_report
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import InputError
from hubdispatch.models.accounts import account
from hubdispatch.models.plan import NodeTrace, Schedule, Trace
from hubdispatch.simulator.baseline import backtest_rules
from hubdispatch.simulator.saving import saving_over_rules
from tests.adapters.web.site import HEATER, HOSTILE_PLANT, TANK
from tests.support import START, make_plant, plan_once, shared


def test_a_report_is_one_file_with_costs_and_names_stay_text(tmp_path, page):
    (tmp_path / "plant.yaml").write_text(HOSTILE_PLANT)
    plant, path = load_plant_file(tmp_path / "plant.yaml").plant, tmp_path / "report.html"
    plan, rules = plan_once(plant), backtest_rules(plant, START, START + plant.horizon)
    saving, requested = saving_over_rules(plant, plan, rules), []
    write_report(path, plant, plan, rules)
    page.on("request", lambda request: requested.append(request.url))
    page.goto(path.as_uri())

    expect(page).to_have_title("<u>&amp; · hubdispatch report")
    purchases = page.locator("#costs tr").filter(has_text="grid purchases").locator(".number")
    sums = plan.cost, rules.cost, rules.cost - plan.cost
    expect(purchases).to_have_text([f"{money:.2f}".replace("-", "−") for money in sums])
    expect(page.locator("#costs tr").last).to_have_text(f"saving{saving.amount:.2f}")
    stack = page.get_by_role("group", name="Supply").first
    stack.press("Home")
    expect(page.locator(".tip")).to_contain_text(TANK)
    page.locator(".legend").filter(has_text=TANK).first.click()
    stack.press("Home")
    expect(page.locator(".tip")).not_to_contain_text(TANK)
    expect(page.locator(".runs b")).to_have_text(["heat_pump", HEATER, TANK, "grid"])
    expect(page.locator(".study td:first-child").filter(has_text=HEATER)).to_have_text(HEATER)
    library = STATIC / "uplot"
    assert all(file.read_text("utf-8") in path.read_text("utf-8") for file in library.iterdir())
    assert page.locator("img, u").count() == 0
    assert requested == [path.as_uri()]
    with pytest.raises(InputError, match="cannot be written"):
        write_report(tmp_path / "absent/report.html", plant, plan)


def test_a_year_of_quarter_hours_is_drawn_coarsely_and_zooms_to_single_steps(tmp_path, page):
    steps, path = 35040, tmp_path / "year.html"
    demand = 100.0 + np.arange(steps) % 96
    plant = make_plant(
        """
        step: 15min
        nodes: {power: {}}
        components:
          site: {type: load, node: power, demand: demand}
          grid: {type: grid, node: power, buy_price: 0.2}
        """,
        demand=demand,
    )
    traces = {"site": Trace({"power": -demand}, -demand), "grid": Trace({"power": demand}, demand)}
    schedule = Schedule(traces, {"power": NodeTrace(0 * demand, 0 * demand)})
    year = take_snapshot(plant, START, plant.initial_states(), steps=steps)
    write_report(path, plant, account(plant, year, schedule, "feasible", "auto"))
    page.goto(path.as_uri())

    chart = page.get_by_role("group", name="Supply")
    chart.hover()
    expect(page.locator(".tip")).to_contain_text("mean of")
    for _ in range(2):
        chart.hover(position={"x": 200, "y": 80})
        page.mouse.down()
        chart.hover(position={"x": 225, "y": 80})
        page.mouse.up()
    chart.hover()
    expect(page.locator(".tip")).not_to_contain_text("mean of")
    hour, minute, power = re.search(
        r"(\d\d):(\d\d).*grid(\d+) kW", page.locator(".tip").text_content()
    ).groups()
    assert int(power) == 100 + 4 * int(hour) + int(minute) // 15


def test_a_large_plant_is_grouped_and_each_carrier_still_balances():
    plant = load_plant_file(shared("cases/branch/branch-5.yaml")).plant
    start = plant.series["price"].start
    picture = Picture(plant, schedule_columns(backtest_rules(plant, start, start + 7200).schedule))
    labels = [box["label"] for box in picture.diagram(slice(None), {})["boxes"]]
    assert {"chp ×5", "house ×50", "link losses"} < set(labels)
    assert len(labels) < 10
    for section in picture.sections():
        flows = np.array([line["values"] for line in section["charts"][0]["lines"]])
        assert abs(flows.sum(axis=0)).max() < 1e-3 * abs(flows).max()


def test_unlike_units_never_stand_under_the_name_of_one():
    kinds = [f"{first}{second}" for first in "abcde" for second in "vwxyz"]
    machine = "{type: converter, inputs: {power: [0, 1]}, outputs: {heat: [0, 1]}}"
    entries = [f"load_{kind}: {{type: load, node: heat, demand: 1}}" for kind in kinds]
    entries += ["grid: {type: grid, node: power, buy_price: 1}"]

    def labels(machines):
        components = ", ".join(entries + [f"{name}: {machine}" for name in machines])
        text = f"{{step: 1h, nodes: {{power: {{}}, heat: {{}}}}, components: {{{components}}}}}"
        return {group.label for group in groups_of(make_plant(text))} - {"grid", "25 loads (heat)"}

    assert labels(["electric_boiler", "heat_pump"]) == {"electric_boiler", "heat_pump"}
    assert labels(kinds) == {"25 machines (heat, power)"}
