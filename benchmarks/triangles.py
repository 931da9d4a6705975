"""The adapted triangles against the usual grid, at equal error against the true curve.

The plant is the published case of the adapted triangles, on the generated year: a CHP unit of
100 to 1000 kW with an electric efficiency of 0.1 + 0.4 x − 0.2 x² at a load x, two boilers and PV.
Both forms go through the same MILP, to a gap of 0.1 %. The error is Σ |fuel − true fuel| over
Σ true fuel. Each grid is compared with the fewest adapted triangles that err no more. Where the
unit comes out small, it lies within the grid's first cell, so that one adapted triangle will do.
The paper takes a week of each season; two days keep the grid's runs short.
"""

import time
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import numpy as np

from benchmarks.measuring import show
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.errors import NoPlanError
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import HOUR, parse_time
from hubdispatch.studies.design.goals import Goal
from hubdispatch.studies.design.operation import Operation
from hubdispatch.studies.design.periods import whole_span
from hubdispatch.studies.design.section import DesignSection
from hubdispatch.studies.design.site import Site, site_of
from hubdispatch.studies.design.solving import Settings, solve

EXAMPLE = Path(__file__).parents[1] / "examples" / "design-district.yaml"
SEASONS = {"winter": "2025-02-14", "summer": "2025-06-13", "mid-season": "2025-09-19"}
HOURS, GAP, MOST_SECONDS = 48, 0.001, 30.0
GRIDS = (2, 3, 4, 5, 6)  # intervals a side, as in the paper
MOST_TRIANGLES = 12


def true_fuel(load):
    """Per size."""
    return load / (0.1 + 0.4 * load - 0.2 * load**2)


def paper_site(series, loads, start: int | None = None, hours: int | None = None) -> Site:
    """With the CHP unit's curve known at these loads."""
    loads = 1000 * np.array(loads, float)
    fuel = 1000 * true_fuel(loads / 1000)
    tariff = {"calendar": [{"hours": "00:00-08:00", "value": 0.13}], "otherwise": 0.17}
    weather = {"irradiance": "irradiance", "ambient_temperature": "ambient"}
    components = {
        "radiators": {"type": "load", "node": "heat", "demand": "heat_demand"},
        "buildings": {"type": "load", "node": "power", "demand": "power_demand"},
        "gas_supply": {"type": "grid", "node": "gas", "buy_price": 0.076},
        "grid": {"type": "grid", "node": "power", "buy_price": tariff},
        "chp": {"type": "converter", "inputs": {"gas": fuel.tolist()}, "cost": 0.021}
        | {"outputs": {"power": loads.tolist(), "exhaust": (0.8 * (fuel - loads)).tolist()}},
        "recovery": {"type": "link", "from": "exhaust", "to": "heat"},
        "boiler": {"type": "boiler", "fuel": "gas", "heat": "heat"}
        | {"capacity": 1000, "efficiency": 0.8},
        "electric_boiler": {"type": "electric_boiler", "power": "power", "heat": "heat"}
        | {"capacity": 1000, "efficiency": 0.8, "cost": 0.0008},
        "pv": {"type": "source", "node": "roof", "available": "pv_yield"},
        "own_use": {"type": "link", "from": "roof", "to": "power"},
        "feed_in": {"type": "grid", "node": "roof", "buy_price": 1, "sell_price": 0.1}
        | {"max_import": 0},
        "collectors": {"type": "solar_thermal", "node": "heat", "capacity": 800}
        | {"fluid_temperature": 45, "a1": 5, "a2": 0, **weather},
    }
    nodes = {
        name: {"dump": name == "exhaust"} for name in ("gas", "power", "heat", "exhaust", "roof")
    }
    head = {
        "version": 1,
        "name": "campus",
        "step": "1h",
        "horizon": "1d",
        "timezone": "Europe/Berlin",
    }
    plant = Plant.from_fields(head | {"series": series, "nodes": nodes, "components": components})
    always = {"min": 100, "required": True}
    section = DesignSection(
        interest=0.05,
        lifetime=20,
        sizes={
            "chp": {"cost_per_size": 1140, "max": 1000, **always},
            "boiler": {"cost_per_size": 90, "upkeep": 0.035, "max": 3000, **always},
            "electric_boiler": {"cost_per_size": 100, "upkeep": 0.01, "max": 3000, **always},
            "pv": {"cost_per_size": 1000, "upkeep": 0.015},
            "collectors": {"cost_per_size": 615 / 0.8, "upkeep": 0.016},
        },
        limits={"roofs": {"per_size": {"pv": 6.4, "collectors": 1.25}, "max": 10_000}},
        renewable=("pv", "collectors"),
    )
    return site_of(plant, section, start, hours and start + hours * HOUR)


def measured(series, start: int, *, fan: int = 0, grid: int = 0) -> tuple[float, float]:
    """The error in per cent, and the seconds."""
    sides = range(1, grid + 1) if grid else [fan]
    loads = sorted({Fraction(n, m) for m in sides for n in range(m + 1)})  # those of the vertices
    site = paper_site(series, loads, start, HOURS)
    operation, error = Operation(site, whole_span(site)), np.nan
    began = time.process_time()
    with suppress(NoPlanError):
        settings = Settings("milp", GAP, MOST_SECONDS, triangle_grid=grid or None)
        solved = solve(operation, Goal(), settings)
        weights = solved.x[operation.weights("chp")]
        loads = np.array(loads[-weights.shape[1] :], float)  # a straight line has no weight at 0
        scale = solved.x[solved.sizing.scales[0]]
        true = scale * true_fuel(weights @ loads / scale)
        error = 100 * abs(weights @ true_fuel(loads) - true).sum() / max(true.sum(), 1e-9)
    return error, time.process_time() - began


def run() -> dict:
    series, rows = load_plant_file(EXAMPLE).plant.series, {}
    for season, day in SEASONS.items():
        start, fans = parse_time(day, "Europe/Berlin"), {}
        for grid in GRIDS:
            began = time.perf_counter()
            error, seconds = measured(series, start, grid=grid)
            is_cut = time.perf_counter() - began > MOST_SECONDS
            if np.isnan(error):  # no design, so there is no error to equal
                rows[f"{season}, grid of {grid**2}"] = {"error, %": error, "seconds": seconds}
                continue
            for fan in range(1, MOST_TRIANGLES + 1):
                fans[fan] = fans.get(fan) or measured(series, start, fan=fan)
                if fans[fan][0] <= 1.001 * error:  # some errors are the same but for rounding
                    break
            rows[f"{season}, grid of {grid**2}"] = {
                "error, %": error,
                "seconds": seconds,
                "adapted triangles": fan,
                "their error, %": fans[fan][0],
                "their seconds": fans[fan][1],
                "ratio, at least" if is_cut else "ratio": seconds / fans[fan][1],
            }
        print(f"{season} is done", flush=True)
    show(f"Triangles, {HOURS} hours; a run ends after {MOST_SECONDS:g} s", rows)
    return rows


if __name__ == "__main__":
    run()
