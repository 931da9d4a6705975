"""Judges a recording by a scenario's limits."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from hubdispatch.models.checks import tolerance
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.times import format_time
from hubdispatch.simulator.scenarios import limits
from hubdispatch.simulator.scenarios.entries import elapsed
from hubdispatch.simulator.scenarios.recording import Course, Recording
from hubdispatch.simulator.scenarios.scenario import Scenario

Outcome = Literal["passed", "failed", "error"]
_Finding = tuple[bool, str]  # whether a limit held, and what was seen


@dataclass(frozen=True)
class Judgement:
    name: str
    line: int  # of the limit
    verdict: Outcome
    text: str


@dataclass(frozen=True)
class Verdict:
    """Of one scenario."""

    name: str
    file: str
    limits: Sequence[Judgement]
    start: int | None = None
    figures: dict[str, Any] = field(default_factory=dict)
    error: str | None = None  # why the run broke off
    seconds: float = 0.0  # of real time

    @property
    def verdict(self) -> Outcome:
        return worst([each.verdict for each in self.limits])

    def to_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "file": self.file,
            "verdict": self.verdict,
            "error": self.error,
            "start": None if self.start is None else format_time(self.start),
            "limits": [vars(each) for each in self.limits],
            "figures": self.figures or None,
        }


def worst(outcomes: Sequence[Outcome]) -> Outcome:
    if "error" in outcomes or not outcomes:
        return "error"
    return "failed" if "failed" in outcomes else "passed"


def judge(limit: limits.Limit, scenario: Scenario, plant: Plant, recording: Recording) -> _Finding:
    begin, end = limit.window(scenario.duration)
    match limit:
        case limits.SignalLimit():
            unit = {"level": plant.energy_unit, "running": ""}.get(limit.signal.split("/")[2])
            unit = plant.power_unit if unit is None else unit
            return _course(limit, recording.signals[limit.signal], begin, end, unit)
        case limits.VariableLimit():
            return _course(limit, recording.variables[limit.variable], begin, end, "")
        case limits.FigureLimit():
            return _figure(limit, plant, recording, begin, end)
        case limits.AlarmLimit():
            return _alarm(limit, recording, begin, end)
    assert isinstance(limit, limits.NoAlarmLimit)
    return _no_alarm(limit, recording, begin, end)


def _excess(limit: limits.Bounded, values: Array) -> Array:
    """How far each is beyond a bound; 0 within the solver's rounding."""
    excess = np.zeros(len(values))
    for bound, sign in ((limit.min, -1), (limit.max, 1)):
        if bound is not None:
            beyond = sign * (values - bound)
            excess += np.where(beyond > tolerance(abs(bound)), beyond, 0.0)
    return excess


def _beyond(limit: limits.Bounded, value: float, unit: str) -> str:
    is_low = limit.min is not None and value < limit.min
    bound = (limit.min if is_low else limit.max) or 0.0
    return f"{shown(abs(value - bound), unit)} {'below' if is_low else 'above'} {bound:g}"


def shown(value: float, unit: str) -> str:
    return f"{round(value, 6) + 0.0:.6g} {unit}".rstrip()


def _course(
    limit: limits.SignalLimit | limits.VariableLimit,
    course: Course,
    begin: int,
    end: int,
    unit: str,
) -> _Finding:
    """Time without a value counts as outside."""
    begins, ends, values = course.within(begin, end)
    if not values.size:
        return False, f"no value came between {elapsed(begin)} and {elapsed(end)}"
    excess, parts = _excess(limit, values), []
    outside = float((ends - begins)[excess > 0].sum())
    if outside:
        first, most = begins[excess > 0][0], int(excess.argmax())
        parts.append(
            f"outside for {elapsed(outside)}, first at {elapsed(first)}; at worst "
            f"{shown(values[most], unit)} at {elapsed(begins[most])}, which is "
            f"{_beyond(limit, values[most], unit)}"
        )
    else:
        low, high = shown(values.min(), unit), shown(values.max(), unit)
        parts.append(low if low == high else f"{shown(values.min(), '')} to {high}")
    gaps_from = np.append(begin, ends)
    gaps = np.append(begins, end) - gaps_from
    if lacking := float(gaps.sum()):
        parts.append(f"no value for {elapsed(lacking)}, first at {elapsed(gaps_from[gaps > 0][0])}")
    return _tolerated(outside + lacking, limit.tolerate, "; ".join(parts))


