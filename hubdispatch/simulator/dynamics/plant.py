"""The true plant, one sub-step at a time."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.controller.outcomes import StepOutcome
from hubdispatch.controller.rule_based.balancing import balance
from hubdispatch.controller.rule_based.controller import RuleBasedController
from hubdispatch.controller.rule_based.step_balance import Layout, StepBalance
from hubdispatch.models.components.departures import profile_of
from hubdispatch.models.plan import Action
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.simulator.dynamics.disturbances import Disturbance, random_stream
from hubdispatch.simulator.dynamics.machines import MachineDynamics, lag_share
from hubdispatch.simulator.dynamics.meters import Meter
from hubdispatch.simulator.dynamics.mismatch import MeterError, Mismatch, reporting_interval
from hubdispatch.simulator.dynamics.physics import Physics
from hubdispatch.simulator.dynamics.totals import StepTotals, total
from hubdispatch.simulator.dynamics.true_plant import profile_series, true_plant, with_true_profiles


class DynamicPlant:
    """A `SubStepPlant`: the plant file's own, as a mismatch file changes it."""

    def __init__(self, plant: Plant, mismatch: Mismatch, *, limited_grids: bool = True) -> None:
        self.plant, self.states = plant, plant.initial_states()
        self.sub_step, self.interval = mismatch.sub_step_for(plant), reporting_interval(plant)
        self._local_control = mismatch.local_control
        self._layout = Layout(true_plant(plant, mismatch, limited_grids and self._local_control))
        self._rules_layout = Layout(with_true_profiles(plant, mismatch.disturbed))
        self._physics = Physics(plant, self._layout)
        self._commanded = {name for name, c in plant.components.items() if c.takes_commands}
        self._machines: dict[str, MachineDynamics] = {}
        self._lags: dict[str, float] = {}  # of the others, as in `lag_share`
        self._disturbances: dict[str, Disturbance] = {}
        self._meters: dict[str, Meter] = {}
        for name in plant.components:
            self._equip(name, mismatch)
        self._outcomes: list[StepOutcome] = []  # of this step so far
        self._start_fuel: list[tuple[str, str, float]] = []  # machine, node and power
        self._by_rules: dict[str, Command] = {}
        self._shown: Mapping[str, Action] = {}  # what the meters see
        self._readings: tuple[int, dict[str, Reading]] | None = None

    def _equip(self, name: str, mismatch: Mismatch) -> None:
        departure, seed, sub_step = mismatch.of(name), mismatch.seed, self.sub_step
        if machine := self.plant.components[name].switching:
            delay = machine.start_delay if departure.start_delay is None else departure.start_delay
            true, random = self._layout.plant.components[name], random_stream(seed, name, "starts")
            self._machines[name] = MachineDynamics(
                true, departure, delay, sub_step, self.plant.step, random
            )
        elif departure.lag:
            self._lags[name] = lag_share(departure.lag, sub_step)
        if departure.moves_profile:
            self._disturbances[name] = Disturbance(name, departure, seed, sub_step)
        if departure.meter != MeterError():
            self._meters[name] = Meter(departure.meter, random_stream(seed, name, "meter"))

    @property
    def outcome(self) -> StepOutcome:
        return self._outcomes[-1]

    def begin(self, outlook: Snapshot) -> None:
        count = outlook.step // self.sub_step
        fine = {name: np.full(count, values[0]) for name, values in outlook.series.items()}
        ahead = dict(outlook.series)
        for name, disturbance in self._disturbances.items():
            profile = profile_of(self.plant.components[name])
            assert profile is not None
            planned = outlook.value(profile)
            fine[profile_series(name)] = disturbance.draw(float(planned[0]), count)
            ahead[profile_series(name)] = planned * disturbance.factor
        self._outlook = replace(outlook, series=ahead)
        self._fine = Snapshot(
            outlook.start, self.sub_step, count, outlook.timezone, fine, self.states
        )
        self._outcomes, self._by_rules = [], {}

    def advance(
        self, commands: Mapping[str, Command], planned: Mapping[str, float] | None = None
    ) -> StepTotals | None:
        if not self._commanded <= commands.keys():
            commands = {**self._rule_based(commands), **commands}
        states = self.states
        if locked := [name for name, machine in self._machines.items() if machine.is_locked_out]:
            states = states | {name: replace(states[name], available=False) for name in locked}
        step = self._follow(states, commands)
        targets = dict(step.actions)
        self._respond_in_time(step)
        responses = dict(step.actions)
        outcome = self._settle(step, planned)
        self._move_on(step, targets, responses)
        self._outcomes.append(outcome)
        self._shown = outcome.actions
        return self._finish() if len(self._outcomes) == self._fine.steps else None

    def _follow(self, states: Mapping[str, State], commands: Mapping[str, Command]) -> StepBalance:
        """What each component would do at once."""
        return StepBalance(self._layout, self._fine, len(self._outcomes), states, commands)

    def _outlook_now(self) -> Snapshot:
        """The step's outlook, with the states, the loads and the sun of the moment."""
        series = dict(self._outlook.series)
        for key in map(profile_series, self._disturbances):
            series[key] = np.append(self._fine.series[key][len(self._outcomes)], series[key][1:])
        return replace(self._outlook, series=series, states=self.states)

    def _rule_based(self, commands: Mapping[str, Command]) -> dict[str, Command]:
        """The rules decide for the rest of a step."""
        if self._commanded <= {*commands, *self._by_rules}:
            return self._by_rules
        outlook = self._outlook_now()
        step = StepBalance(self._rules_layout, outlook, 0, outlook.states, commands)
        RuleBasedController(self._rules_layout, outlook).decide(step, commands)
        for name in self._commanded - commands.keys():
            action = step.actions[name]
            flows = {node: action.flows[node] for node in action.steered}
            self._by_rules[name] = Command(action.power, action.running, action.mode or None, flows)
        return self._by_rules

    def _respond_in_time(self, step: StepBalance) -> None:
        self._start_fuel = []
        for name, machine in self._machines.items():
            self._run_machine(step, name)
            self._draw(step, name, machine.fuel_for_earlier_starts())
        for name, share in self._lags.items():
            aim, before = step.actions[name].power, step.states[name].power or 0.0
            if abs(aim - before) > 1e-9:
                step.set(name, step.response(name, before + share * (aim - before)))

    def _run_machine(self, step: StepBalance, name: str) -> None:
        machine, target, state = self._machines[name], step.actions[name], step.states[name]
        if (response := machine.response(target, step.snapshot, state)) is not target:
            step.set(name, response)
        fuel = machine.fuel_for_start(target, step.snapshot, state)
        self._draw(step, name, fuel)
        if fuel or machine.dead_share(target, state):
            step.held.add(name)

    def _draw(self, step: StepBalance, name: str, fuel: list[tuple[str, float]]) -> None:
        """It stays out of the machine's action until all is settled, so that no move drops it."""
        for node, power in fuel:
            step.net[node] -= power
            self._start_fuel.append((name, node, power))

    def _settle(self, step: StepBalance, planned: Mapping[str, float] | None) -> StepOutcome:
        self._physics.fill_passive_stores(step)
        if not self._local_control:
            return self._with_start_fuel(self._physics.settle(step))
        while True:  # a machine that local control starts has its start to go through, too
            was_on = {name for name in self._machines if step.actions[name].running}
            outcome = balance(step, planned)
            started = [n for n in self._machines if step.actions[n].running and n not in was_on]
            if not started:
                return self._with_start_fuel(outcome)
            for name in started:
                self._run_machine(step, name)
                step.held.add(name)

    def _with_start_fuel(self, outcome: StepOutcome) -> StepOutcome:
        for name, node, power in self._start_fuel:
            action = outcome.actions[name]
            action = replace(action, flows={**action.flows, node: action.flows[node] - power})
            outcome = replace(outcome, actions={**outcome.actions, name: action})
        return outcome

    def _move_on(
        self, step: StepBalance, targets: Mapping[str, Action], responses: Mapping[str, Action]
    ) -> None:
        states = dict(self.states)
        for name, component in step.plant.components.items():
            action, state = step.actions[name], states[name]
            if component.tariff:  # its peak and its CO2 are counted by the step
                continue
            if name not in self._commanded and not (state.memory or component.store):
                continue  # it has nothing to carry
            if machine := self._machines.get(name):
                is_starting = machine.dead_share(action, state) == 1
                machine.advance(action, self._fine, state)
                if action is responses[name] and not is_starting:
                    action = targets[name]  # its ramps limit the target, and the lag follows that
            states[name] = component.advance(action, self._fine, step.t, state)
        self.states = states

    def _finish(self) -> StepTotals:
        totals = total(self.plant, self._layout.plant, self._fine, self._outcomes)
        for name in totals.grids:
            grid, action = self.plant.components[name], totals.outcome.actions[name]
            self.states[name] = grid.advance(action, self._outlook, 0, self.states[name])
        if self.interval == self.plant.step:
            self._shown = totals.outcome.actions
        return totals

    def readings(self, time: int) -> dict[str, Reading]:
        if self._readings is None or self._readings[0] != time:
            readings = {}
            for name in self.states:
                true = self._true_reading(time, name)
                if reading := self._meters[name].read(true) if name in self._meters else true:
                    readings[name] = reading
            self._readings = time, readings
        return self._readings[1]

    def _true_reading(self, time: int, name: str) -> Reading:
        state, action = self.states[name], self._shown.get(name)
        if action is None:
            return Reading(time, state.level, state.running, state.power)
        flows = None
        if action.running is not None:
            # `power` is the first flow, but for a machine with modes that of the mode's output.
            own = next((n for n, flow in action.flows.items() if flow == action.power), None)
            flows = {node: flow + 0.0 for node, flow in action.flows.items() if node != own} or None
        return Reading(time, state.level, state.running, action.power + 0.0, flows=flows)
