"""A plant of which an external model, such as an FMU, plays some components or all."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.controller.outcomes import StepOutcome
from hubdispatch.controller.rule_based.step_balance import Layout, StepBalance
from hubdispatch.errors import InputError
from hubdispatch.models.components.commitment import asks_to_run
from hubdispatch.models.components.departures import profile_of
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.times import format_time
from hubdispatch.simulator.dynamics.coverage import Coverage
from hubdispatch.simulator.dynamics.measured_balance import MeasuredBalance, Measurement
from hubdispatch.simulator.dynamics.measured_signs import SignCheck
from hubdispatch.simulator.dynamics.mismatch import Mismatch
from hubdispatch.simulator.dynamics.plant import DynamicPlant
from hubdispatch.simulator.dynamics.totals import StepTotals
from hubdispatch.simulator.dynamics.true_plant import profile_series, with_true_profiles


class ExternalModel(Protocol):
    coverage: Coverage
    initial: Measurement  # only its levels and switches mean anything

    def advance(
        self,
        outlook: Snapshot,
        time: int,
        series: Mapping[str, float],
        commands: Mapping[str, Command],
    ) -> Measurement:
        """Runs the sub-step from `time`. `outlook` is that of the step."""

    def sign_error(self, component: str, node: str) -> Exception:
        """For a flow with the wrong sign, or without a node for the component's power."""


