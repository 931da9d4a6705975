import numpy as np
from playwright.sync_api import expect

from hubdispatch.adapters.reports.study import Bars, Scatter, Table, Text, TimeChart, write_study
from tests.support import START

NAME = '</script><img src=x onerror="alert(1)">'


def test_each_part_is_drawn_and_names_stay_text(tmp_path, page):
    parts = [
        Text(NAME, [NAME], is_warning=True),
        Table(NAME, [NAME, "cost"], [[NAME, 1234.56], ["none", None], ["unknown", np.nan]]),
        Bars(NAME, NAME, {NAME: 3.0, "2": -1.0, "1": 0.0}),
        Scatter(NAME, NAME, NAME, {NAME: [(1, 2), (2, 1)], "alone": [(1, 1)]}),
        TimeChart(NAME, NAME, START, 3600, "UTC", {NAME: np.arange(5.0)}, "stack"),
    ]
    write_study(tmp_path / "study.html", NAME, parts)
    page.goto((tmp_path / "study.html").as_uri())

    expect(page.locator("h2")).to_have_text([NAME] * 5)
    expect(page.locator(".study td.number")).to_have_text(["1,235", "–", "–"])
    expect(page.locator(".bars td:first-child")).to_have_text([NAME, "2", "1"])
    scatter, stack = page.locator(".chart").all()
    scatter.press("Home")
    expect(page.locator(".tip")).to_have_text(f"{NAME}: 1{NAME}2alone1")
    stack.press("End")
    expect(page.locator(".tip div")).to_have_text([f"{NAME}4 {NAME}"])
    assert page.locator("img").count() == 0
