"""Collects a plant's readings and setpoints, and keeps what each period teaches."""

import zlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

from hubdispatch.controller.alarms import Alarm
from hubdispatch.controller.estimation.learning.machines import MachineStudy
from hubdispatch.controller.estimation.learning.periods import Period, Periods, Tally
from hubdispatch.controller.estimation.learning.records import Learnt
from hubdispatch.controller.estimation.learning.stores import StoreStudy
from hubdispatch.controller.estimation.learning.wear import wear_alarms
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.models.components.base import Component
from hubdispatch.models.components.rated_curves import rated_curves
from hubdispatch.models.learnt import learnt_in
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Snapshot, State

_CURVE = {"inputs", "outputs", "capacity_factor", "efficiency_factor"}


class Learner:
    """A period is reviewed once the next has ended too, so that late readings still count."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self._periods = plant, Periods(plant.step)
        self._is_on = bool(plant.realtime if plant.learning is None else plant.learning)
        self._before: Period | None = None  # the last that was reviewed
        self._records: dict[str, Learnt] = {}
        self._digests: dict[str, int] = {}
        self._metered: set[str] = set()
        self._alarms: dict[str, list[Alarm]] = {}
        self._outdated: set[str] = set()  # components whose states may hold other estimates
        self.figures: Mapping[str, Mapping[str, float]] = {}  # as `Learnt.figures`; never changed

    @cached_property
    def _studies(self) -> dict[str, MachineStudy | StoreStudy]:
        learning = self._plant.learning
        if learning is False:
            return {}
        exempt = () if learning is None or learning is True else learning.exempt
        studies: dict[str, MachineStudy | StoreStudy] = {}
        for name, component in self._plant.components.items():
            if name not in exempt and rated_curves(component):
                studies[name] = MachineStudy(name, component)
            elif name not in exempt and component.store:
                studies[name] = StoreStudy(name, component.store)
        return studies

    def observe(self, name: str, sent: Reading, taken: Reading, now: float) -> None:
        """`taken` is the plausible part of what was `sent`."""
        self._is_on = self._is_on or bool(sent.flows)
        current = self._periods.current
        if not (self._is_on and current and name in self._studies):
            return
        period, nodes = self._periods.at(sent.time), self._plant.components[name].nodes
        values = _values(sent, nodes)
        good = values if taken is sent else _values(taken, nodes)
        for field, value in values.items():
            self._metered.add(name)
            if period is not None:
                tallies = period.readings if field in good else period.refused
                if (tally := tallies.get((name, field))) is None:
                    tally = tallies[name, field] = Tally(period.start)
                tally.add(sent.time, good.get(field, value))
            elif sent.time < now - self._periods.length:
                current.late.add((name, field))

    def commanded(self, commands: Mapping[str, Command]) -> None:
        if not self._is_on or (period := self._periods.current) is None:
            return
        for name in self._plant.machines.keys() & commands.keys():
            command = commands[name]
            if (told := period.told.get(name)) is None:
                told = period.told[name] = Tally(0)
            told.add(told.until + 1, command.power)
            if command.mode:
                period.modes.setdefault(name, set()).add(command.mode)

    def withdraw(self) -> None:
        if self._periods.current:
            self._periods.current.is_withdrawn = True

    def move_to(self, start: int, outlook: Snapshot | None) -> None:
        """`outlook` is the last cycle's snapshot."""
        if (period := self._periods.move_to(start, outlook)) is None:
            return
        before = self._before if self._before and self._before.end == period.start else None
        self._before = period
        for name in self._metered:
            record = self._records.get(name) or Learnt(self._digest(name))
            self._keep(name, self._studies[name].review(record, period, before))

    def _keep(self, name: str, record: Learnt | None) -> None:
        old = self._records.pop(name, None)
        if record and (record.efficiency or record.capacity or record.loss):
            self._records[name] = record
        if (old.for_plans() if old else {}) != (record.for_plans() if record else {}):
            self._outdated.add(name)
        figures = record.figures() if record else {}
        if figures != self.figures.get(name, {}):
            self.figures = {n: f for n, f in {**self.figures, name: figures}.items() if f}
        standing = {alarm.source for alarm in self._alarms.get(name, ())}
        alarms = list(wear_alarms(name, self._plant.components[name], figures, standing))
        for field, fault in self._studies[name].suspicion.faults():
            signal = f"telemetry/{name}/{field}"
            text = f"{signal} {fault}. Nothing is learnt from it"
            alarms.append(Alarm("meter_faulty", text, name, signal))
        self._alarms[name] = alarms

    def put_into(self, *all_states: dict[str, State]) -> None:
        """Writes the estimates that have changed since the last call into their states."""
        for name in self._outdated:
            figures = self._records[name].for_plans() if name in self._records else {}
            for states in all_states:
                state, old = states[name], learnt_in(states[name])
                if figures != old:
                    kept = {key: value for key, value in state.memory.items() if key not in old}
                    states[name] = replace(state, memory=kept | figures)
        self._outdated.clear()

    def alarms(self) -> Iterator[Alarm]:
        for name in sorted(name for name, alarms in self._alarms.items() if alarms):
            yield from self._alarms[name]

    def reset(self, names: Collection[str] | None = None) -> None:
        """Goes back to the plant file, for these components or for all."""
        for name in self._studies.keys() & (self._studies if names is None else names):
            self._studies[name].forget()
            self._keep(name, None)

    def memory(self) -> dict[str, Learnt]:
        return dict(self._records)

    def resume(self, records: Mapping[str, Learnt]) -> None:
        """Goes on with the estimates of those components whose curves are still the same."""
        for name in self._studies.keys() & (records.keys() | self._records.keys()):
            record = records.get(name)
            self._studies[name].forget()
            self._keep(name, record if record and record.curve == self._digest(name) else None)
        self._is_on = self._is_on or bool(self._records)
        self._outdated = set(self._plant.components)  # their states have been replaced too

    def _digest(self, name: str) -> int:
        if name not in self._digests:
            self._digests[name] = zlib.crc32(_data_of(self._plant.components[name]).encode())
        return self._digests[name]


def _data_of(component: Component) -> str:
    if store := component.store:
        return repr((store.charge_efficiency, store.discharge_efficiency, store.loss_per_hour))
    curves = rated_curves(component).values()
    return "".join(curve.model_dump_json(include=_CURVE, exclude_defaults=True) for curve in curves)


def _values(reading: Reading, nodes: Collection[str]) -> dict[str, float]:
    flows = reading.flows
    values = {f"flow/{node}": flows[node] for node in nodes if node in flows} if flows else {}
    if reading.power is not None:
        values["power"] = reading.power
    if reading.level is not None:
        values["level"] = reading.level
    if reading.running is not None:
        values["running"] = float(reading.running)
    return values
