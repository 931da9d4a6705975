"""Plant files for the test FMUs, and a way to run them for some steps."""

import psutil

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.plant_file.mismatch import load_mismatch
from hubdispatch.bootstrap.true_plants import TruePlant
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.snapshot import Command
from hubdispatch.simulator.faults import Fault, Faults
from hubdispatch.simulator.spans import account_span, true_series
from tests.fmus import WORKSHOP_PLANT
from tests.support import START
from tests.waiting import has_ended

WORKSHOP = WORKSHOP_PLANT.read_text()
HEATER = """
version: 1
name: test
step: 15min
horizon: 1h
nodes: {heat: {}, power: {}}
components:
  grid: {type: grid, node: power, buy_price: 0.3}
  heater: {type: converter, inputs: {power: [0, 50]}, outputs: {heat: [0, 100]}}
  tank: {type: storage, node: heat, capacity: 100, passive: true}
fmu:
  step: 5min
  parameters: {}
  signals:
    setpoint/heater/power: {variable: set}
    telemetry/heater/power: {variable: Q}
    telemetry/tank/level: {variable: E}
"""
BATTERY = """
version: 1
name: test
step: 1min
horizon: 1h
nodes: {power: {}}
components:
  works: {type: load, node: power, demand: 100}
  grid: {type: grid, node: power, buy_price: 0.3}
  battery: {type: storage, node: power, capacity: 40}
fmu:
  parameters: {}
  signals:
    setpoint/battery/power: {variable: set}
    telemetry/battery/power: {variable: P}
    telemetry/battery/level: {variable: "racks[2]", scale: 2}
"""
OFF = Command(0.0, False)


def written(folder, text, *changes, parameters=""):
    """A plant file, with each `(old, new)` replaced. An `old` alone takes its line out."""
    for change in (*changes, ("parameters: {}", f"parameters: {{{parameters}}}")):
        if isinstance(change, str):
            change = next(line for line in text.splitlines(True) if change in line), ""
        assert change[0] in text
        text = text.replace(*change)
    (path := folder / "plant.yaml").write_text(text)
    return path


def true_plant(path, fmu, mismatch=None):
    loaded = load_plant_file(path)
    if mismatch:
        (file := path.with_name("mismatch.yaml")).write_text(mismatch)
        mismatch = load_mismatch(file, loaded.plant)
    return TruePlant(loaded, mismatch, fmu)


def run(simulated, *steps, faults=()):
    """The accounts of one step for each mapping of commands."""
    plant, totals, now = simulated.plant, [], START
    faults = Faults([Fault.parse(text, plant) for text in faults])
    for commands in steps:
        simulated.begin(take_snapshot(plant, now, simulated.states))
        done = None
        while done is None:
            simulated.states = faults.afflict(simulated.states, now)
            done, now = simulated.advance(commands), now + simulated.sub_step
        totals.append(done)
    return account_span(plant, true_series(plant, START, now), totals, "feasible", "test")


def power(result, name):
    return list(result.schedule.components[name].power)


def level(result, name):
    return list(result.schedule.components[name].level)


def fmu_processes(parent=None):
    found = []
    for child in psutil.Process(parent).children():
        try:
            if not has_ended(child) and "hubdispatch.adapters.fmu" in child.cmdline():
                found.append(child)
        except psutil.NoSuchProcess:
            continue
    return found
