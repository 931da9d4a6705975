"""A demand that the plant has to serve."""

from collections.abc import Iterator

from hubdispatch.models.checks import differs, flag, size_of
from hubdispatch.models.components.base import Estimates, Givens, ProfiledLoad, register
from hubdispatch.models.plan import Action, Trace
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.statement import Statement


@register("load")
class Load(ProfiledLoad):
    """flow = −demand. What cannot be served is booked at the node, not here."""

    takes_commands = False

    def formulate(self, model: Statement) -> None:
        demand = model.given("demand")
        model.flow(self.node, lambda t: -demand[t])

    def givens(
        self, snapshot: Snapshot, state: State, estimates: Estimates, expected: Array | None
    ) -> Givens:
        return {"demand": snapshot.value(self.demand_value)}

    def reach(self, node: str, snapshot: Snapshot, state: State) -> float:
        return size_of(snapshot.value(self.demand_value))

    def demand(self, node: str, snapshot: Snapshot, state: State) -> Array:
        return self._wanted(snapshot)

    def violations(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        wrong = differs(trace.power, -snapshot.value(self.demand_value))
        return flag(wrong, "differs from its demand", snapshot)

    def respond(self, command: Command, snapshot: Snapshot, t: int, state: State) -> Action:
        flow = -float(snapshot.value(self.demand_value)[t])
        return Action({self.node: flow}, flow)
