"""The rest of the year as one LP, whose solution and duals give the course to steer.

Each typical day is the plant's own dispatch model, with on and off relaxed. Only the yearly
rules join the days.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hubdispatch.controller.steering import Bearing, Course
from hubdispatch.errors import NoPlanError
from hubdispatch.models.components import Component, Grid, Storage
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.plant import Plant
from hubdispatch.models.problem import Problem
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Pressure, Snapshot
from hubdispatch.models.solvers.highs import Arrays, Status, load, set_options
from hubdispatch.models.times import DAY, HOUR
from hubdispatch.models.yearly.kinds import SeasonalStore
from hubdispatch.models.yearly.ledger import Ledger, year_start
from hubdispatch.models.yearly.rule import Totals, YearlyRule
from hubdispatch.studies.annual.cuts import with_demand_cuts
from hubdispatch.studies.annual.days import KINDS, Period, periods_of
from hubdispatch.studies.annual.expected import expected_series

_COLUMNS = 30_000  # of the LP, which sets the number of periods
_FEWEST_PERIODS, _MOST_PERIODS = 6, 25
_NUDGE = 1e-3  # of a rule's highest price
_NARROWEST = 3.0  # hours of a rule's swing
_TIME_TO_MAKE_UP = (14 * DAY, 120 * DAY)  # none, and plenty
_DAYS_A_MONTH = 365 / 12
_LONGEST_SOLVE = 300.0


def with_horizon(plant: Plant, span: int) -> Plant:
    """In steps of an hour, or the plant's own if they are longer."""
    step = max(plant.step, HOUR)
    return plant.model_copy(update={"step": step, "horizon": max(round(span / step), 1) * step})


def _day_plant(plant: Plant) -> Plant:
    """The plant on a day that follows itself, over and over."""
    seasonal = {r.store for r in plant.yearly_rules.values() if isinstance(r, SeasonalStore)}

    def changes(name: str, part: Component) -> dict[str, object]:
        if isinstance(part, Grid) and part.demand_charge:
            return {"demand_charge": tuple(c / _DAYS_A_MONTH for c in part.demand_charge)}
        if not isinstance(part, Storage):
            return {}
        if name not in seasonal:
            return {"end_level": (part.min_level + part.capacity) / 2}
        # Its level and its losses are the year's concern.
        capacity = 2 * part.capacity
        return {"end_level": "free", "capacity": capacity, "min_level": 0.0, "loss_per_hour": 0.0}

    parts = {n: part.model_copy(update=changes(n, part)) for n, part in plant.components.items()}
    return with_horizon(plant, DAY).model_copy(update={"components": parts})


@dataclass(frozen=True, eq=False)
class _Meter:
    """matrix · x + constant, in each step of each typical day."""

    matrix: sparse.csr_array
    constant: Array


class _DayModel(DispatchModel):
    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self.states = plant.initial_states()
        for name, part in plant.components.items():
            level = (part.min_level + part.capacity) / 2 if isinstance(part, Storage) else None
            running = True if name in plant.machines else None
            self.states[name] = replace(
                self.states[name], level=level, running=running, duration=math.inf, power=None,
                peak=0.0, memory={},
            )  # fmt: skip

    def day(self, snapshot: Snapshot) -> tuple[Problem, dict[tuple[str, str], _Meter]]:
        """The problem, and each meter of each yearly rule."""
        instance, steps = self.instance(snapshot), self.plant.steps
        matrix = self._readout.matrix(instance.givens).tocsr()
        constant = self._readout.constant(instance.givens)
        meters = {}
        for (name, rule), statement in zip(self.plant.all_rules, self._rules, strict=True):
            for key, line in self._report_lines[statement].items():
                if isinstance(rule, YearlyRule):
                    entries = slice(line * steps, (line + 1) * steps)
                    meters[name, key] = _Meter(matrix[entries], constant[entries])
        return with_demand_cuts(instance.problem, self.balance_rows), meters