class CoupledPlant(DynamicPlant):
    """What the model says stands. The other components are played as in a `DynamicPlant`.

    Nothing outside can cut back a unit of the model, so grids give whatever is drawn.
    """

    def __init__(self, plant: Plant, mismatch: Mismatch, model: ExternalModel) -> None:
        super().__init__(plant, mismatch, limited_grids=False)
        self._model, self._coverage, self._measured = model, model.coverage, model.initial
        if self._commanded <= model.coverage.played | plant.tariffs.keys():
            self._local_control = False  # it would have only the grids, as physics has
        self._balance, self._signs = MeasuredBalance(plant, model.coverage), SignCheck()
        self._told: dict[str, Command] = {}
        self._series: dict[str, float] = {}  # of this step
        self._out_of_service: set[str] = set()
        self._lacks: list[Mapping[str, float]] = []  # by load, in each sub-step of this step
        self._shown_lacks: dict[str, float] = {}  # over the time that the readings cover
        self._surprises = {  # by how much each was above its profile in the last sub-step
            name: 0.0
            for name in sorted(model.coverage.played - model.coverage.commanded)
            if plant.components[name].metered_value is not None
        }
        true_profiles = {*self._disturbances, *self._surprises}
        self._rules_layout = Layout(with_true_profiles(plant, true_profiles))
        for name, reading in model.initial.readings.items():
            self.states[name] = _initial_state(self.states[name], reading)

    def begin(self, outlook: Snapshot) -> None:
        super().begin(outlook)
        self._begun, self._lacks = replace(outlook, states=self.states), []
        for name in self._coverage.series:
            known = outlook.series.get(name)
            if known is None:  # only the model uses it
                known = self.plant.series[name].sample(outlook.start, outlook.step, 1)
            if not math.isnan(known[0]):
                self._series[name] = float(known[0])
            elif name not in self._series:
                raise InputError(
                    f"series {name} has no data at {format_time(outlook.start)}, but the FMU "
                    "needs it; choose another time or add data"
                )

    def advance(
        self, commands: Mapping[str, Command], planned: Mapping[str, float] | None = None
    ) -> StepTotals | None:
        out = {name for name, state in self._known_states().items() if not state.available}
        if out != self._out_of_service:  # the rules do not wait for the next step
            self._out_of_service, self._by_rules = out, {}
        if planned:  # the model's loads know of no lack that a plan has chosen
            nodes = self._balance.nodes
            planned = {node: gap for node, gap in planned.items() if gap > 0 or node not in nodes}
        totals = super().advance(commands, planned)
        shown = self._lacks if totals and self.interval == self.plant.step else self._lacks[-1:]
        self._shown_lacks = {n: sum(lacks[n] for lacks in shown) / len(shown) for n in shown[0]}
        return totals

    def _known_states(self) -> dict[str, State]:
        """`states` has only the trips that faults order, which the model must be told of."""
        readings = self._measured.readings
        out = (name for name, reading in readings.items() if reading.available is False)
        return self.states | {name: replace(self.states[name], available=False) for name in out}

    def _outlook_now(self) -> Snapshot:
        outlook = super()._outlook_now()
        series = dict(outlook.series)
        for name, surprise in self._surprises.items():
            profile = profile_of(self._layout.plant.components[name])
            assert profile is not None
            values = outlook.value(profile)
            series[profile_series(name)] = np.append(max(values[0] + surprise, 0.0), values[1:])
        return replace(outlook, series=series, states=self._known_states())

    def _follow(self, states: Mapping[str, State], commands: Mapping[str, Command]) -> StepBalance:
        step = super()._follow(states, commands)
        self._told = {n: self._order(step, n, commands[n]) for n in self._coverage.commanded}
        time = self._fine.start + step.t * self.sub_step
        series = self._series | dict(self._disturbed_series(step.t))
        self._measured = self._model.advance(self._begun, time, series, self._told)
        expected = {name: self._profile_now(name, step.t) for name in self._surprises}
        self._lacks.append(self._balance.enter(step, self._measured, self._told))
        if flow := self._signs.inverted(step, self._measured.readings):
            raise self._model.sign_error(*flow)
        self._surprises = {n: abs(step.actions[n].power) - power for n, power in expected.items()}
        return step

    def _profile_now(self, name: str, t: int) -> float:
        profile = profile_of(self._layout.plant.components[name])
        assert profile is not None
        return max(float(self._fine.value(profile)[t]), 0.0)

    def _order(self, step: StepBalance, name: str, command: Command) -> Command:
        """The setpoint as it came, since limits, ramps and minimum times are the model's affair."""
        state, action = step.states[name], step.actions[name]
        if not state.available:
            return Command(action.power, action.running, action.mode or None, action.flows)
        if name in step.held and state.hold:
            return self._told.get(name, state.hold.command)
        if not math.isfinite(command.power):
            command = replace(command, power=action.power)
        if action.running is None or command.running is not None:
            return command
        return replace(command, running=asks_to_run(command))

    def _disturbed_series(self, t: int) -> Iterator[tuple[str, float]]:
        for name in self._disturbances:
            if carrier := self._coverage.carrier(self.plant, name):
                yield carrier.series, (self._profile_now(name, t) - carrier.offset) / carrier.scale

    def _run_machine(self, step: StepBalance, name: str) -> None:
        if name not in self._coverage.played:
            super()._run_machine(step, name)
            return
        action, state = step.actions[name], step.states[name]
        self._draw(step, name, self._machines[name].fuel_for_start(action, step.snapshot, state))

    def _draw(self, step: StepBalance, name: str, fuel: list[tuple[str, float]]) -> None:
        """A flow that the model reports has its start's fuel in it."""
        reading = self._measured.readings.get(name)
        reported = (reading.flows or {}) if reading else {}
        super()._draw(step, name, [(node, power) for node, power in fuel if node not in reported])

    def _settle(self, step: StepBalance, planned: Mapping[str, float] | None) -> StepOutcome:
        return self._balance.settled(step, partial(super()._settle, step, planned))

    def _true_reading(self, time: int, name: str) -> Reading:
        """It has no flow that is only the data sheet's, and a load reads what it gets."""
        reading = super()._true_reading(time, name)
        if (measured := self._measured.readings.get(name)) is None:
            return reading
        flows = {n: f for n, f in (reading.flows or {}).items() if n in (measured.flows or ())}
        power = reading.power
        if power is not None and name in self._shown_lacks:
            power += self._shown_lacks[name]
        return replace(reading, power=power, flows=flows or None, available=measured.available)


def _initial_state(state: State, reading: Reading) -> State:
    if reading.level is not None:
        return replace(state, level=reading.level)
    if reading.running is None or reading.running == state.running:
        return state
    return replace(state, running=reading.running, duration=math.inf, power=None)
