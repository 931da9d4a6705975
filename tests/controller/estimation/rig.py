"""A supervisor, with one machine that the test tells what to do and whose meters it may spoil."""

from dataclasses import replace

import numpy as np

from hubdispatch.controller.estimation.reading_checks import SignalLimits
from hubdispatch.controller.estimation.supervision import Supervisor
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.models.snapshot import Command, Snapshot
from tests.support import START, make_plant

PLANT = """
step: 15min
nodes: {power: {}, gas: {}}
components:
  chp: {type: converter, inputs: {gas: [150, 250]}, outputs: {power: [50, 100]}}
  battery: {type: storage, node: power, capacity: 100, loss_per_hour: 0.001}
"""
SHIFT = [0] * 4 + [100] * 4 + [90, 80, 70, 60] + [60] * 4  # three hours of running in four


class Rig:
    """gas = (50 × capacity + 2 × power) / efficiency, while it runs."""

    def __init__(self, efficiency=1.0, capacity=1.0, noise=0.0, text=PLANT, seed=0):
        self.efficiency, self.capacity, self.noise = efficiency, capacity, noise
        self.plant, self.random = make_plant(text, air=[0]), np.random.default_rng(seed)
        self.supervisor = Supervisor(self.plant, SignalLimits(self.plant.step, {}))
        self.now, self.series, self.spoil, self.problems = START, {}, lambda reading: reading, []
        self.ever = set()  # the codes of all alarms so far

    def begin(self, commands):
        supervisor = self.supervisor
        self.states = supervisor.states_for(self.now, self.now)
        series = {name: np.array([value]) for name, value in self.series.items()}
        snapshot = Snapshot(self.now, self.plant.step, 1, "UTC", series, self.states)
        supervisor.plausibility.outlook = snapshot
        supervisor.commanded(snapshot, commands)
        return snapshot

    def read(self, name, reading, seconds):
        self.now += seconds
        self.problems = self.supervisor.observe(
            name, self.spoil(replace(reading, time=self.now)), self.now
        )
        self.ever |= {alarm.code for alarm in self.supervisor.alarms(self.now)}

    def run(self, setpoints, readings=1):
        """As a plan does, it asks for no more than the capacity that it is handed."""
        for wanted in setpoints:
            snapshot = self.begin({})
            told = min(wanted, 100 * self.learnt().get("capacity", 1))
            self.supervisor.commanded(snapshot, {"chp": Command(told, told > 0)})
            for _ in range(readings):
                power, gas = self.response(told) * self.random.normal(1, self.noise, 2)
                reading = Reading(0, running=told > 0, power=power, flows={"gas": -gas})
                self.read("chp", reading, self.plant.step // readings)
        return self

    def response(self, told):
        power = min(told, 100 * self.capacity)
        return np.array([power, (50 * self.capacity + 2 * power) / self.efficiency * (told > 0)])

    def learnt(self, name="chp"):
        memory = self.states[name].memory
        return {k.removeprefix("learnt_"): v for k, v in memory.items() if k.startswith("learnt_")}

    def alarms(self, code):
        return [alarm.text for alarm in self.supervisor.alarms(self.now) if alarm.code == code]
