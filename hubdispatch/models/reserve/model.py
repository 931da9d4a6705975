"""The optimiser's view of a plant's reserves: the size of each move, in each step.

    Σ delivering moves + short = the amount
    Σ effect × move ≤ Σ balancing moves            for each rule, node and sign
    Σ effect × move ≤ the room beside the plan     for each component, over all rules
    Σ hours × move ≤ a store's room                over each span of `duration`

So all rules may be called at once, and each in any part. With no move, every plan keeps the rows.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np

from hubdispatch.models.capabilities import Store
from hubdispatch.models.components.base import Givens
from hubdispatch.models.components.converter import Unit
from hubdispatch.models.components.rate_curve import lines, per_capacity
from hubdispatch.models.equipment import Equipment
from hubdispatch.models.plan import Holding
from hubdispatch.models.plant_rules import Parts
from hubdispatch.models.problem import Resort
from hubdispatch.models.reserve.moves import DUMP, Effects, Move, Moves, Side
from hubdispatch.models.reserve.rule import Reserve
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.statement import OutputLimit, Rule, Statement
from hubdispatch.models.times import HOUR

_BASELINE_WEIGHT = 3.0  # of a lack: to leave the baseline undoes an activation under way


class _Cycle:
    """What the givens are worked out from."""

    def __init__(self, moves: Moves, snapshot: Snapshot) -> None:
        self.snapshot, rules = snapshot, moves.rules.items()
        self.effects: Mapping[Move, Effects] = moves.effects(snapshot)
        self.amounts = {name: rule.amounts(name, snapshot) for name, rule in rules}
        self.lasting = {name: rule.lasting(name, snapshot) for name, rule in rules}
        self.largest: dict[Move, Array] = {}
        for move in moves.all:
            most = self.amounts[move.rule][1]
            if not move.delivers:
                side = move.node, -move.sign
                causes = moves.causes(move.rule, side)
                most = 0.0 * most + sum(
                    self.effects[m].towards(side) * self.largest[m] for m in causes
                )
            self.largest[move] = most * self.effects[move].is_free


class ReserveModel:
    """`nodes` and `parts` are the statements of the plant's nodes and components."""

    def __init__(self, model: Statement, plant: Equipment, parts: Parts, nodes: Parts) -> None:
        self.statement, self._plant, self._parts, self._nodes = model, plant, parts, nodes
        self._moves, self._numbers = Moves(plant), count()
        self._values: dict[str, Callable[[_Cycle], Array | float]] = {}
        self._size = {move: self._state_size(move) for move in self._moves.all}
        for name, rule in self._moves.rules.items():
            self._state_amount(name, rule)
            for side in self._moves.balanced[name]:
                self._state_balance(name, side)
            for grid in rule.grids(plant) if rule.activation else ():
                self._state_baseline(name, grid)
        for name, moves in self._moves.by_component.items():
            for side in dict.fromkeys(move.side for move in moves):
                self._state_room(name, moves, side)
            if unit := plant.with_curves(name):
                self._state_ramps(name, unit, moves)

    def givens(self, snapshot: Snapshot) -> Givens:
        cycle = _Cycle(self._moves, snapshot)
        return {key: value(cycle) for key, value in self._values.items()}

    def holdings(self, reports: Mapping[str, Array]) -> dict[str, Holding]:
        """From a solution. The verifier has yet to say what they are worth."""
        sizes = (reports[f"move_{i}"].clip(min=0.0) for i in range(len(self._size)))
        return {
            name: Holding(reports[f"amount_{name}"], moves=tuple(next(sizes) for _ in moves))
            for name, moves in self._moves.of.items()
        }

    def _name(self) -> str:
        return f"reserve_{next(self._numbers)}"

    def _given(self, value: Callable[[_Cycle], Any], *, once: bool = False) -> Any:
        self._values[name := self._name()] = value
        return self.statement.given_once(name) if once else self.statement.given(name)

    def _require(self, rule: Rule, of: str = DUMP, steps: Iterable[int] | None = None) -> None:
        """`of` is the component whose ratings the row's constant stems from."""
        rows = self.statement.require(self._name(), rule, steps=steps)
        self.statement.rows_for.append((of, rows))

    def _state_size(self, move: Move) -> Any:
        size = self.statement.variable(self._name(), upper=self._given(lambda c: c.largest[move]))
        self.statement.report(f"move_{self._moves.all.index(move)}", lambda t: size[t])
        return size

    def _total(self, moves: Iterable[Move], factor: Callable[[Effects], Any] | None = None) -> Rule:
        """Σ factor × move"""

        def term(move: Move) -> Rule:
            size = self._size[move]
            if factor is None:
                return lambda t: size[t]
            given = self._given(lambda c: factor(c.effects[move]))
            return lambda t: given[t] * size[t]

        terms = list(map(term, moves))
        return lambda t: sum(each(t) for each in terms)

    def _state_amount(self, name: str, rule: Reserve) -> None:
        model, least = self.statement, self._given(lambda c: c.amounts[name][0])
        amount, held = least, self._total(m for m in self._moves.of[name] if m.delivers)
        if rule.max_power is not None:
            amount = model.variable(self._name(), least, self._given(lambda c: c.amounts[name][1]))

            def is_tied(c: _Cycle) -> Array:
                is_open = np.less(*c.amounts[name])
                same = (np.diff(rule.blocks(c.snapshot)) == 0) & is_open[:-1]
                return np.append(0.0, same)

            tied, later = self._given(is_tied), model.steps[1:]
            self._require(lambda t: tied[t] * (amount[t] - amount[t - 1]) == 0, steps=later)
        short = model.last_resort(self._name(), Resort.TARGET, model.hours, least)
        self._require(lambda t: held(t) + short[t] == amount[t])
        model.report(f"amount_{name}", lambda t: amount[t])
        if rule.price is not None:
            price = self._given(lambda c: c.snapshot.value(rule.price or 0.0))
            model.cost(lambda t: -model.hours * price[t] * held(t))

    def _state_balance(self, name: str, side: Side) -> None:
        causes = self._moves.causes(name, side)
        together = self._total((m for m in causes if m.delivers), lambda e: e.worst[side])
        singly = self._total((m for m in causes if not m.delivers), lambda e: e.towards(side))
        remedy = self._total(self._moves.remedies(name, side))
        self._require(lambda t: together(t) + singly(t) <= remedy(t))

    def _state_baseline(self, name: str, grid: str) -> None:
        """While the rule is activated, the grid's planned flow stays what it was before."""
        model, (flow,) = self.statement, self._parts[grid].flows.values()

        def baseline(c: _Cycle) -> Array:
            state, flows = c.snapshot.reserves.get(name), np.full(c.snapshot.steps, np.nan)
            known = state.baseline.get(grid, ())[: len(flows)] if state else ()
            flows[: len(known)] = known
            return flows

        holds = self._given(lambda c: ~np.isnan(baseline(c)))
        target = self._given(lambda c: np.nan_to_num(baseline(c)))
        energy = _BASELINE_WEIGHT * model.hours
        above, below = (model.last_resort(self._name(), Resort.TARGET, energy) for _ in "ab")
        self._require(lambda t: holds[t] * flow[t] - above[t] + below[t] == target[t])

    def _state_room(self, name: str, moves: list[Move], side: Side) -> None:
        node, sign = side
        if name == DUMP:
            if sign > 0:  # less is dumped
                less = self._total(move for move in moves if move.side == side)
                self._require(lambda t: less(t) <= self._nodes[node].shared["dumped"][t])
            return
        component = self._plant.components[name]
        if unit := self._plant.with_curves(name):
            for part in dict.fromkeys(move.part for move in moves if move.side == side):
                self._state_curve(name, unit, [m for m in moves if m.part == part], side)
            return
        flow, moved = self._parts[name].flows[node], self._moved(moves, side)

        def limit(c: _Cycle) -> Array:
            """NaN where the row is left out, so that it binds no plan without need."""
            most = sign * component.flow_limits(node, c.snapshot, c.snapshot.states[name])[sign > 0]
            is_used = np.any([c.largest[move] for move in moves], axis=0)
            return np.where(is_used & np.isfinite(most), most, np.nan)

        applies = self._given(lambda c: ~np.isnan(limit(c)))
        most = self._given(lambda c: np.nan_to_num(limit(c)))
        change = self.statement.variable(self._name()) if component.transfer else None
        if change is not None:  # two givens cannot be multiplied
            self._require(lambda t: moved(t) <= change[t])

        def activated(t: int) -> Any:
            return applies[t] * (sign * flow[t] + (moved(t) if change is None else change[t]))

        self._require(lambda t: activated(t) <= most[t], name)
        if component.tariff and self._plant.realtime:
            self._state_backoff(name, sign, limit, activated)
        if store := component.store:
            taken = self._state_energy(name, store, [m for m in moves if m.sign == sign], sign)
            curve = store.discharge_curve if sign > 0 else store.charge_curve
            for line in lines(curve) if curve else ():
                for lag in (0, 1):
                    self._state_rate(name, store, sign, line, lag, limit, activated, taken)

    def _state_backoff(
        self, name: str, sign: int, limit: Callable[[_Cycle], Array], activated: Rule
    ) -> None:
        """A corrector would cut an activation that reaches into a grid's back-off."""
        model, tariff = self.statement, self._plant.tariffs[name]

        def bound(c: _Cycle) -> Array:
            return np.nan_to_num(limit(c) - c.snapshot.backoffs.get(name, (0.0, 0.0))[sign > 0])

        inside, most = model.variable(self._name()), self._given(bound)
        price = self._given(lambda c: abs(tariff.full_price(c.snapshot)).mean(), once=True)
        self._require(lambda t: activated(t) - inside[t] <= most[t], name)
        model.cost(lambda t: model.hours * price * inside[t])

    def _moved(self, moves: list[Move], side: Side) -> Rule:
        own = self._total(move for move in moves if move.side == side)
        other = self._total((m for m in moves if side in m.others), lambda e: e.towards(side))
        return lambda t: own(t) + other(t)

    def _state_curve(self, name: str, unit: Unit, moves: list[Move], side: Side) -> None:
        """Σ moves ≤ Σ weight[p] × the way from point p to the end of the curve"""
        own, (node, sign), number = self._parts[name], side, moves[0].part
        weights, moved = own.weights[number], self._moved(moves, side)

        points = unit.parts[number].points
        ends = unit.parts[number].ends(node, points)

        def state_way(point: int) -> Any:
            def way(c: _Cycle) -> Array:
                part = unit.as_learnt(c.snapshot.states[name]).parts[number]
                return (sign * part.with_weather(rated, c.snapshot)[node]).max(axis=0).clip(min=0.0)

            rated = {
                n: np.array([[end[n][point] - points[n][point]] for end in ends]) for n in points
            }
            return self._given(way)

        ways = {point: state_way(point) for point in weights}

        def room(t: int) -> Any:
            return sum(ways[point][t] * weight[t] for point, weight in weights.items())

        if 0 in weights:
            self._require(lambda t: moved(t) <= room(t), name)
        else:  # a line through zero, whose idle point has no weight
            idle = state_way(0)
            self._require(lambda t: moved(t) <= room(t) + idle[t] * (1 - weights[1][t]), name)

    def _state_ramps(self, name: str, unit: Unit, moves: list[Move]) -> None:
        """Its output keeps its limits into an activation, out of it, and into the opposite one."""
        limits, changes = self._parts[name].output_limits, {}
        for sign, ramp in ((1, unit.ramp_up), (-1, unit.ramp_down)) if limits else ():
            own = [m for m in moves if (unit.parts[m.part].first, sign) in (m.side, *m.others)]
            if own:
                changes[sign] = self._output_change(own, sign)
            if ramp is not None:
                self._state_response(name, own, sign, ramp)

        def keep(limit: OutputLimit) -> None:
            signs = enumerate((limit.now, limit.before))
            terms = [(lag, changes[sign]) for lag, sign in signs if sign in changes]

            def rule(t: int) -> Any:
                return sum(change(t - lag) for lag, change in terms if t >= lag) <= limit.room(t)

            if terms:
                self._require(rule, name, [t for t in limit.steps if t >= terms[0][0]])

        for limit in limits:
            keep(limit)

    def _output_change(self, moves: list[Move], sign: int) -> Rule:
        return self._total(moves, lambda e: e.output[sign])

    def _state_response(self, name: str, moves: list[Move], sign: int, ramp: float) -> None:
        times = {move: self._moves.rules[move.rule].response_time or 0 for move in moves}

        def reach_in(seconds: int) -> None:
            change = self._output_change([m for m in moves if 0 < times[m] <= seconds], sign)
            self._require(lambda t: change(t) <= ramp * seconds / HOUR, name)

        for seconds in sorted(set(times.values()) - {0}):
            reach_in(seconds)

    def _state_energy(self, name: str, store: Store, moves: list[Move], sign: int) -> Any:
        """Gives the most by which activations have moved its level, at each step's end."""
        model, content = self.statement, self._parts[name].shared["content"]
        step, taken = round(model.hours * HOUR), model.variable(self._name())
        edge = self._given(lambda c: store.band(c.snapshot)[sign < 0])

        def room(t: int) -> Any:
            return sign * (content[t] - edge[t])

        def first_room(c: _Cycle) -> float:
            if (level := c.snapshot.states[name].level) is None:
                return 0.0
            return max(sign * (level - store.edges(c.snapshot, 0)[sign < 0]), 0.0)

        def state_shares(move: Move) -> tuple[Any, Any]:
            within = self._given(lambda c: c.lasting[move.rule][0])
            return within, self._given(lambda c: c.lasting[move.rule][1], once=True)

        shares = {move: state_shares(move) for move in moves}

        def terms(t: int, seconds: int) -> Iterator[Any]:
            for move, (within, beyond) in shares.items():
                rule, size = self._moves.rules[move.rule], self._size[move]
                hours = rule.window(step, t + 1, seconds)
                if (later := hours[0] - model.hours) > 0:
                    hours[0] = model.hours
                    yield later * beyond * size[t]
                yield from (h * within[t - k] * size[t - k] for k, h in enumerate(hours))

        def state_window(seconds: int) -> None:
            def energy(t: int) -> Any:
                return sum(terms(t, seconds)) / store.discharge_efficiency

            steps = model.steps if seconds <= step else [model.last]
            self._require(lambda t: energy(t) <= taken[t], steps=steps)
            if seconds >= step:
                return
            first, share = self._given(first_room, once=True), seconds / step
            # Where the first level is made up, that after the step stands in.
            model.unknown_past.append(relief := self._given(lambda _: 0.0, once=True))

            def before(t: int) -> Any:
                return room(t - 1) if t else first + relief * taken[0]

            self._require(lambda t: energy(t) <= share * room(t) + (1 - share) * before(t), name)

        self._require(lambda t: taken[t] <= room(t), name)
        for seconds in self._moves.ends_of_windows(moves, step):
            state_window(seconds)
        return taken

    def _state_rate(
        self,
        name: str,
        store: Store,
        sign: int,
        line: tuple[float, float],
        lag: int,
        limit: Callable[[_Cycle], Array],
        activated: Rule,
        taken: Any,
    ) -> None:
        """flow ≤ limit × (base + slope × level / capacity), at a step's end or at its start"""
        (base, slope), content = line, self._parts[name].shared["content"]

        def per_level(c: _Cycle) -> Array:
            shares = per_capacity(store.band(c.snapshot)[1])
            return (
                slope
                * np.nan_to_num(limit(c))
                * (np.append(shares[0], shares[:-1]) if lag else shares)
            )

        def fixed(c: _Cycle) -> Array:
            values = base * np.nan_to_num(limit(c))
            if lag:
                level = min(c.snapshot.states[name].level or 0.0, store.edges(c.snapshot, 0)[1])
                values[0] += per_level(c)[0] * level
            return values

        def level(t: int) -> Any:
            return 0.0 if t < 0 else content[t] - sign * (sign * slope > 0) * taken[t]

        constant, factor = self._given(fixed), self._given(per_level)
        self._require(lambda t: activated(t) <= constant[t] + factor[t] * level(t - lag), name)
