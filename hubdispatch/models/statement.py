"""The vocabulary in which a component states its part of the Pyomo model."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from hubdispatch.models.fields import Varying
from hubdispatch.models.problem import Resort

Rule = Callable[[int], Any]  # from a step to a Pyomo expression
# The variables that a component or a node shares with plant rules and studies.
Part = Literal[
    "on",  # 1 while it runs
    "starved",  # 1 while it is off, though it must run
    "content",  # a store's level, within its band
    "floor",  # a given: the lower edge of that band, if it moves
    "kept",  # the slices of the last level that have a worth after the horizon
    "used",  # of a supply
    "bought",
    "most_bought",  # a given
    "sold",
    "bought_agreed",  # within a position; `bought` and `sold` then lie beyond it
    "sold_agreed",
    "peak",  # of its period so far, above what is paid for
    "unserved",
    "dumped",
]


@dataclass(frozen=True)
class Disjunction:
    """In each step, only the variables of one cell may be above zero."""

    variables: Sequence[Any]
    cells: tuple[tuple[int, ...], ...]
    are_weights: bool


@dataclass(frozen=True)
class Switch:
    """A unit that is on or off. All but its variables only guide `auto`."""

    on: Any
    weights: Sequence[Any]
    cycle_cost: float  # of a start and a stop
    shortest_run: tuple[int, int]  # the fewest steps off, and on
    delay: float = 0.0  # steps from a start until there is output


@dataclass(frozen=True)
class OutputLimit:
    """now × the change of a machine's rated output + before × that a step earlier ≤ room"""

    now: int
    before: int
    room: Rule
    steps: Sequence[int]


