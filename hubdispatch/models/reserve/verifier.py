"""The verifier's view of a plant's reserves: what a schedule can deliver, by plain arithmetic.

The optimiser proposes the size of each move. For any other schedule, `_proposed` takes what there
is, in order. Either way, a proposal counts only as far as it keeps every limit.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from hubdispatch.models.capabilities import Store
from hubdispatch.models.checks import size_of, tolerance
from hubdispatch.models.components.converter import Unit
from hubdispatch.models.components.rate_curve import share_at
from hubdispatch.models.equipment import Equipment
from hubdispatch.models.plan import Holding, Schedule, Trace
from hubdispatch.models.reserve.moves import Move, Moves, Side
from hubdispatch.models.reserve.rule import least_in_block
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import HOUR

Sizes = Mapping[Move, Array]
_Limit = tuple[Array, Mapping[Move, Array | float]]  # room, and what one unit of a move takes


def with_reserves(plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Schedule:
    """With what each of the plant's reserves really holds."""
    known = schedule.reserves
    if known and all(holding.is_verified for holding in known.values()):
        return schedule
    return replace(schedule, reserves=_Verifier(plant, snapshot, schedule).holdings())


class _Verifier:
    def __init__(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> None:
        self._plant, self._snapshot, self._schedule = plant, snapshot, schedule
        self._moves = Moves(plant)
        self._effects = self._moves.effects(snapshot)
        self._zeros = np.zeros(snapshot.steps)
        self._limits = [
            limit
            for name, moves in self._moves.by_component.items()
            for limit in self._power_limits(name, moves)
        ]
        self._stores = [
            (name, store, sign, own)
            for name, store in plant.stores.items()
            for sign in (1, -1)
            if (own := [m for m in self._moves.by_component.get(name, ()) if m.sign == sign])
        ]

    def holdings(self) -> dict[str, Holding]:
        moves, snapshot, given = self._moves, self._snapshot, self._schedule.reserves
        amounts = {name: rule.amounts(name, snapshot)[0] for name, rule in moves.rules.items()}
        if given:
            pairs = (zip(moves.of[name], given[name].moves, strict=True) for name in moves.of)
            sizes = {m: size * self._effects[m].is_free for pair in pairs for m, size in pair}
        else:
            sizes = self._proposed(amounts)
        shares, holdings = self._deliverable_shares(sizes), {}
        for name, rule in moves.rules.items():
            own = [shares[name] * sizes[move] for move in moves.of[name]]
            delivered = (size for m, size in zip(moves.of[name], own, strict=True) if m.delivers)
            held, amount = sum(delivered, self._zeros), amounts[name]
            if rule.max_power is not None:  # what a block cannot keep up throughout is not sold
                chosen = least_in_block(held, rule.blocks(snapshot))
                amount = np.where(np.less(*rule.amounts(name, snapshot)), chosen, amount)
            holdings[name] = Holding(amount, np.minimum(held, amount), tuple(own))
        return holdings

    # The room beside the schedule

    def _power_limits(self, name: str, moves: list[Move]) -> Iterator[_Limit]:
        component = self._plant.components.get(name)
        unit = self._plant.with_curves(name)
        for part, side in dict.fromkeys((move.part, move.side) for move in moves):
            node, sign = side
            if component is None:
                room = self._schedule.nodes[node].dumped if sign > 0 else self._zeros + math.inf
            elif unit:
                room = self._way_to_end(name, unit, part, side)
            else:
                limits = component.flow_limits(node, self._snapshot, self._snapshot.states[name])
                room = sign * (limits[sign > 0] - self._schedule.components[name].flows[node])
            yield room, {m: self._effects[m].towards(side) for m in moves if m.part == part}
        if unit and unit.counts_starts:
            yield from self._ramp_limits(name, unit, moves)

    def _way_to_end(self, name: str, unit: Unit, number: int, side: Side) -> Array:
        snapshot, trace, (node, sign) = self._snapshot, self._schedule.components[name], side
        part = unit.as_learnt(snapshot.states[name]).parts[number]
        can_move = (unit.in_use(trace)[number] | (not unit.has_switch)) & (trace.live == 1)
        rated = part.rated_along(trace, snapshot)
        now = part.with_weather(rated, snapshot)[node]
        ends = np.array([part.with_weather(end, snapshot)[node] for end in part.ends(node, rated)])
        return can_move * np.max(sign * (ends - now), axis=0)

    def _ramp_limits(self, name: str, unit: Unit, moves: list[Move]) -> Iterator[_Limit]:
        """From the step before into an activation, and from that into the step after."""
        snapshot, trace = self._snapshot, self._schedule.components[name]
        state, output = snapshot.states[name], self._rated_output(name, unit, trace)
        low, high = np.zeros((2, snapshot.steps))
        for t in range(snapshot.steps):
            low[t], high[t] = unit.reachable(snapshot, t, state)
            state = unit.advance(trace.action(t), snapshot, t, state)
        assert trace.running is not None
        (rise, fall), goes_on = unit.ramps(snapshot.hours), trace.running[1:]
        stopped = unit.stopped_steps(snapshot, state)
        at_stop = (
            unit.most_at_stop
            if stopped is None
            else np.where(stopped[1:], math.inf, unit.most_at_stop)
        )
        high[:-1] = np.minimum(high[:-1], np.where(goes_on, output[1:] + fall, at_stop))
        low[:-1] = np.maximum(low[:-1], np.where(goes_on, output[1:] - rise, 0.0))
        times = {move: self._moves.rules[move.rule].response_time for move in moves}
        for sign, room, ramp in (
            (1, high - output, unit.ramp_up),
            (-1, output - low, unit.ramp_down),
        ):
            changes = {move: self._effects[move].output[sign] for move in moves}
            yield room, changes
            for seconds in set(filter(None, times.values())) if ramp is not None else ():
                quick = {m: c for m, c in changes.items() if (times[m] or math.inf) <= seconds}
                yield self._zeros + (ramp or 0.0) * seconds / HOUR, quick

    def _rated_output(self, name: str, unit: Unit, trace: Trace) -> Array:
        parts, output = unit.as_learnt(self._snapshot.states[name]).parts, self._zeros
        for part, used in zip(parts, unit.in_use(trace), strict=True):
            capacity = part.factors(self._snapshot)[0]
            output = output + used * trace.power / np.where(capacity > 0, capacity, 1.0)
        return output

    def _levels(self, name: str) -> Array:
        """Before the first step, and after each."""
        level = self._schedule.components[name].level
        assert level is not None
        return np.append(self._snapshot.states[name].level or 0.0, level)

    def _energy_room(self, name: str, store: Store, sign: int) -> Array:
        """At the same instants."""
        edge = store.band(self._snapshot)[sign < 0]
        return np.maximum(sign * (self._levels(name) - np.append(edge[0], edge)), 0.0)

    # What a proposal takes of it

    def _deliverable_shares(self, sizes: Sizes) -> dict[str, Array]:
        """By rule, the share of its moves that keeps every limit, in each step."""
        shares = dict.fromkeys(self._moves.rules, self._zeros + 1.0)

        def cut(moves: Mapping[Move, object] | list[Move], share: Array) -> None:
            for move in moves:
                own = np.where(sizes[move] > tolerance(0.0), share, 1.0)
                shares[move.rule] = np.minimum(shares[move.rule], own)

        for room, factors in self._limits:
            share = _share(room, sum((f * sizes[m] for m, f in factors.items()), self._zeros))
            for move, factor in factors.items():
                cut([move], np.where(factor > 0, share, 1.0))
        for name, moves in self._moves.by_component.items():
            unit = self._plant.with_curves(name)
            if unit and unit.counts_starts and self._snapshot.steps > 1:
                cut(moves, self._reversal_share(name, unit, {m: sizes[m] for m in moves}))
        for name, sides in self._moves.balanced.items():
            for side in sides:
                excess = self._excess(name, side, sizes)
                slack = 10 * tolerance(max(size_of(sizes[m]) for m in self._moves.of[name]))
                shares[name] = shares[name] * (excess <= slack)
        for name, store, sign, moves in self._stores:
            cut(moves, self._energy_share(name, store, sign, {m: sizes[m] for m in moves}))
        return shares

    def _reversal_share(self, name: str, unit: Unit, sizes: Sizes) -> Array:
        """A move may follow one in the opposite direction, so the two share the ramp."""
        planned = np.diff(self._rated_output(name, unit, self._schedule.components[name]))
        changes = {
            sign: sum((self._effects[m].output[sign] * s for m, s in sizes.items()), self._zeros)
            for sign in (1, -1)
        }
        shares = np.ones(len(planned) + 2)  # of the edges of the steps
        for sign, ramp in zip((1, -1), unit.ramps(self._snapshot.hours), strict=True):
            after, before = changes[sign][1:], changes[-sign][:-1]
            used = (after + before) * (np.minimum(after, before) > tolerance(0.0))
            shares[1:-1] = np.minimum(shares[1:-1], _share(ramp - sign * planned, used))
        return np.minimum(shares[:-1], shares[1:])

    def _excess(self, name: str, side: Side, sizes: Sizes) -> Array:
        """The change of a side that no move makes up for."""
        excess = self._zeros - sum(sizes[move] for move in self._moves.remedies(name, side))
        for move in self._moves.causes(name, side):
            effects = self._effects[move]
            excess += sizes[move] * (
                effects.worst[side] if move.delivers else effects.towards(side)
            )
        return excess

    def _energy_share(self, name: str, store: Store, sign: int, sizes: Sizes) -> Array:
        snapshot, rules, step = self._snapshot, self._moves.rules, self._snapshot.step
        room, share = self._energy_room(name, store, sign), self._zeros + 1.0
        most_taken = self._zeros
        for seconds in self._moves.ends_of_windows(list(sizes), step):
            taken = self._zeros.copy()
            for move, size in sizes.items():
                within, beyond = rules[move.rule].lasting(move.rule, snapshot)
                own, *earlier = rules[move.rule].window(step, snapshot.steps, seconds)
                taken += np.convolve(within * size, [min(own, snapshot.hours), *earlier])[
                    : len(size)
                ]
                taken[-1] += max(own - snapshot.hours, 0.0) * beyond * size[-1]
            taken /= store.discharge_efficiency
            if seconds > step:
                taken[:-1] = 0.0
            most_taken = np.maximum(most_taken, taken)
            share = np.minimum(share, _share(_least_from(room, min(seconds / step, 1.0)), taken))
        if curve := store.discharge_curve if sign > 0 else store.charge_curve:
            levels, capacity = self._levels(name), store.band(snapshot)[1]
            moved = levels - sign * np.append(0.0, most_taken)
            capacity = np.append(capacity[0], capacity)
            rates = np.minimum(*(share_at(curve, each, capacity) for each in (levels, moved)))
            limits = self._plant.components[name].power_limits(snapshot)
            most = sign * limits[sign > 0] * np.minimum(rates[1:], rates[:-1])
            spare = most - sign * self._schedule.components[name].power
            share = np.minimum(share, _share(spare, sum(sizes.values(), self._zeros)))
            # What a call has drawn before may leave too little for the planned flow itself.
            goes_on = np.any([rules[m.rule].amounts(m.rule, snapshot)[1] for m in sizes], axis=0)
            share[goes_on & (most_taken > 0) & (spare < -10 * tolerance(size_of(most)))] = 0.0
        if share.min() == 1:
            return share
        return _least_ahead(share, max(rules[move.rule].duration for move in sizes), step)

    # For a schedule that the optimiser has not made

    def _proposed(self, amounts: Mapping[str, Array]) -> dict[Move, Array]:
        """Each unit in turn delivers as much as it can, with all that has to balance it."""
        moves, snapshot = self._moves, self._snapshot
        limits = [(room.clip(min=0.0), factors) for room, factors in self._limits]
        for name, store, sign, own in self._stores:
            room = self._energy_room(name, store, sign) * store.discharge_efficiency
            seconds = max(moves.rules[move.rule].duration for move in own)
            least = _least_from(room, seconds % snapshot.step / snapshot.step or 1.0)
            hours = {move: self._hours_to_last(move.rule) for move in own}
            limits.append((_least_ahead(least, seconds, snapshot.step), hours))
        sizes = {move: self._zeros.copy() for move in moves.all}

        def possible(move: Move) -> Array:
            most = self._zeros + math.inf
            for room, factors in limits:
                if move in factors:
                    most = np.minimum(most, _ratio(room, factors[move] + self._zeros))
            for side, factor in effects(move):
                remedies = sum(map(possible, moves.remedies(move.rule, side)), self._zeros)
                most = np.minimum(most, _ratio(remedies, factor + self._zeros))
            return np.where(self._effects[move].is_free > 0, most, 0.0)

        def effects(move: Move) -> Iterator[tuple[Side, Array | float]]:
            for side in moves.balanced[move.rule]:
                if side in move.others or (move.delivers and side == move.side):
                    yield side, self._effects[move].towards(side)

        def spread(candidates: list[Move], wanted: Array) -> None:
            for move in candidates:
                size = np.minimum(wanted, possible(move))
                sizes[move] += size
                wanted = wanted - size
                for room, factors in limits:
                    if move in factors:
                        room[:] = np.maximum(room - factors[move] * size, 0.0)
                for side, factor in effects(move):
                    spread(moves.remedies(move.rule, side), factor * size)

        for name, own in moves.of.items():
            spread([move for move in own if move.delivers], amounts[name])
        return sizes

    def _hours_to_last(self, name: str) -> Array:
        rule, state = self._moves.rules[name], self._snapshot.reserves.get(name)
        seconds = sum(state.seconds_left) if state and state.seconds_left else rule.duration
        return np.where(rule.lasting(name, self._snapshot)[0] > 0, seconds / HOUR, 0.0)


def _ratio(room: Array, used: Array) -> Array:
    return np.divide(room, used, out=np.full(len(used), math.inf), where=used > 0)


def _share(room: Array, used: Array) -> Array:
    """Of what is used, that fits into the room."""
    room = room.clip(min=0.0)
    return np.where(used > room + 10 * tolerance(size_of(used)), _ratio(room, used), 1.0)


def _least_from(room: Array, passed: float) -> Array:
    """In each step, once that share of it has passed. `room` is that at the steps' edges."""
    return np.minimum(room[1:], passed * room[1:] + (1 - passed) * room[:-1])


def _least_ahead(values: Array, seconds: int, step: int) -> Array:
    """For each step, the least over those that an activation from within it can reach."""
    least = values.copy()
    for ahead in range(1, min(math.ceil(seconds / step) + (seconds % step > 0), len(values))):
        least[:-ahead] = np.minimum(least[:-ahead], values[ahead:])
    return least