def _tolerated(seconds: float, tolerate: int, text: str) -> _Finding:
    note = f"; {elapsed(tolerate)} tolerated" if seconds and tolerate else ""
    return seconds <= tolerate, text + note


def figure_unit(figure: str, plant: Plant) -> str:
    units = {"cost": plant.currency, "co2": "kg", "starts": "", "fallbacks": ""}
    return units.get(figure, plant.energy_unit)


def _figure(
    limit: limits.FigureLimit, plant: Plant, recording: Recording, begin: int, end: int
) -> _Finding:
    step, unit = recording.step, figure_unit(limit.figure, plant)
    steps = slice(begin // step, end // step)
    added = np.zeros((end - begin) // step)
    for owner in limit.owners(plant):
        amounts = recording.amounts.get((limit.figure, owner))
        if amounts is None or np.isnan(amounts[steps]).all():
            return False, f"no readings of {owner} came to count it by"
        if (lacking := np.flatnonzero(np.isnan(amounts[steps]))).size:
            first = elapsed(begin + step * lacking[0])
            return False, f"{owner} lacks readings in {lacking.size} steps, first at {first}"
        added += amounts[steps]
    sums = added.cumsum()
    text, excess = shown(sums[-1], unit), _excess(limit, sums)
    if not excess[-1]:
        return True, text
    text += f", which is {_beyond(limit, sums[-1], unit)}"
    if limit.max is not None and sums[-1] > limit.max:
        since = begin + step * int(np.flatnonzero((excess > 0) & (sums > limit.max))[0])
        text += f"; it passed that in the step at {elapsed(since)}"
    return False, text


def _alarm(limit: limits.AlarmLimit, recording: Recording, begin: int, end: int) -> _Finding:
    spells = [each for each in recording.alarms if limit.matches(each.code, each.component)]
    if spell := next((each for each in spells if begin <= each.begin <= end), None):
        return True, f"it came at {elapsed(spell.begin)}: {spell.text}"
    if spell := next((each for each in spells if each.begin > end), None):
        return False, f"it came at {elapsed(spell.begin)}, {elapsed(spell.begin - end)} late"
    if spells and spells[-1].begin >= 0:
        came = spells[-1].begin
        return False, f"it came at {elapsed(came)}, {elapsed(begin - came)} early"
    return False, "it stood before the start, and did not come anew" if spells else "it never came"


def _no_alarm(limit: limits.NoAlarmLimit, recording: Recording, begin: int, end: int) -> _Finding:
    spells = [
        each
        for each in recording.alarms
        if limit.matches(each.code, each.component)
        and (begin <= each.begin < end or each.begin < begin < each.end)
    ]
    if not spells:
        return True, "none came"
    seconds, reached = 0.0, float(begin)
    for spell in spells:  # they may overlap; one that came and went within a second counts as one
        until = min(max(spell.end, spell.begin + 1), end)
        seconds += max(until - max(spell.begin, reached), 0.0)
        reached = max(reached, until)
    first = spells[0]
    when = f"for {elapsed(seconds)}, first at {elapsed(max(first.begin, begin))}"
    return _tolerated(seconds, limit.tolerate, f"alarms stood {when} ({first.code}: {first.text})")


def key_figures(recording: Recording, duration: int) -> dict[str, Any]:
    """A figure that is not known for every step is left out."""
    figures: dict[str, Any] = {}
    for (figure, owner), amounts in recording.amounts.items():
        if np.isnan(total := float(amounts.sum())):
            continue
        number = round(total) if figure in ("starts", "fallbacks") else total
        figures[figure] = figures.get(figure, {}) | {owner: number} if owner else number
    if recording.seconds_outside_band:
        figures["seconds_outside_band"] = recording.seconds_outside_band
    figures["alarms"] = [
        {
            "code": spell.code,
            "component": spell.component,
            "text": spell.text,
            "from": format_time(recording.start + max(spell.begin, 0)),
            "to": format_time(recording.start + min(spell.end, duration)),
        }
        for spell in recording.alarms
        if spell.end > 0 and spell.begin <= duration
    ]
    return figures
