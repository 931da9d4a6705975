"""The rest of the year as one LP, whose solution and duals give the trajectory to follow.

It holds typical days, with on and off relaxed. Only the yearly rules join them.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from hubdispatch.controller.steering import AnnualTrajectory, RuleTrajectory
from hubdispatch.errors import NoPlanError
from hubdispatch.models.ledger import Ledger, year_start
from hubdispatch.models.plant import Plant
from hubdispatch.models.problem import Arrays, side_by_side
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.highs import Status, load, set_options
from hubdispatch.models.times import DAY, HOUR
from hubdispatch.models.yearly.kinds import SeasonalStore
from hubdispatch.models.yearly.rule import Totals, figure_in_words
from hubdispatch.studies.annual.day_model import DayModel, Meter, usage_of
from hubdispatch.studies.annual.days import KINDS, Period, periods_of
from hubdispatch.studies.annual.expected import expected_series

_COLUMNS = 30_000  # of the LP, which sets the number of periods
_FEWEST_PERIODS, _MOST_PERIODS = 6, 17
_NUDGE = 1e-3  # of a rule's highest price
_NARROWEST = 3.0  # hours of a rule's swing
_TIME_TO_MAKE_UP = (14 * DAY, 120 * DAY)  # none, and plenty
_LONGEST_SOLVE = 300.0


def trajectory_for(
    plant: Plant, now: int, ledger: Ledger, *, blind: bool = False, singly: bool = True
) -> AnnualTrajectory:
    """With `blind`, it expects earlier years rather than read the future.

    With `singly`, each of the first seven days stands for itself.
    """
    model, end = DayModel(plant), year_start(ledger.year + 1, plant.timezone)
    day = model.plant
    start = end + (now - end) // day.step * day.step
    steps = -((start - end) // day.horizon) * day.steps
    expected = expected_series(day, start, steps, blind=blind)
    rest = Snapshot(start, day.step, steps, plant.timezone, expected.series, model.states)
    size = len(model.instance(rest.first(day.steps)).problem.cost)
    count = min(max(_COLUMNS // (KINDS * size), _FEWEST_PERIODS), _MOST_PERIODS)
    periods = list(periods_of(day, rest, end, count, singly=singly))
    year = _Year(plant, model, periods, ledger, rest).trajectory()
    return replace(year, warnings=(*expected.warnings, *year.warnings), notes=expected.notes)


class _Year:
    """For each rule and period: used[p] = kept[p] × used[p−1] + arrives[p] × Σ days × usage.

    And used[last] − excess ≤ allowed. Only a store's losses make `kept` and `arrives` less than 1.
    """

    def __init__(
        self, plant: Plant, model: DayModel, periods: list[Period], ledger: Ledger, rest: Snapshot
    ) -> None:
        self._plant, self._ledger, self._rules = plant, ledger, plant.yearly_rules
        self._times = np.array([periods[0].start, *(period.end for period in periods)])
        self._highest = {
            name: rule.highest_price(plant, rest) for name, rule in self._rules.items()
        }
        typical = [day for period in periods for day in period.days]
        days = [model.day(day.snapshot) for day in typical]
        self._meters: dict[str, dict[str, Meter]] = {name: {} for name in self._rules}
        for name, rule in self._rules.items():
            corrects = days[0].problem.binary.any() and rule.needs_running
            shifts = [model.overestimate(day.snapshot, name) if corrects else {} for day in typical]
            for key in days[0].meters[name]:
                parts = [day.meters[name][key] for day in days]
                constants = (
                    m.constant + s.get(key, 0.0) for m, s in zip(parts, shifts, strict=True)
                )
                self._meters[name][key] = Meter(
                    sparse.block_diag([meter.matrix for meter in parts], format="csr"),
                    np.concatenate(list(constants)),
                )
        self._usage = {name: usage_of(plant, name, own) for name, own in self._meters.items()}
        steps = model.plant.steps
        counts = [[np.repeat([day.count for day in period.days], steps)] for period in periods]
        self._by_period = sparse.block_diag(list(map(sparse.csr_array, counts)), format="csr")
        weighted = zip((day.problem for day in days), (day.count for day in typical), strict=True)
        self._days = side_by_side([replace(p, cost=n * p.cost, offset=0.0) for p, n in weighted])

    def _so_far(self, name: str) -> float:
        return self._rules[name].used(self._plant, self._ledger.totals[name])

    def _account(self, name: str) -> tuple[sparse.csr_array, Arrays]:
        """One rule's rows: their part in the days' columns, and in its own, `used` and `excess`."""
        rule, usage, so_far = self._rules[name], self._usage[name], self._so_far(name)
        count = len(self._times) - 1
        kept, lower, upper = np.ones(count), np.full(count, -math.inf), np.full(count, math.inf)
        if isinstance(rule, SeasonalStore):  # used = −level
            store = self._plant.stores[rule.store]
            kept = store.retention(np.diff(self._times) / HOUR)
            idle = so_far * kept.cumprod()  # it may lie outside the band
            lower, upper = np.minimum(-store.capacity, idle), np.maximum(-store.min_level, idle)
        arriving = sparse.diags_array((1 + kept) / 2) @ self._by_period
        own = np.eye(count + 1) - np.diag(np.append(kept[1:], -1.0), -1)
        own[-1, -1] = -1.0
        constant = arriving @ usage.constant
        constant[0] += kept[0] * so_far
        arrays = Arrays(
            matrix=sparse.csc_array(own),
            cost=np.append(np.zeros(count), self._highest[name]),
            offset=0.0,
            lower=np.append(lower, 0.0),
            upper=np.append(upper, math.inf),
            row_lower=np.append(constant, -math.inf),
            row_upper=np.append(constant, rule.allowed(self._plant, np.zeros(1))),
        )
        in_days = -arriving @ usage.matrix
        in_days.resize(count + 1, in_days.shape[1])
        return in_days, arrays

    def trajectory(self) -> AnnualTrajectory:
        rules, days = self._rules, self._days
        in_days, accounts = zip(*map(self._account, rules), strict=True)
        own = sparse.block_diag([account.matrix for account in accounts])
        matrix = sparse.block_array([[days.matrix, None], [sparse.vstack(in_days), own]])
        arrays = replace(side_by_side([days, *accounts]), matrix=matrix.tocsc())
        highs, (rows, columns) = load(arrays, time_limit=_LONGEST_SOLVE), days.matrix.shape

        # The reserve depends on the usage to come, which a first solution tells.
        x = _solved(highs)[0][:columns]
        for i, (name, rule) in enumerate(rules.items()):
            allowed = rule.allowed(self._plant, rule.reserve(*self._to_come(name, x)))[0]
            highs.changeRowBounds(rows + (i + 1) * len(self._times) - 1, -math.inf, allowed)
        values, duals = _solved(highs)
        x, by_name, warnings = values[:columns], {}, list[str]()
        by_rule = (v.reshape(len(rules), -1)[:, :-1] for v in (values[columns:], duals[rows:]))
        for name, used, prices in zip(rules, *by_rule, strict=True):
            by_name[name] = self._rule_trajectory(name, x, used, prices)
            warnings += self._out_of_reach(name, x, used[-1])
        return AnnualTrajectory(self._times, by_name, tuple(warnings))

    def _to_come(self, name: str, x: Array) -> tuple[Array, Array]:
        """After each of the times: the usage that is spent, and that is made up for."""
        usage = self._usage[name].at(x)
        net = self._by_period @ usage
        is_store = isinstance(self._rules[name], SeasonalStore)  # its daily swing is no matter
        gross = abs(net) if is_store else self._by_period @ abs(usage)
        spent, made_up = (
            np.append(v[::-1].cumsum()[::-1] / 2, 0) for v in (gross + net, gross - net)
        )
        return spent, made_up

    def _rule_trajectory(self, name: str, x: Array, used: Array, prices: Array) -> RuleTrajectory:
        plant, rule = self._plant, self._rules[name]
        used = np.append(self._so_far(name), used)
        (spent, made_up), left = self._to_come(name, x), used[-1] - used
        path = rule.allowed(plant, rule.reserve(spent, made_up)) - left
        # Spending can always be left out. What must be made up may only wait while there is time.
        patience = np.interp(self._times[-1] - self._times, _TIME_TO_MAKE_UP, (0.0, 1.0))
        return RuleTrajectory(
            price=np.maximum(np.append(prices[0], prices), 0.0),
            path=used if isinstance(rule, SeasonalStore) else path,
            width=rule.leeway * (spent + made_up) + _NARROWEST * rule.swing(plant),
            most=rule.allowed(plant, 0 * left) - left + rule.leeway * (spent + patience * made_up),
            nudge=_NUDGE * self._highest[name],
        )

    def _out_of_reach(self, name: str, x: Array, used: float) -> Iterator[str]:
        plant, rule = self._plant, self._rules[name]
        totals: Totals = {"level": -used}
        if not isinstance(rule, SeasonalStore):
            added = {
                key: self._by_period @ meter.at(x) for key, meter in self._meters[name].items()
            }
            totals = rule.counted(self._ledger.totals[name], added)
        if not rule.is_met(plant, figure := rule.figure(totals)):
            best, limit = (
                figure_in_words(f, rule.measure(plant)) for f in (figure, rule.limit(plant))
            )
            yield (
                f"{name} cannot be met in {self._ledger.year}: the best within reach is about "
                f"{best}, against a limit of {limit}"
            )


def _solved(highs: Any) -> tuple[Array, Array]:
    """The values and the duals."""
    highs.run()
    if highs.getModelStatus() != Status.kOptimal:  # penalties and prices lie far apart
        highs.clearSolver()
        set_options(highs, solver="ipm")
        highs.run()
    if (status := highs.getModelStatus()) != Status.kOptimal:
        reason = highs.modelStatusToString(status).lower()
        raise NoPlanError(f"the LP of the rest of the year ended as {reason}")
    solution = highs.getSolution()
    return np.array(solution.col_value), np.array(solution.row_dual)
