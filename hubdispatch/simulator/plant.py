"""A plant that follows commands as far as its true curves, limits and demands allow."""

from collections.abc import Mapping
from dataclasses import replace

from hubdispatch.controller.outcomes import StepOutcome
from hubdispatch.controller.rule_based.balancing import balance
from hubdispatch.controller.rule_based.controller import RuleBasedController
from hubdispatch.controller.rule_based.step_balance import Layout, StepBalance
from hubdispatch.errors import InputError
from hubdispatch.models.fields import choices_hint
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Snapshot, State


class SimulatedPlant:
    """`states` holds each component's state after the last step."""

    def __init__(self, plant: Plant, states: Mapping[str, State] | None = None) -> None:
        self.plant = plant
        self.states = plant.initial_states() | dict(states or {})
        self._layout = Layout(plant)
        self._commanded = {name for name, c in plant.components.items() if c.takes_commands}

    def step(
        self,
        snapshot: Snapshot,
        commands: Mapping[str, Command],
        planned: Mapping[str, float] | None = None,
    ) -> StepOutcome:
        """Run the first step of a snapshot of the true series; its states are ignored.

        A component without a command is run rule-based. `planned` is as in `balance`: commands
        alone cannot tell a shortfall that the plan chose from a wrong forecast.
        """
        snapshot = replace(snapshot, states=self.states)
        step = StepBalance(self._layout, snapshot, 0, self.states, commands)
        if not self._commanded <= commands.keys():
            RuleBasedController(self._layout, snapshot).decide(step, commands)
        outcome = balance(step, planned)
        self.states = step.next_states()
        return outcome

    def set_available(self, name: str, available: bool) -> None:
        """Trip a component, or return it to service."""
        if name not in self.states:
            raise InputError(f"unknown component {name!r}; {choices_hint(name, self.states)}")
        self.states = self.states | {name: replace(self.states[name], available=available)}
