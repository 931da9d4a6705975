"""The stretches of time in which the plant's operation cost most beyond the controller's."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from hubdispatch.models.billing import DEMAND_CHARGE
from hubdispatch.models.plan import Trace
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.studies.audit.accounts import Account
from hubdispatch.studies.audit.meters import stretches

MOST_DECISIONS = 5
_MOST_UNITS = 3  # in one sentence
_NOTICEABLE = 0.02  # of a unit's highest power
_LEAST_COST = 1e-4  # of what was spent
_VERBS = {  # by whether it is a store, and then by the direction
    False: (("gave", "give"), ("took", "take")),
    True: (("discharged", "discharge"), ("charged", "charge")),
}


@dataclass(frozen=True)
class Decision:
    start: int
    end: int
    cost: float  # beyond the controller's run, with the change of what is in store
    text: str


def starts_of(trace: Trace, part: slice = slice(None)) -> int:
    """After the first step, and not after a gap."""
    assert trace.running is not None
    was_off = np.append(False, ~trace.running[:-1] & ~np.isnan(trace.power[:-1]))
    return int((trace.running & was_off)[part].sum())


def dearest_decisions(plant: Plant, done: Account, better: Account) -> list[Decision]:
    """A decision lasts while any unit differs, and to the end of the day at most."""
    plan, ours, theirs = done.plan, done.plan.schedule.components, better.plan.schedule.components
    span = Snapshot(plan.start, plan.step, plan.steps, plant.timezone, {}, {})
    excess: dict[str, Array] = {}
    for name, unit in plant.components.items():
        if unit.takes_commands and not (unit.tariff or unit.transfer):
            both = np.nan_to_num([ours[name].power, theirs[name].power])
            more = both[0] - both[1]
            excess[name] = more * (abs(more) > _NOTICEABLE * abs(both).max())
    differs = np.any([np.zeros(plan.steps), *excess.values()], axis=0)
    money = _without_charges(done) - _without_charges(better)
    parts = [
        part for day in np.unique(span.days) for part in stretches(differs & (span.days == day))
    ]
    found = list(_peaks(plant, span, done, better))
    for part in sorted(parts, key=lambda part: -money[part].sum())[:MOST_DECISIONS]:
        names = sorted(excess, key=lambda name: -abs(excess[name][part]).sum())[:_MOST_UNITS]
        deeds = [
            _deed(plant, span, name, excess[name], part, ours[name], theirs[name])
            for name in names
            if excess[name][part].any()
        ]
        start, end = (plan.start + t * plan.step for t in (part.start, part.stop))
        text = f"On {_local(span, start):%Y-%m-%d}, {'; '.join(deeds)}."
        found.append(Decision(start, end, float(money[part].sum()), text))
    least = max(_LEAST_COST * better.saving_over(done).spent, 0.005)
    return sorted((d for d in found if d.cost > least), key=lambda d: -d.cost)[:MOST_DECISIONS]


def _without_charges(account: Account) -> Array:
    items = (money for (_, item), money in account.items.items() if item != DEMAND_CHARGE)
    return sum(items, np.zeros(account.plan.steps))


def _local(span: Snapshot, time: int) -> datetime:
    return datetime.fromtimestamp(time, ZoneInfo(span.timezone))


def _amount(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"


def _deed(
    plant: Plant, span: Snapshot, name: str, excess: Array, part: slice, ours: Trace, theirs: Trace
) -> str:
    """The unit's largest difference of one sign within a stretch of time."""
    inside = np.zeros(span.steps)
    inside[part] = excess[part]
    runs = [*stretches(inside > 0), *stretches(inside < 0)]
    run = max(runs, key=lambda run: abs(inside[run].sum()))
    did, would = (float(trace.power[run].sum()) * span.hours for trace in (ours, theirs))
    start, end = (_local(span, span.start + t * span.step) for t in (run.start, run.stop))
    verbs = _VERBS[name in plant.stores]

    def moved(energy: float, form: int) -> str:
        return f"{verbs[energy < 0][form]} {_amount(abs(energy))} {plant.energy_unit}"

    does = moved(did, 0) if abs(did) > _NOTICEABLE * abs(would) else "stood idle"
    instead = f"had it {moved(would, 1)}" if abs(would) > _NOTICEABLE * abs(did) else "left it idle"
    text = f"{name} {does} from {start:%H:%M} to {end:%H:%M}, "
    text += f"where the controller would have {instead}"
    if ours.running is not None and (more := starts_of(ours, part) - starts_of(theirs, part)) > 1:
        text += f", and it started {more} times more"
    return text


def _peaks(plant: Plant, span: Snapshot, done: Account, better: Account) -> Iterator[Decision]:
    for name, tariff in plant.tariffs.items():
        if not tariff.demand_charge:
            continue
        money = done.items[name, DEMAND_CHARGE] - better.items[name, DEMAND_CHARGE]
        periods, intervals = tariff.periods(span), tariff.intervals(span)
        ours, theirs = (
            intervals.means(np.fmax(run.plan.schedule.components[name].power, 0.0))
            for run in (done, better)
        )
        for period in np.unique(periods):
            within = periods == period
            time = int(span.times[(ours * within).argmax()])
            text = (
                f"On {_local(span, time):%Y-%m-%d at %H:%M}, {name} reached a peak of "
                f"{_amount(ours[within].max())} {plant.power_unit}, where the controller's highest "
                f"would have been {_amount(theirs[within].max())}."
            )
            yield Decision(time, time + span.step, float(money[within].sum()), text)
