"""What a machine takes and gives at its operating points, and how the weather changes that."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from hubdispatch.models.checks import tolerance
from hubdispatch.models.components.base import Estimates, Offer
from hubdispatch.models.fields import Amount, NodeName, Spec, Value
from hubdispatch.models.learnt import AS_RATED, LearntFactors
from hubdispatch.models.plan import Trace
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.statement import Rule, Statement
from hubdispatch.models.values import checked

Points = Annotated[tuple[Amount, ...], Field(min_length=1, max_length=100)]
Factor = Annotated[
    Value, checked(lambda x: 0 <= x <= 5, "is no factor from 0 to 5; write 0.85 for 85 %")
]
_LEAST_FACTOR = 0.01  # below it, a machine cannot run


class Characteristic(Spec):
    """Rated operating points. In each step,

    outputs = rated outputs × capacity_factor
    inputs  = rated inputs × capacity_factor / efficiency_factor

    What has been learnt of the machine multiplies both factors.
    """

    inputs: dict[NodeName, Points] = Field(default_factory=dict)
    outputs: dict[NodeName, Points] = Field(min_length=1)
    cost: Value = 0.0  # per energy of the first output
    capacity_factor: Factor = 1.0
    efficiency_factor: Factor = 1.0

    # The flow into these nodes gains (+1) or loses (−1) what the weather adds to the first input.
    # A preset sets it, to keep the energy balance of a heat pump or a chiller.
    far_side: ClassVar[Mapping[str, float]] = {}

    @cached_property
    def points(self) -> dict[str, Array]:
        """Each node's rated flow at each point; inputs are negative."""
        return self._all_points()

    def _all_points(self) -> dict[str, Array]:
        flows = {node: np.array(points) for node, points in self.outputs.items()}
        return flows | {node: 0.0 - np.array(points) for node, points in self.inputs.items()}

    @property
    @abstractmethod
    def cells(self) -> Sequence[Sequence[int]]:
        """The sets of points between which the machine may run."""

    @property
    @abstractmethod
    def can_idle(self) -> bool:
        """Whether it modulates down to no flow at all."""

    @abstractmethod
    def off_curve(self, flows: Mapping[str, Array]) -> Mask:
        """The steps in which rated flows are none that the running machine can have."""

    @abstractmethod
    def at(self, output: float, others: Mapping[str, float]) -> dict[str, float]:
        """The rated flows at a first output within `span`, as near to `others` as they can be."""

    @abstractmethod
    def directions(self, node: str) -> Array:
        """Cell × point: changes of the weights that vary the flow at a node, and no other control.

        It has no rows if that flow cannot be chosen.
        """

    @abstractmethod
    def ends(self, node: str, rated: Mapping[str, Array]) -> list[dict[str, Array]]:
        """For each of some rated flows, those at both ends of the way along `directions`."""

    @cached_property
    def first(self) -> str:
        return next(iter(self.outputs))

    @cached_property
    def span(self) -> tuple[float, float]:
        """Of the rated first output."""
        return min(self.outputs[self.first]), max(self.outputs[self.first])

    @cached_property
    def follows_weather(self) -> bool:
        return self.capacity_factor != 1 or self.efficiency_factor != 1

    @cached_property
    def learnt(self) -> LearntFactors:
        return AS_RATED

    @cached_property
    def is_scaled(self) -> bool:
        """Whether its flows may differ from the rated ones."""
        return self.follows_weather

    def scaled_by(self, learnt: LearntFactors) -> Self:
        return self.told(learnt=learnt, is_scaled=True, points=self.points)

    def factors(self, snapshot: Snapshot) -> tuple[Array, Array]:
        """What multiplies the outputs, and the inputs."""
        efficiency = snapshot.value(self.efficiency_factor)
        capacity = snapshot.value(self.capacity_factor)
        capacity = capacity * (np.minimum(capacity, efficiency) >= _LEAST_FACTOR)
        intake = capacity / np.maximum(efficiency, _LEAST_FACTOR)
        if (learnt := self.learnt) is AS_RATED:
            return capacity, intake
        return capacity * learnt.capacity, intake * (learnt.capacity / learnt.efficiency)

    # The optimiser's view

    def flow_rules(self, model: Statement, key: str, weights: Mapping[int, Any]) -> dict[str, Rule]:
        """flow[node] = Σ weight[p] × point[node][p]; the factors change only the coefficients."""
        if not (self.follows_weather or model.learns):
            return {node: weighted(points, weights) for node, points in self.points.items()}
        capacity, intake = model.given(f"capacity{key}"), model.given(f"intake{key}")

        def rule(node: str) -> Rule:
            rated = weighted(self.points[node], weights)
            if node not in self.far_side:
                factor = capacity if node in self.outputs else intake
                return lambda t: factor[t] * rated(t)
            drive = weighted(-self.far_side[node] * self.points[next(iter(self.inputs))], weights)
            return lambda t: capacity[t] * rated(t) + (intake[t] - capacity[t]) * drive(t)

        return {node: rule(node) for node in self.points}

    def _fullest(self, node: str) -> int:
        """The point that counts as full load for a node."""
        return -1

    def spending(self, node: str, snapshot: Snapshot, estimates: Estimates) -> Array:
        """Money per hour at full load, for inputs and running, as if it had its rated capacity."""
        point = self._fullest(node)
        spending = snapshot.value(self.cost) * self.outputs[self.first][point]
        for source, points in self.inputs.items():
            price = estimates.price(source)
            if self.is_scaled and source not in self.far_side:
                efficiency = snapshot.value(self.efficiency_factor)
                price = price / np.where(efficiency < _LEAST_FACTOR, 1.0, efficiency)
                price = price / self.learnt.efficiency
            spending = spending + price * points[point]
        return spending

    def largest_flow(self, node: str, snapshot: Snapshot) -> float:
        rated = max(self.outputs.get(node) or self.inputs.get(node) or (0.0,))
        if not (self.is_scaled and rated):
            return rated
        if node in self.far_side:
            rated += max(next(iter(self.inputs.values())))
        return rated * float(np.max(self.factors(snapshot)))

    def full_load_offer(
        self, node: str, snapshot: Snapshot, estimates: Estimates, hourly: float, start: float
    ) -> Offer | None:
        """Outputs with a market earn its price; the others share what is left."""
        points = self.outputs.get(node)
        if not points or not points[point := self._fullest(node)]:
            return None
        spending, shared_by = self.spending(node, snapshot, estimates) + hourly, 0.0
        for other, other_points in self.outputs.items():
            price = None if other == node else estimates.traded_price(other)
            if price is not None:
                spending = spending - price * other_points[point]
            elif other == node or other not in self.far_side:
                shared_by += other_points[point]
        size = 1.0
        if self.is_scaled:
            size = max(float(self.factors(snapshot)[0].mean()), _LEAST_FACTOR)
        return Offer(spending / shared_by, size * points[point], size * min(points), start)

    # The verifier's view

    def as_rated(self, flows: Mapping[str, Array], snapshot: Snapshot) -> Mapping[str, Array]:
        """Flows with the weather and the wear taken out."""
        if not self.is_scaled:
            return flows
        capacity, intake = (np.where(f > 0, f, 1.0) for f in self.factors(snapshot))
        rated = {n: flows[n] / (capacity if n in self.outputs else intake) for n in self.points}
        for node, sign in self.far_side.items():
            extra = -rated[next(iter(self.inputs))] * (intake - capacity)
            rated[node] = (flows[node] - sign * extra) / capacity
        return rated

    def rated_along(self, trace: Trace, snapshot: Snapshot) -> dict[str, Array]:
        """On the curve, in each step in which it has output: so without the fuel of a start."""
        capacity = self.factors(snapshot)[0]
        output = trace.power / np.where(capacity > 0, capacity, 1.0)
        rated = self.as_rated(trace.flows, snapshot)
        steps = [
            self.at(float(each), {node: float(rated[node][t]) for node in trace.steered})
            for t, each in enumerate(output)
        ]
        return {node: np.array([flows[node] for flows in steps]) for node in self.points}

    def with_weather(self, rated: Mapping[str, Array], snapshot: Snapshot) -> dict[str, Array]:
        """The inverse of `as_rated`. The last axis is the step, or has one entry for all."""
        capacity, intake = self.factors(snapshot)
        flows = {n: flow * (intake if n in self.inputs else capacity) for n, flow in rated.items()}
        for node, sign in self.far_side.items():
            drive = rated[next(iter(self.inputs))]
            flows[node] = rated[node] * capacity + sign * drive * (capacity - intake)
        return flows

    # The plant's view

    def in_weather(self, rated: dict[str, float], snapshot: Snapshot, t: int) -> dict[str, float]:
        capacity, intake = (float(factor[t]) for factor in self.factors(snapshot))
        flows = {n: flow * (intake if n in self.inputs else capacity) for n, flow in rated.items()}
        for node, sign in self.far_side.items():
            drive = next(iter(self.inputs))
            flows[node] = rated[node] * capacity + sign * (rated[drive] * capacity - flows[drive])
        return flows


