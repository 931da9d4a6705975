"""Runs a generated site against the daemon's decisions, without a broker."""

from collections.abc import Mapping
from typing import Any

from benchmarks.realtime.figures import SetpointLog, figures
from benchmarks.realtime.sites import START, Site
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.plant_file.mismatch import load_mismatch
from hubdispatch.bootstrap.plan_and_backtest import Run
from hubdispatch.models.solvers.options import Options
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.simulator.dynamics.plant import DynamicPlant


def run_in_process(site: Site, *, realtime: bool = True) -> tuple[dict[str, float], list[str]]:
    """The figures, and the warnings with the alarms among them."""
    log = SetpointLog()
    result = backtest(site, log, realtime=realtime)
    return figures(site, result, log, result["warnings"]), result["warnings"]


def backtest(site: Site, log: SetpointLog, *, realtime: bool = True) -> dict[str, Any]:
    """The JSON of the command. The setpoints go to `log`."""
    loaded = load_plant_file(site.plant if realtime else site.without_realtime)

    def note(_now: int, _readings: object, setpoints: Mapping[str, Setpoint]) -> None:
        for name, setpoint in setpoints.items():
            log.add(name, setpoint.time, setpoint.power)

    mismatch = load_mismatch(site.mismatch, loaded.plant)
    simulated = DynamicPlant(loaded.plant, mismatch)
    result = Run(loaded, Options(), START).in_lockstep(simulated, note).run(START, site.end)
    return result.to_json()
