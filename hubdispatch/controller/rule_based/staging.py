"""Which machines a competent operator runs: a start or a stop has to pay for itself.

It reviews a step that the merit order has decided. Stores and flexible loads stay as they are, so
no energy is shifted in time.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice, product

from hubdispatch.controller.rule_based.loading import Loading, Saved
from hubdispatch.controller.rule_based.merit import Merit
from hubdispatch.controller.rule_based.needs import Needs
from hubdispatch.controller.rule_based.step_balance import StepBalance
from hubdispatch.models.estimates import Network
from hubdispatch.models.snapshot import Command
from hubdispatch.models.times import HOUR

_LOOKS = (1, 2, 3, 4, 6, 8, 11, 15)  # hours ahead at which two line-ups are compared
_LONGEST = 24 * HOUR  # that a gain is taken to last
_MOST_MACHINES = 12  # of a larger plant, only the dearest and the cheapest are reviewed
_MOST_SWAPS = 6
_FINALISTS = 3
_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class _LineUp:
    running: frozenset[str]  # of the staged machines
    saved: Saved
    cost: float  # of the step
    switching: float  # of getting there from the last step


class Staging:
    def __init__(self, step: StepBalance, merit: Merit, all_needs: Mapping[Network, Needs]) -> None:
        self._step, self._merit, self._all_needs = step, merit, all_needs
        machines = step.plant.machines
        free = [n for n in machines if n not in step.held and not machines[n].start_delay]
        self._free = [name for name in free if step.states[name].available]
        self._staged = {name for name in self._free if machines[name].is_sticky}
        self._before = frozenset(name for name in self._staged if step.states[name].running)
        self._reviewed = self._nearest_the_margin()
        self._now = self._loading(step)
        self._later: dict[tuple[frozenset[str], int], float] = {}

    def review(self) -> None:
        by_merit, as_before = self._line_up(self._now.costs.total()), self._as_before()
        if as_before.running == by_merit.running:
            best = self._improved(min(by_merit, as_before, key=self._rank))
        else:
            best, other = self._improved(by_merit), self._improved(as_before)
            best = other if self._beats(other, best) else best
        best = by_merit if math.isinf(best.cost) else best
        tried = {by_merit.running, as_before.running}
        for _ in range(_ROUNDS):
            options = [each for each in self._neighbours(best.running) if each not in tried]
            tried.update(options)
            rough = sorted((self._switched(best, each) for each in options), key=self._rank)
            finalists = sorted(map(self._improved, rough[:_FINALISTS]), key=self._rank)
            if (better := next((o for o in finalists if self._beats(o, best)), None)) is None:
                break
            best = better
        self._now.restore(best.saved)

    def _as_before(self) -> _LineUp:
        """The last step's machines at their last powers, as far as the load allows."""
        step = self._step
        for name in self._free:
            state = step.states[name]
            step.set(name, step.response(name, state.power or 0.0, bool(state.running)))
        self._now.close_gaps()
        return self._line_up(self._now.costs.total() if self._now.is_sound() else math.inf)

    def _loading(self, step: StepBalance, stores: Collection[str] = ()) -> Loading:
        return Loading(step, self._merit, self._all_needs, self._free, self._staged, stores)

    def _nearest_the_margin(self) -> list[str]:
        """The idle machines from the cheapest on, and the running ones from the dearest on."""
        step = self._step

        def price(name: str) -> float:
            nodes = step.plant.machines[name].outputs
            prices = (self._merit.price(step, name, node) for node in nodes)
            return min((each for each in prices if each is not None), default=0.0)

        # A trial takes the longer, the more links it has to cross.
        most = max(_MOST_MACHINES - len(step.layout.links) // 4, 4)
        by_price, half = sorted(self._free, key=price), most // 2
        idle = [name for name in by_price if not step.actions[name].running]
        running = [name for name in reversed(by_price) if step.actions[name].running]
        running = running[: max(half, most - len(idle))]
        return running + idle[: most - len(running)]

    def _neighbours(self, running: frozenset[str]) -> Iterator[frozenset[str]]:
        """One machine more or less, and one in the place of another."""
        step, machines = self._step, self._step.plant.machines
        movable = [
            name
            for name in self._reviewed
            if name in self._staged
            if not ((unit := step.plant.with_curves(name)) and unit.max_starts_per_day)
            if step.response(name, 0.0, name not in running).running != (name in running)
        ]
        changes = [{name} for name in movable]
        pairs = (
            {on, off}
            for on, off in product(movable, movable)
            if on in running and off not in running
            if machines[on].outputs.keys() & machines[off].outputs.keys()
        )
        return (running ^ change for change in (*changes, *islice(pairs, _MOST_SWAPS)))

    def _switched(self, base: _LineUp, running: frozenset[str]) -> _LineUp:
        step = self._step
        self._now.restore(base.saved)
        for name in running ^ base.running:
            step.set(name, step.response(name, 0.0, name in running))
        self._now.close_gaps()
        stood_in = (n for n in self._reviewed if n not in self._staged)
        raised = [n for n in stood_in if step.actions[n].power > base.saved[0][n].power]
        return self._line_up(
            self._now.improve([*sorted(running - base.running), *raised], passes=1)
        )

    def _improved(self, rough: _LineUp) -> _LineUp:
        self._now.restore(rough.saved)
        cost = self._now.improve(self._reviewed)
        return self._line_up(cost if self._now.is_sound() else math.inf)

    def _line_up(self, cost: float) -> _LineUp:
        """A stop bears the cost of the start that will follow it."""
        step = self._step
        running = frozenset(name for name in self._staged if step.actions[name].running)
        changed = sorted(running ^ self._before)
        switching = sum(self._now.costs.switching(name, step.actions[name]) for name in changed)
        switching += sum(self._start_cost(name) for name in changed if name not in running)
        return _LineUp(running, self._now.save(), cost, switching)

    def _start_cost(self, name: str) -> float:
        offers = (self._merit.offer(name, node) for node in self._step.plant.machines[name].outputs)
        return max((offer.start_cost for offer in offers if offer), default=0.0)

    def _rank(self, option: _LineUp) -> float:
        return option.cost + option.switching * self._step.snapshot.step / (_LONGEST / 3)

    def _beats(self, option: _LineUp, best: _LineUp) -> bool:
        """The one that asks for more switching has to show that it pays."""
        if math.isinf(option.cost) or math.isinf(best.cost):
            return option.cost < best.cost
        efforts = [(each.switching, len(each.running ^ self._before)) for each in (option, best)]
        return (
            self._pays(option, best) if efforts[0] >= efforts[1] else not self._pays(best, option)
        )

    def _pays(self, change: _LineUp, other: _LineUp) -> bool:
        """Whether its gain covers its switching before it ends, and through the minimum times."""
        step, snapshot = self._step, self._step.snapshot
        gain, owed = other.cost - change.cost, change.switching - other.switching
        changed = change.running ^ other.running
        # With start fuel or ramps, the first step says nothing of the later ones.
        settles = any((unit := step.plant.with_curves(n)) and unit.counts_starts for n in changed)
        if not changed or (gain <= self._now.least_gain and not settles):
            return gain > self._now.least_gain
        machines = ((n, step.plant.machines[n]) for n in changed)
        bound = max(m.least_run if n in change.running else m.min_down for n, m in machines)
        looks = sorted({1, *(-(-hours * HOUR // snapshot.step) for hours in _LOOKS)})
        last = 0
        for ahead in (each for each in looks if step.t + each < snapshot.steps):
            owed, last = owed - gain * (ahead - last), ahead
            is_free = ahead * snapshot.step >= bound
            if is_free and owed < 0:
                return True
            can_wait = ahead == 1 and gain <= 0
            gain = self._cost_at(other, ahead) - self._cost_at(change, ahead)
            if (is_free or can_wait) and not gain > 0:
                return False
        return owed < gain * max(_LONGEST // snapshot.step - last, 1)

    def _cost_at(self, line_up: _LineUp, ahead: int) -> float:
        """Of the same machines on a later step's forecast, with stores as now where that fits."""
        if (key := (line_up.running, ahead)) not in self._later:
            step, actions = self._step, line_up.saved[0]
            states, commands = dict(step.states), {}
            for name, action in actions.items():
                component = step.plant.components[name]
                if component.switching:  # settled: past its ramps and minimum times
                    state = replace(states[name], running=action.running)
                    states[name] = replace(state, duration=math.inf, power=None)
                    commands[name] = component.adjusted(action, action.power, action.running)
                elif component.store or component.supply:
                    commands[name] = Command(action.power if component.store else math.inf)
            later = StepBalance(step.layout, step.snapshot, step.t + ahead, states, commands)
            loading = self._loading(later, stores := step.plant.stores)
            loading.close_gaps()
            cost, price = loading.improve(self._reviewed, passes=1), self._merit.estimates.price
            drawn = (later.actions[n].power * price(s.node)[later.t] for n, s in stores.items())
            self._later[key] = cost + step.snapshot.hours * sum(drawn)
        return self._later[key]
