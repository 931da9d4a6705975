"""A plant in sub-steps of 15 min, of which an hour's step has four."""

import yaml

from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.simulator.baseline import backtest_rules
from hubdispatch.simulator.dynamics.mismatch import Mismatch
from hubdispatch.simulator.dynamics.plant import DynamicPlant
from hubdispatch.simulator.spans import account_span, true_series
from tests.support import START, make_plant


class Rig:
    def __init__(self, text, components="{}", *, local_control=False, interval="15min", **series):
        realtime = f"\nrealtime: {{interval: {interval}}}" if interval else ""
        self.plant = make_plant(text + realtime, **series)
        backtest_rules(self.plant, START, START + 1)  # whatever that caches must not matter
        fields = {"sub_step": "15min", "local_control": local_control}
        fields["components"] = yaml.safe_load(components)
        mismatch = Mismatch.model_validate(fields, context={"plant": self.plant})
        self.simulated, self.now, self.steps = DynamicPlant(self.plant, mismatch), START, []

    def run(self, count=1, **commands):
        """The readings after each of `count` sub-steps."""
        readings = []
        for _ in range(count):
            if (self.now - START) % self.plant.step == 0:
                self.simulated.begin(take_snapshot(self.plant, self.now, self.simulated.states))
            if totals := self.simulated.advance(commands):
                self.steps.append(totals)
            self.now += 900
            readings.append(self.simulated.readings(self.now))
        return readings

    def result(self):
        span = true_series(self.plant, START, self.now)
        return account_span(self.plant, span, self.steps, "feasible", "test")


def column(readings, name, field="power"):
    return [getattr(each[name], field) for each in readings]
