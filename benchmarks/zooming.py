"""Whether a year of quarter-hours in a report zooms without a stall, in Chromium.

The report is the trigeneration example's, with 21 components: one week under the rules, repeated.
A zoom's time runs from the click until the next frame has been painted. The same clicks on the
report of the week alone give the ratio. It needs a quiet machine.
"""

import shutil
import statistics
import sys
import tempfile
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from hubdispatch.adapters.plant_file.variants import variants
from hubdispatch.adapters.reports.report import write_report
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.times import DAY, parse_time
from hubdispatch.simulator.baseline import backtest_rules

PLANT = Path(__file__).parent.parent / "examples/trigeneration.yaml"
YEAR = 35_040  # steps
CLICKS = 3 * (["Zoom in"] * 4 + ["Later", "Earlier"] + ["Zoom out"] * 3 + ["Show all"])
STALL_MS = 200  # beyond it, a click feels slow
TIMED_CLICK = """async (button) => {
  const began = performance.now();
  button.click();
  await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
  return performance.now() - began;
}"""


def repeated(thing, steps: int):
    """A plan or a snapshot, with all that it has for each step repeated up to `steps`."""
    if isinstance(thing, np.ndarray):
        return np.resize(thing, steps)
    if isinstance(thing, dict):
        return {key: repeated(value, steps) for key, value in thing.items()}
    if not is_dataclass(thing):
        return thing
    parts = {f.name: repeated(getattr(thing, f.name), steps) for f in fields(thing) if f.init}
    return replace(thing, **parts | ({"steps": steps} if "steps" in parts else {}))


def measure(browser, path: Path) -> dict:
    with browser.new_context(viewport={"width": 1400, "height": 1000}) as context:
        page = context.new_page()
        page.goto(path.as_uri())
        page.locator("canvas").last.wait_for()
        opened = page.evaluate("performance.now()")
        page.locator(".sections").evaluate("charts => charts.scrollIntoView()")
        times = [page.get_by_label(label, exact=True).evaluate(TIMED_CLICK) for label in CLICKS]
    return {
        "megabytes": path.stat().st_size / 1e6,
        "open_ms": opened,
        "zoom_ms": statistics.median(times),
        "zoom_worst_ms": max(times),
    }


def run() -> dict:
    """Met if no zoom of the year takes longer than `STALL_MS`."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        sys.exit("this benchmark needs Chromium: apt-get install chromium")
    plant = variants(["step=15min"], None)[0].of(PLANT).plant
    start = parse_time("2026-05-11T00:00", plant.timezone)
    week = backtest_rules(plant, start, start + 7 * DAY)
    prices = take_snapshot(plant, start, plant.initial_states(), steps=week.steps)
    figures = {}
    print(f"{'report':10}{'MB':>10}{'open, ms':>10}{'zoom':>10}{'worst':>10}")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
        for name, steps in (("week", week.steps), ("year", YEAR)):
            path = Path(folder, f"{name}.html")
            write_report(path, plant, repeated(week, steps), prices=repeated(prices, steps))
            figures[name] = row = measure(browser, path)
            print(f"{name:10}" + "".join(f"{value:10.1f}" for value in row.values()), flush=True)
    ratio = figures["year"]["zoom_ms"] / figures["week"]["zoom_ms"]
    met = figures["year"]["zoom_worst_ms"] <= STALL_MS
    print(f"A year takes {ratio:.1f} times as long to zoom as a week: {'met' if met else 'MISSED'}")
    return figures | {"ratio": ratio, "met": met}


if __name__ == "__main__":
    run()