def course_for(plant: Plant, now: int, ledger: Ledger, *, blind: bool = False) -> Course:
    """With `blind`, it expects earlier years rather than read the future."""
    day = _day_plant(plant)
    end = year_start(ledger.year + 1, plant.timezone)
    start = end + (now - end) // day.step * day.step
    steps = -((start - end) // day.horizon) * day.steps
    expected = expected_series(day, start, steps, blind=blind)
    model, free = _DayModel(day), dict.fromkeys(plant.yearly_rules, Pressure(end + 2 * DAY))
    rest = Snapshot(start, day.step, steps, plant.timezone, expected.series, model.states)
    rest = replace(rest, steering=free)
    size = len(model.instance(rest.first(day.steps)).problem.cost)
    count = min(max(_COLUMNS // (KINDS * size), _FEWEST_PERIODS), _MOST_PERIODS)
    year = _Year(plant, model, list(periods_of(day, rest, end, count)), ledger, rest)
    course = year.course()
    return replace(course, warnings=(*expected.warnings, *course.warnings), notes=expected.notes)


class _Year:
    """For each rule and period: used[p] = kept[p] × used[p−1] + arrives[p] × Σ days × usage.

    And used[last] − excess ≤ allowed. Only a store's losses make `kept` and `arrives` less than 1.
    """

    def __init__(
        self, plant: Plant, model: _DayModel, periods: list[Period], ledger: Ledger, rest: Snapshot
    ) -> None:
        self._plant, self._ledger = plant, ledger
        self._times = np.array([periods[0].start, *(period.end for period in periods)])
        self._highest = {
            n: rule.highest_price(plant, rest) for n, rule in plant.yearly_rules.items()
        }
        days = [(p, day) for p, period in enumerate(periods) for day in period.days]
        problems, meters = zip(*(model.day(day.snapshot) for _, day in days), strict=True)
        self._meters = {
            key: _Meter(
                sparse.block_diag([day[key].matrix for day in meters], format="csr"),
                np.concatenate([day[key].constant for day in meters]),
            )
            for key in meters[0]
        }
        counts = np.array([day.count for _, day in days])
        in_period = np.arange(len(periods))[:, None] == [p for p, _ in days]
        self._by_period = sparse.csr_array(np.repeat(in_period * counts, model.plant.steps, axis=1))
        self._days = Arrays(
            sparse.block_diag([problem.matrix for problem in problems], format="csc"),
            np.concatenate([n * problem.cost for n, problem in zip(counts, problems, strict=True)]),
            0.0,
            *(
                np.concatenate([getattr(problem, bound) for problem in problems])
                for bound in ("lower", "upper", "row_lower", "row_upper")
            ),
        )

    def _usage(self, name: str) -> _Meter:
        weights = self._plant.yearly_rules[name].weights(self._plant).items()
        meters = [(weight, self._meters[name, key]) for key, weight in weights]
        return _Meter(
            sparse.csr_array(sum(weight * meter.matrix for weight, meter in meters)),
            np.sum([weight * meter.constant for weight, meter in meters], axis=0),
        )

    def _account(self, name: str) -> tuple[sparse.csr_array, Arrays]:
        """One rule's rows: their part in the days' columns, and in its own, `used` and `excess`."""
        plant, rule, count = self._plant, self._plant.yearly_rules[name], len(self._times) - 1
        kept, arrives, bounds = np.ones(count), np.ones(count), (-math.inf, math.inf)
        so_far = rule.used(plant, self._ledger.totals[name])
        if isinstance(rule, SeasonalStore):  # used = −level
            store, hours = rule.storage(plant), np.diff(self._times) / HOUR
            kept = (1 - store.loss_per_hour) ** hours
            arrives = (1 + kept) / 2
            bounds = (
                -max(store.capacity, -so_far),
                -np.minimum(store.min_level, -so_far * kept.cumprod()),
            )
        usage, weighed = self._usage(name), sparse.diags_array(arrives) @ self._by_period
        own = np.eye(count + 1) - np.diag(np.append(kept[1:], -1.0), -1)
        own[-1, -1] = -1.0
        constant = weighed @ usage.constant
        constant[0] += kept[0] * so_far
        arrays = Arrays(
            sparse.csc_array(own),
            np.append(np.zeros(count), self._highest[name]),
            0.0,
            np.append(np.broadcast_to(bounds[0], count), 0.0),
            np.append(np.broadcast_to(bounds[1], count), math.inf),
            np.append(constant, -math.inf),
            np.append(constant, rule.allowed(plant, np.zeros(1))),
        )
        in_days = -weighed @ usage.matrix
        in_days.resize(count + 1, in_days.shape[1])
        return in_days, arrays

    def course(self) -> Course:
        rules, days = self._plant.yearly_rules, self._days
        in_days, accounts = zip(*map(self._account, rules), strict=True)
        own = sparse.block_diag([account.matrix for account in accounts])
        matrix = sparse.block_array(
            [[days.matrix, None], [sparse.vstack(in_days), own]], format="csc"
        )
        vectors = {
            key: np.concatenate([getattr(part, key) for part in (days, *accounts)])
            for key in ("cost", "lower", "upper", "row_lower", "row_upper")
        }
        highs = load(Arrays(matrix, offset=0.0, **vectors), time_limit=_LONGEST_SOLVE)
        rows, columns = days.matrix.shape

        def solved() -> tuple[Array, Array, Array]:
            """The days' values; rule × period, its usage and its duals, with the limit last."""
            highs.run()
            if highs.getModelStatus() != Status.kOptimal:  # penalties and prices lie far apart
                highs.clearSolver()
                set_options(highs, solver="ipm")
                highs.run()
            if highs.getModelStatus() != Status.kOptimal:
                reason = highs.modelStatusToString(highs.getModelStatus()).lower()
                raise NoPlanError(f"the LP of the rest of the year ended as {reason}")
            solution = highs.getSolution()
            x, duals = np.array(solution.col_value), np.array(solution.row_dual)
            return x[:columns], *(v.reshape(len(rules), -1) for v in (x[columns:], duals[rows:]))

        # The reserve depends on the usage to come, which a first solution tells.
        x, used, duals = solved()
        for i, (name, rule) in enumerate(rules.items()):
            allowed = rule.allowed(self._plant, self._to_come(name, x)[:1])[0]
            highs.changeRowBounds(rows + (i + 1) * len(self._times) - 1, -math.inf, allowed)
        x, used, duals = solved()
        bearings = {
            name: self._bearing(name, x, used[i, :-1], duals[i, :-1])
            for i, name in enumerate(rules)
        }
        warnings = (text for i, n in enumerate(rules) for text in self._doubts(n, x, used[i, -2]))
        return Course(self._times, bearings, tuple(warnings))

    def _to_come(self, name: str, x: Array) -> Array:
        """The usage of either sign after each of the times."""
        usage = self._usage(name)
        by_step = usage.matrix @ x + usage.constant
        if isinstance(self._plant.yearly_rules[name], SeasonalStore):  # its daily swing aside
            gross = abs(self._by_period @ by_step)
        else:
            gross = self._by_period @ abs(by_step)
        return np.append(gross[::-1].cumsum()[::-1], 0.0)

    def _bearing(self, name: str, x: Array, used: Array, prices: Array) -> Bearing:
        plant, rule = self._plant, self._plant.yearly_rules[name]
        used = np.append(rule.used(plant, self._ledger.totals[name]), used)
        to_come, left = self._to_come(name, x), used[-1] - used
        path = used if isinstance(rule, SeasonalStore) else rule.allowed(plant, to_come) - left
        # Spending can always be left out. What must be made up may only wait while there is time.
        spent = np.clip((to_come + left) / 2, 0.0, to_come)
        patience = np.interp(self._times[-1] - self._times, _TIME_TO_MAKE_UP, (0.0, 1.0))
        spare = rule.leeway * (spent + patience * (to_come - spent))
        return Bearing(
            price=np.maximum(np.append(prices[0], prices), 0.0),
            path=path,
            width=rule.leeway * to_come + _NARROWEST * rule.swing(plant),
            most=rule.allowed(plant, 0 * to_come) - left + spare,
            nudge=_NUDGE * self._highest[name],
        )

    def _doubts(self, name: str, x: Array, used: float) -> Iterator[str]:
        plant, rule = self._plant, self._plant.yearly_rules[name]
        totals: Totals = {"level": -used}
        if not isinstance(rule, SeasonalStore):
            meters = {key: m for (owner, key), m in self._meters.items() if owner == name}
            added = {
                key: self._by_period @ (m.matrix @ x + m.constant) for key, m in meters.items()
            }
            totals = rule.counted(self._ledger.totals[name], added)
        if not rule.is_met(plant, figure := rule.figure(totals)):
            best, limit = (rule.in_words(plant, f) for f in (figure, rule.limit(plant)))
            yield (
                f"{name} cannot be met in {self._ledger.year}: the best within reach is about "
                f"{best}, against a limit of {limit}"
            )
