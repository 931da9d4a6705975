"""What all yearly rules share: a sum over the year with a bound, and steering within a cycle."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from hubdispatch.models.checks import tolerance
from hubdispatch.models.components.base import Givens
from hubdispatch.models.equipment import Equipment
from hubdispatch.models.plan import Schedule
from hubdispatch.models.plant_rules import Parts, PlantRule
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import RulePrice, Snapshot, State
from hubdispatch.models.statement import Rule, Statement

Bound = Literal["at_most", "at_least"]
Totals = Mapping[str, float]  # a rule's meters, summed over the year so far

RESERVE = 0.03  # of all usage still to come: the year will not go quite as expected
SAFE_SHARE = 0.002  # of a limit, which steering keeps clear of to the end
_HIGHEST_PRICE = 10.0  # times the plant's dearest, and so far below what a shortfall costs
_SERVING_FIRST = 1e3  # times a rule's price: more than leaving demand unserved could save
_FAR = 1e3  # times a rule's swing: it stands in for "unlimited"
_UNSTEERED = RulePrice(until=0)


class YearlyRule(PlantRule):
    """usage = Σ weight × meter, and Σ usage ≤ allowed over each year.

    No single horizon can keep it. A cycle pays the `RulePrice` that its snapshot puts on usage.
    """

    name: ClassVar[str] = ""  # the plant sets it
    leeway: ClassVar[float] = 0.15  # of the usage to come, by which a plant may stray from its plan
    is_summed: ClassVar[bool] = True  # so a step that goes uncounted is missing from its figure

    @property
    def is_cap(self) -> bool:
        return False

    @property
    def bound(self) -> Bound:
        return "at_most" if self.is_cap else "at_least"

    @property
    def needs_running(self) -> bool:
        """Whether it counts on what a machine earns for it by running."""
        return not self.is_cap

    @abstractmethod
    def subjects(self, plant: Equipment) -> tuple[str, ...]:
        """The components whose flows it counts."""

    @abstractmethod
    def limit(self, plant: Equipment) -> float:
        """In the terms of `figure`."""

    @abstractmethod
    def measure(self, plant: Equipment) -> str:
        """The unit of `figure`; empty for a share."""

    def usage_measure(self, plant: Equipment) -> str:
        return self.measure(plant)

    # Plain arithmetic

    def has_initial(self, plant: Equipment) -> bool:
        """Whether the plant file gives the year's figures so far, even if as zeros."""
        return "initial" in self.model_fields_set

    @abstractmethod
    def initial_totals(self, plant: Equipment) -> Totals: ...

    @abstractmethod
    def meters(
        self, plant: Equipment, snapshot: Snapshot, schedule: Schedule
    ) -> Mapping[str, Array]:
        """What each step adds to the totals."""

    def counted(self, totals: Totals, meters: Mapping[str, Array]) -> Totals:
        return {key: totals[key] + float(added.sum()) for key, added in meters.items()}

    def seen_in(self, totals: Totals, states: Mapping[str, State]) -> Totals:
        """The totals, with whatever the plant's state knows better."""
        return totals

    def figure(self, totals: Totals) -> float | None:
        """None while there is nothing to judge."""
        (total,) = totals.values()
        return total

    def is_met(self, plant: Equipment, figure: float | None) -> bool:
        if figure is None:
            return True
        limit = self.limit(plant)
        return (figure - limit if self.is_cap else limit - figure) <= tolerance(limit)

    # The optimiser's view

    def weights(self, plant: Equipment) -> Mapping[str, float]:
        return dict.fromkeys(self.initial_totals(plant), 1.0 if self.is_cap else -1.0)

    def used(self, plant: Equipment, totals: Totals) -> float:
        return sum(weight * totals[key] for key, weight in self.weights(plant).items())

    def reserve(self, spent: Array, made_up: Array) -> Array:
        """The usage to hold back, while so much is still to be spent, and to be made up for."""
        return RESERVE * (spent + made_up)

    def allowed(self, plant: Equipment, reserve: Array) -> Array:
        """The usage to aim at for the whole year."""
        limit = self.limit(plant)
        return (limit if self.is_cap else -limit) - SAFE_SHARE * limit - reserve

    @abstractmethod
    def swing(self, plant: Equipment) -> float:
        """Roughly how much usage one hour's decisions can move."""

    @abstractmethod
    def energy(self, plant: Equipment, snapshot: Snapshot) -> float:
        """Roughly the energy that has to be made in another way to save one unit of usage."""

    def highest_price(self, plant: Equipment, snapshot: Snapshot) -> float:
        dearest = max(part.dearest_price(snapshot) for part in plant.components.values()) or 1.0
        return _HIGHEST_PRICE * dearest * self.energy(plant, snapshot)

    @abstractmethod
    def stated(self, model: Statement, plant: Equipment, parts: Parts) -> Mapping[str, Rule]:
        """The meters, in the terms of the components' statements."""

    def formulate(self, model: Statement, plant: Equipment, parts: Parts) -> None:
        meters, weights = self.stated(model, plant, parts), self.weights(plant)
        for key, meter in meters.items():
            model.report(key, meter)
        # A variable of its own, since flows hold givens already and cannot take a second.
        usage = model.variable("usage", lower=-_FAR * model.hours * self.swing(plant))
        model.require(
            "usage", lambda t: usage[t] >= sum(w * meters[k](t) for k, w in weights.items())
        )
        price, counts = model.given("price"), model.given("counts")
        model.cost(lambda t: price[t] * usage[t])

        def tier(name: str) -> None:
            # An excess in every step, so that an LP of a few steps has one to hand.
            over, surcharge = model.variable(name), model.given_once(f"{name}_surcharge")
            model.cost(lambda t: surcharge * over[t])
            total = sum(counts[t] * usage[t] - over[t] for t in model.steps)
            model.require(name, lambda _: total <= model.given_once(name), steps=[model.last])

        def serving_first(i: int, node: str) -> None:
            short, net = model.variable(f"short_{i}"), net_flow(plant, parts, node)
            model.require(f"short_{i}", lambda t: short[t] + net(t) >= 0)
            model.cost(lambda t: model.hours * shortfall * short[t])

        tier("budget")
        tier("most")
        shortfall = model.given_once("shortfall")
        for i, (name, node) in enumerate(plant.nodes.items()):
            if node.unserved_cost is not None:
                serving_first(i, name)

    def paying_steps(self, snapshot: Snapshot, counts: Array) -> Array:
        return counts

    def givens(self, plant: Equipment, snapshot: Snapshot) -> Givens:
        terms = snapshot.steering.get(self.name, _UNSTEERED)
        highest = self.highest_price(plant, snapshot)
        counts = (snapshot.times < terms.until).astype(float)
        far = _FAR * self.swing(plant) * snapshot.hours * snapshot.steps
        return {
            "price": min(terms.price, highest) * self.paying_steps(snapshot, counts),
            "counts": counts,
            "budget": min(terms.budget, far),
            "budget_surcharge": min(terms.surcharge, highest),
            "most": min(terms.most, far),
            "most_surcharge": highest * (terms.most < far),
            "shortfall": _SERVING_FIRST * highest / self.energy(plant, snapshot) * counts[0],
        }


def net_flow(plant: Equipment, parts: Parts, node: str) -> Rule:
    """dumped − unserved"""
    flows: list[Any] = [parts[name].flows[node] for name in plant.attached[node]]
    return lambda t: sum(flow[t] for flow in flows)


def figure_in_words(figure: float | None, measure: str) -> str:
    if figure is None:
        return "none"
    if not measure:
        return f"{100 * figure:.2f} %"
    return f"{np.round(figure, 2) + 0.0:,.{0 if abs(figure) >= 1000 else 1}f} {measure}"
