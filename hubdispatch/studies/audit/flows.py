"""All flows of a plant, from the meters that it has."""

from collections.abc import Iterator

import numpy as np

from hubdispatch.models.components.base import Component
from hubdispatch.models.plan import Trace
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.studies.audit.curves import by_model, output_by_other_flows
from hubdispatch.studies.audit.meters import Flow, Meters, known_or

DUMP = ""  # in a `Flow`, in the place of a component
METER, CURVE, BALANCE = "its meter", "its curve", "the balance of its node"
OTHER_FLOW, LEVEL = "its curve and another of its flows", "the changes of its level"
SETPOINT, SERIES, NONE = "its setpoint", "the plant file's value", "nothing"
_ABOVE_RATING = 1.2  # a level that moves faster than this has been corrected


def direction(component: Component, node: str) -> int:
    """The sign that a flow has whenever it is not zero; 0 if it may have either."""
    if component.has_demand or component.supply:
        return 1 if component.supply else -1
    if component.switching:
        return component.supplies(node) - bool(
            component.onward(node) or not component.supplies(node)
        )
    low, high = component.flow_range(node)
    return (high > 0) - (low < 0)


class Flows:
    """`values` has each flow, NaN where nothing settles it. `bases` says what each rests on.

    A flow without a meter follows from a curve or from the balance of its node. Only where neither
    gives it does something less certain stand in, in the order of `_stand_ins`.
    """

    def __init__(self, plant: Plant, at: Snapshot, meters: Meters) -> None:
        self._plant, self._at, self._meters = plant, at, meters
        parts = plant.components
        self._dumps = [n for n in plant.nodes if plant.nodes[n].dump or meters.has("dumped", n)]
        self.members = {
            node: [*((name, node) for name in names), *[(DUMP, node)] * (node in self._dumps)]
            for node, names in plant.attached.items()
        }
        self.unserved = {node: np.nan_to_num(meters.get("unserved", node)) for node in plant.nodes}
        self.values = {f: np.full(at.steps, np.nan) for fs in self.members.values() for f in fs}
        self.bases: dict[Flow, dict[str, Mask]] = {flow: {} for flow in self.values}
        self._power = {name: meters.get("power", name) for name in parts}
        self._power_basis = dict.fromkeys(parts, METER)
        self._open, self._changed = meters.is_read, set(parts)
        for name, node in self.values:
            given = -meters.get("dumped", node) if name == DUMP else meters.get("flow", name, node)
            self._fill((name, node), given, METER)
        self._follow()
        for _ in self._stand_ins():
            self._follow()

    def rests_on(self, flow: Flow, basis: str) -> Mask:
        return self.bases[flow].get(basis, np.zeros(self._at.steps, bool))

    @property
    def is_settled(self) -> Mask:
        return np.asarray(~np.isnan(list(self.values.values())).any(axis=0))

    def of(self, name: str) -> dict[str, Array]:
        return {node: self.values[name, node] for node in self._plant.components[name].nodes}

    def by_model(self, name: str) -> Trace:
        return by_model(self._plant, name, self.of(name), self._power[name], self._at, self._meters)

    def imbalance(self, node: str) -> Array:
        """What goes into a node and does not come out."""
        return sum((self.values[flow] for flow in self.members[node]), self.unserved[node])

    def throughput(self, node: str) -> Array:
        """The larger of what goes in and what comes out."""
        sizes = sum((abs(self.values[flow]) for flow in self.members[node]), self.unserved[node])
        return (sizes + abs(self.imbalance(node))) / 2

    def metered_share(self, steps: Mask) -> float:
        """Of the energy of all components but links, that of those which have a meter."""
        metered = total = 0.0
        for name, part in self._plant.components.items():
            if not part.transfer:
                size = np.max([abs(flow[steps]) for flow in self.of(name).values()], axis=0)
                is_read = np.any(
                    [self.rests_on((name, n), METER)[steps] for n in part.nodes], axis=0
                )
                metered, total = metered + size[is_read].sum(), total + size.sum()
        return float(metered / total) if total else 1.0

    def _fill(self, flow: Flow, values: Array, basis: str) -> None:
        if (new := np.isnan(self.values[flow]) & ~np.isnan(values) & self._open).any():
            self.values[flow] = np.where(new, values, self.values[flow])
            self.bases[flow][basis] = self.rests_on(flow, basis) | new
            self._changed.add(flow[0])

    def _follow(self) -> None:
        """Until neither a curve nor a balance gives anything more."""
        parts = self._plant.components
        while self._changed:
            names, self._changed = self._changed, set()
            for name in (name for name in parts if name in names):
                self._complete(name)
            touched = {node for name in names - {DUMP} for node in parts[name].nodes}
            for node in self.members:
                if node in touched or DUMP in names:
                    self._balance(node)

    def _complete(self, name: str) -> None:
        if not np.isnan(list(self.of(name).values())).any():
            return
        trace, is_told = self.by_model(name), ~np.isnan(self._power[name])
        for node, flow in trace.flows.items():
            is_main = is_told & np.isclose(flow, trace.mean_power)
            is_told &= ~is_main
            self._fill((name, node), np.where(is_main, flow, np.nan), self._power_basis[name])
            self._fill((name, node), flow, CURVE)

    def _balance(self, node: str) -> None:
        """flow = −Σ of the node's other flows, as far as it can go that way"""
        if not (members := self.members[node]):
            return
        table = np.array([self.values[flow] for flow in members])
        is_alone = np.isnan(table) & (np.isnan(table).sum(axis=0) == 1)
        rest = -np.nansum(table, axis=0) - self.unserved[node]
        for i in np.flatnonzero(is_alone.any(axis=1)):
            name = members[i][0]
            sign = -1 if name == DUMP else direction(self._plant.components[name], node)
            flow = np.where(sign * rest < 0, 0.0, rest)
            self._fill(members[i], np.where(is_alone[i], flow, np.nan), BALANCE)

    def _stand_ins(self) -> Iterator[None]:
        """Fills in one kind after another."""
        plant, parts = self._plant, self._plant.components
        for name in parts:
            if (unit := plant.with_curves(name)) and self._is_open(name):
                unit = unit.as_learnt(self._at.states[name])
                self._tell(name, output_by_other_flows(unit, self.of(name), self._at), OTHER_FLOW)
        yield
        for name, store in plant.stores.items():
            self._fill((name, store.node), self._by_levels(name), LEVEL)
        yield
        for name, part in parts.items():
            if not (part.tariff or part.transfer or (part.store and part.store.passive)):
                self._tell_setpoint(name)
        yield
        # The largest load without a meter is left to the balance, if that can give it.
        profiles = {
            (name, part.nodes[0]): self._profile(part)
            for name, part in parts.items()
            if part.profile is not None and self._is_open(name)
        }
        largest: dict[str, Flow | None] = {}
        for flow in sorted(profiles, key=lambda f: np.nan_to_num(abs(profiles[f]), nan=1e30).sum()):
            largest[flow[1]] = largest.get(flow[1]) if parts[flow[0]].supply else flow
        for chosen in (profiles.keys() - largest.values(), profiles.keys()):
            for flow in chosen:
                self._fill(flow, profiles[flow], SERIES)
            yield
        for node in self._dumps:
            self._fill((DUMP, node), np.zeros(self._at.steps), NONE)
        yield
        for names in (plant.links, plant.stores, plant.tariffs):
            for name in names:
                self._tell_setpoint(name)
            yield

    def _is_open(self, name: str) -> bool:
        return bool((np.isnan(list(self.of(name).values())) & self._open).any())

    def _tell(self, name: str, power: Array, basis: str) -> None:
        if self._is_open(name) and not np.isnan(power).all():
            self._power[name], self._power_basis[name] = known_or(self._power[name], power), basis
            self._changed.add(name)

    def _tell_setpoint(self, name: str) -> None:
        for node in self._plant.components[name].nodes:
            if self._meters.has("setpoint", name, node):
                self._fill((name, node), self._meters.get("setpoint", name, node), SETPOINT)
        self._tell(name, self._meters.get("setpoint", name), SETPOINT)

    def _profile(self, part: Component) -> Array:
        assert part.profile is not None
        values = self._at.value(part.profile)
        return np.maximum(values, 0.0) if part.supply else -values

    def _by_levels(self, name: str) -> Array:
        """drawn = (level before × retention − level) / h"""
        store, hours = self._plant.stores[name], self._at.hours
        idle = self._meters.get("level_before", name) * store.retention(hours)
        drawn = (idle - self._meters.get("level", name)) / hours
        flow = drawn * np.where(drawn > 0, store.discharge_efficiency, 1 / store.charge_efficiency)
        low, high = self._plant.components[name].power_range
        return np.where((flow < _ABOVE_RATING * low) | (flow > _ABOVE_RATING * high), np.nan, flow)
