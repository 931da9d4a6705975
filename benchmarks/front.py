"""A front between cost and renewable share, on every hour of the generated year.

The plant is that of `benchmarks.triangles`, with nine adapted triangles.
"""

import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

from benchmarks.measuring import show
from benchmarks.triangles import EXAMPLE, paper_site
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.studies.design.solving import Settings
from hubdispatch.studies.design.tradeoff import DesignTradeoff
from hubdispatch.studies.front import front

POINTS, TRIANGLES, WORKERS = 5, 9, 2


def _on(pool, function, jobs):
    return dict(zip(jobs, pool.map(function, jobs.values()), strict=True))


def run() -> dict:
    site = paper_site(load_plant_file(EXAMPLE).plant.series, np.linspace(0, 1, TRIANGLES + 1))
    tradeoff = DesignTradeoff(site, Settings(days="all"), "renewable-share")
    began, before = time.perf_counter(), os.times().children_user
    with ProcessPoolExecutor(WORKERS, get_context("spawn")) as pool:
        points = front(tradeoff, POINTS, partial(_on, pool))
    seconds, cpu = time.perf_counter() - began, os.times().children_user - before
    rows = {
        f"point {number}": {"cost": point.cost, "renewable, %": 100 * (1 - point.burden)}
        | {"gap, %": 100 * point.details["gap"], **point.details["sizes"]}
        for number, point in enumerate(points, 1)
    }
    show(f"{site.span.steps} hours: {seconds:.0f} s on {WORKERS} cores, {cpu:.0f} s of CPU", rows)
    return {"seconds": seconds, "cpu seconds": cpu, "points": rows}


if __name__ == "__main__":
    run()