class Statement:
    """One Pyomo block. All in it is indexed by step, so a solution can be shifted in time.

    What changes between cycles is a *given*: a mutable parameter. Bounds, coefficients and
    costs may be affine in the givens, which lets the compiled model be refreshed by a product
    of a sparse matrix and a vector.
    """

    def __init__(
        self, block: Any, steps: int, hours: float, penalty: Any, *, learns: bool = False
    ) -> None:
        import pyomo.core  # slow to import, and checking or simulating a plant needs none of it

        self._pyo, self.block = pyomo.core, block
        self.steps = range(steps)
        self.last = steps - 1
        self.hours = hours
        self.learns = learns  # what can be learnt from meters is a given, and not a constant
        self._penalty = penalty
        self.givens: dict[str, Any] = {}
        self.flows: dict[str, list[Any]] = {}
        self.reports: dict[str, list[Any]] = {}
        self.costs: list[Any] = []
        self.disjunctions: list[Disjunction] = []
        self.switches: list[Switch] = []
        self.resorts: list[tuple[Any, Resort]] = []
        self.shared: dict[Part, Any] = {}
        self.output_limits: list[OutputLimit] = []  # of a machine, for a reserve to keep
        self.weights: list[dict[int, Any]] = []  # of each characteristic, by operating point
        self.summed: Sequence[Any] = ()  # the weights whose sum a row holds
        self.carries: dict[str, Any] = {}  # givens, each with the variable that it continues
        self.continued: str | None = None  # the given whose worth after the horizon it asks for
        self.receding: list[str] = []  # givens that are zero outside a receding horizon
        self.unknown_past: list[Any] = []  # givens that are 1 where the first states are made up
        self.limits: dict[str, float | Varying | None] = {}  # givens, each with its rating
        self.rows_for: list[tuple[str, Any]] = []  # a plant rule's rows on one component's ratings

    def given(self, name: str, *, receding: bool = False) -> Any:
        """A parameter with one value a step."""
        return self._add_given(name, receding, self.steps)

    def given_once(self, name: str, *, receding: bool = False) -> Any:
        """A parameter with one value a cycle."""
        return self._add_given(name, receding)

    def carried(self, name: str, variable: Any) -> Any:
        """A given: the value that a variable had before the first step."""
        self.carries[name] = variable
        return self.given_once(name)

    def limit(self, name: str, rating: float | Varying | None, *, varies: bool = False) -> Any:
        """A given that holds a power limit or, without a rating, a stand-in for "unlimited"."""
        self.limits[name] = rating
        varies = varies or isinstance(rating, Varying)
        return self.given(name) if varies else self.given_once(name)

    def _add_given(self, name: str, receding: bool, *index: range) -> Any:
        parameter = self.givens[name] = self._pyo.Param(*index, mutable=True, initialize=0.0)
        self.block.add_component(f"given_{name}", parameter)
        if receding:
            self.receding.append(name)
        return parameter

    def variable(
        self,
        name: str,
        lower: Any = 0.0,
        upper: Any = math.inf,
        *,
        binary: bool = False,
        part: Part | None = None,
        steps: Iterable[int] | None = None,
    ) -> Any:
        """A variable in each step. A bound is a number, a given, or a rule."""
        variable = self._pyo.Var(
            self.steps if steps is None else steps,
            domain=self._pyo.Integers if binary else self._pyo.Reals,
            bounds=lambda _, t: (self.in_step(lower, t), self.in_step(upper, t)),
        )
        if binary and upper is math.inf:
            variable.setub(1)
        self.block.add_component(f"variable_{name}", variable)
        if part:
            self.shared[part] = variable
        return variable

    def summands(self, part: Part) -> list[Any]:
        """The variables that add up to a part."""
        return [v for name, v in self.shared.items() if name in (part, f"{part}_agreed")]

    def total(self, part: Part) -> list[Any]:
        """A part in each step. For `bought` and `sold`, that is the whole metered flow."""
        first, *others = self.summands(part)
        return [sum((other[t] for other in others), first[t]) for t in self.steps]

    def in_step(self, bound: Any, t: int) -> Any:
        """A number, a given of either kind, or a rule, in one step."""
        if isinstance(bound, self._pyo.Param):
            return bound[t] if bound.is_indexed() else bound
        return bound if isinstance(bound, int | float) else bound(t)

    def last_resort(
        self,
        name: str,
        resort: Resort,
        energy: float,
        upper: Any = math.inf,
        *,
        steps: Iterable[int] | None = None,
    ) -> Any:
        """A variable that keeps the model solvable. One unit of it weighs as much as `energy`."""
        variable = self.variable(name, upper=upper, steps=steps)
        self.resorts.append((variable, resort))
        self.costs += [resort.weight * energy * self._penalty * v for v in variable.values()]
        return variable

    def require(self, name: str, rule: Rule, *, steps: Iterable[int] | None = None) -> Any:
        index = self.steps if steps is None else steps
        constraint = self._pyo.Constraint(index, rule=lambda _, t: rule(t))
        self.block.add_component(f"rule_{name}", constraint)
        return constraint

    def running_sum(self, name: str, added: Rule, upper: Any, lower: Any = 0.0) -> Any:
        """total[t] = total[t−1] × goes_on[t] + added(t), with givens from `sum_givens`."""
        total = self.variable(name, lower, upper)
        goes_on, so_far = self.given(f"{name}_goes_on"), self.given_once(f"{name}_so_far")
        self.require(
            name, lambda t: total[t] == (goes_on[t] * total[t - 1] if t else so_far) + added(t)
        )
        return total

    def cost(self, rule: Rule, *, steps: Iterable[int] | None = None) -> None:
        """Add to the objective."""
        self.costs += [rule(t) for t in (self.steps if steps is None else steps)]

    def flow(self, node: str, rule: Rule) -> None:
        """The mean power into a node."""
        self.flows[node] = [rule(t) for t in self.steps]

    def report(self, name: str, rule: Rule) -> None:
        """Put `running`, `level` or a detail into the component's trace."""
        self.reports[name] = [rule(t) for t in self.steps]

    def sum_weights(self, weights: Sequence[Any], total: Rule) -> None:
        self.require("weights", lambda t: sum(weight[t] for weight in weights) == total(t))
        self.summed = weights

    def switch(self, switch: Switch, producing: Rule) -> None:
        """Σ weights = producing, which is `on` but for the whole steps of a start delay."""
        self.sum_weights(switch.weights, producing)
        self.switches.append(switch)

    def exclusive(self, first: Any, second: Any) -> None:
        """At most one of two variables, both with finite upper bounds, is above zero."""
        self.disjunctions.append(Disjunction((first, second), ((0,), (1,)), are_weights=False))

    def one_cell(self, weights: Sequence[Any], cells: Iterable[Iterable[int]]) -> None:
        """Weights, which sum to 0 or 1, lie on the corners of one cell: a segment or a facet."""
        corners = tuple(tuple(cell) for cell in cells)
        if len(corners) > 1:
            self.disjunctions.append(Disjunction(weights, corners, are_weights=True))
