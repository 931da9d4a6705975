"""Builds the part of the daemon that decides, for `run`, `demo` and the Python API."""

import math
import time

from hubdispatch.adapters.solver_process.worker import Worker
from hubdispatch.controller.cycle import Controller
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.plant_setup import ControlSettings, PlantSetup
from hubdispatch.runtime.ports import Clock, Jobs


def build_dispatcher(
    setup: PlantSetup,
    settings: ControlSettings,
    clock: Clock,
    jobs: Jobs | None = None,
    worker: Worker | None = None,
    fallback_seconds: float = math.inf,
) -> Dispatcher:
    """Without a `worker`, it solves in the caller's thread."""

    def new_controller() -> Controller:
        if worker:
            worker.begin_with(None)
            return Controller(setup.plant, worker, fallback_seconds)
        from hubdispatch.controller.planner import Planner  # with a worker, Pyomo is never loaded

        return Controller(setup.plant, Planner(setup.plant, settings.options), fallback_seconds)

    # The sequence starts from the time, so that it rises across a restart without a state too.
    return Dispatcher(setup, new_controller, clock, settings, jobs, sequence=int(time.time()))