def weighted(points: Array, weights: Mapping[int, Any]) -> Rule:
    factors = points.tolist()
    return lambda t: sum(factors[p] * weight[t] for p, weight in weights.items() if factors[p])


def table_problems(inputs: Mapping[str, Points], outputs: Mapping[str, Points]) -> list[str]:
    problems = []
    counts = {name: len(points) for name, points in {**inputs, **outputs}.items()}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{name} has {count}" for name, count in counts.items())
        problems.append(f"every flow needs the same number of points, but {listed}")
    if both := sorted(inputs.keys() & outputs.keys()):
        problems.append(f"{both[0]} is both input and output; give only its net flow")
    return problems


class Curve(Characteristic):
    """One degree of freedom: the straight lines between neighbouring operating points."""

    @field_validator("outputs")
    @classmethod
    def _form_a_curve(cls, outputs: dict[str, Points], info: ValidationInfo) -> dict[str, Points]:
        node, first = next(iter(outputs.items()))
        problems = table_problems(info.data.get("inputs", {}), outputs)
        if first[-1] == 0 or any(np.diff(first) <= 0):
            problems.append(
                f"the first output ({node}) must rise strictly from point to point, but is "
                f"{', '.join(f'{point:g}' for point in first)}; list the points from minimum "
                "to full load"
            )
        if problems:
            raise ValueError("; and ".join(problems))
        return outputs

    @cached_property
    def points(self) -> dict[str, Array]:
        """Only those at which the curve bends."""
        flows = self._all_points()
        table = np.array(list(flows.values()))
        slopes = np.diff(table) / np.diff(table[0])
        bends = np.ones(table.shape[1], bool)
        bends[1:-1] = ~np.isclose(slopes[:, 1:], slopes[:, :-1], rtol=1e-10, atol=0).all(axis=0)
        return {node: points[bends] for node, points in flows.items()}

    @property
    def cells(self) -> Sequence[Sequence[int]]:
        return list(pairwise(range(len(self.points[self.first])))) or [(0,)]

    @property
    def can_idle(self) -> bool:
        return not any(points[0] for points in self.points.values())

    def off_curve(self, flows: Mapping[str, Array]) -> Mask:
        output, outputs = flows[self.first], self.outputs[self.first]
        off_curve = np.zeros(len(output), bool)
        for sign, table in ((1, self.outputs), (-1, self.inputs)):
            for node, points in table.items():
                on_curve = sign * np.interp(output, outputs, points)
                off_curve |= abs(flows[node] - on_curve) > tolerance(max(points))
        return off_curve

    def at(self, output: float, others: Mapping[str, float]) -> dict[str, float]:
        outputs = self.points[self.first]
        return {node: float(np.interp(output, outputs, f)) for node, f in self.points.items()}

    def rated_along(self, trace: Trace, snapshot: Snapshot) -> dict[str, Array]:
        capacity, outputs = self.factors(snapshot)[0], self.points[self.first]
        output = trace.power / np.where(capacity > 0, capacity, 1.0)
        return {node: np.interp(output, outputs, flows) for node, flows in self.points.items()}

    def directions(self, node: str) -> Array:
        changes = np.diff(np.eye(len(self.points[self.first])), axis=0)
        return changes if node in self.points else changes[:0]

    def ends(self, node: str, rated: Mapping[str, Array]) -> list[dict[str, Array]]:
        ones = np.ones_like(rated[node])
        return [{n: flows[end] * ones for n, flows in self.points.items()} for end in (0, -1)]
