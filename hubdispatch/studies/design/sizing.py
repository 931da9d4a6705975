"""The design problem: the operation, with a variable scale on each candidate.

A candidate at scale s is the plant file's component with every constant multiplied by s:

    lower × s ≤ x ≤ upper × s        A x ≤ b × s

That is linear, and needs no equation of the component itself. The weights on a machine's
operating points then sum to s, so each segment of its curve becomes a triangle with a corner at
size 0: the adapted triangles. With s of 0 or 1, `on ≤ s` is the choice from a catalogue.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hubdispatch.models.extension import Extension
from hubdispatch.models.problem import ZERO, Problem, Resort
from hubdispatch.models.series import Array, Indices
from hubdispatch.studies.design.blocks import NO_OWNER
from hubdispatch.studies.design.goals import Goal, burden_of
from hubdispatch.studies.design.operation import Operation

_TIE_BREAK = 1e-4  # the weight of money where a burden is minimised
_PENALTY_FACTOR = 100.0  # a shortfall costs at least this many times the size that would avert it


class Sizing:
    """The columns of `problem` begin with the operation's, each multiplied by its scale.

    So the `on` of a machine of free size is 0 or its scale. It gets a binary beside it if
    `is_whole`, or if a plant rule counts it.
    """

    def __init__(self, operation: Operation, goal: Goal, *, is_whole: bool = False) -> None:
        self.operation, self.goal = operation, goal
        self.candidates = candidates = operation.site.candidates
        self._most = np.array([*(candidate.most for candidate in candidates), 1.0])  # NO_OWNER: 1
        self._owners, self._row_owners = operation.column_owners, operation.row_owners
        self.is_free = np.array([*(not c.is_listed for c in candidates), False])[self._owners]
        self.wide_rows, self._money_weight = list(operation.wide_rows), 1.0
        self.base = self._for_goal(self._with_penalties(operation.problem))
        self._counting = self._counting_entries()

        more = Extension(self._widened())
        self.scales, exists = self._add_decisions(more)
        self.optional = np.flatnonzero([c.is_optional for c in candidates])
        self.built = exists[self.optional]  # the binary that says whether each of those is built
        self._scale_rows(more)
        self.limit_rows = self._scale_bounds(more)
        self.switched = np.flatnonzero(self.base.binary & self.is_free)
        counted = np.isin(self.switched, self._counting.col)
        self.with_switch = self.switched if is_whole else self.switched[counted]
        self.switches = self._add_switches(more, self.with_switch)
        self.problem = more.problem()
        self.is_severe = self.problem.resort >= Resort.SHORTFALL

    def _with_penalties(self, problem: Problem) -> Problem:
        cost, resort = problem.cost.copy(), problem.resort.copy()
        dumped = cost[resort == Resort.SURPLUS]
        shortfall = max(cost[resort == Resort.SHORTFALL].max(initial=0), dumped.max(initial=0) / 10)
        for node, spec in self.operation.site.plant.nodes.items():
            if self.goal.burden and spec.unserved_cost is not None:  # no cleaner for serving less
                unserved = self.operation.variable(node, "unserved", of_node=True)
                cost[unserved] = shortfall or Resort.SHORTFALL.weight * abs(cost).max()
                resort[unserved] = Resort.SHORTFALL
        dearest = max(
            ((c.annuity + c.upkeep) * c.investment(1) / c.rating for c in self.candidates),
            default=0.0,
        )
        severe = resort >= Resort.SHORTFALL
        cost[severe] = np.maximum(cost[severe], _PENALTY_FACTOR * dearest)
        return replace(problem, cost=cost, resort=resort)

    def _for_goal(self, problem: Problem) -> Problem:
        goal = self.goal
        if goal.burden is None or not (goal.is_cleanest or goal.limit is not None):
            return problem
        rates, constant = burden_of(self.operation, goal.burden)
        size = abs(rates).max() or 1.0
        if goal.is_cleanest:
            self._money_weight, money = _TIE_BREAK, problem.resort == 0
            price = abs(problem.cost[money & (self._owners == NO_OWNER)]).max() or 1.0
            cost = np.where(money, _TIE_BREAK * problem.cost, problem.cost) + rates * price / size
            return replace(problem, cost=cost, offset=constant * price / size)
        more = Extension(problem)
        row = more.blank_rows(1, -np.inf, ((goal.limit or 0.0) - constant) / size)
        more.enter(row, np.flatnonzero(rates), rates[rates != 0] / size)
        self.wide_rows += row.tolist()
        self._row_owners = np.append(self._row_owners, NO_OWNER)
        return more.problem()

    def _counting_entries(self) -> sparse.coo_array:
        """Where plant rules count running machines of free size, whatever that size."""
        entries = self.base.matrix.tocoo()
        rows, columns = entries.coords
        kept = (self.base.binary & self.is_free)[columns]
        kept &= self._row_owners[rows] != self._owners[columns]
        return sparse.coo_array((entries.data[kept], (rows[kept], columns[kept])), entries.shape)

    def _widened(self) -> Problem:
        """With room for every scale, and without the constants that a scale takes over."""
        base, owned, most = self.base, self._owners != NO_OWNER, self._most[self._owners]
        scaled = self._row_owners != NO_OWNER
        return replace(
            base,
            matrix=(base.matrix - self._counting).tocsc(),
            lower=np.where(owned, np.minimum(base.lower, 0) * most, base.lower),
            upper=np.where(owned, np.maximum(base.upper, 0) * most, base.upper),
            row_lower=np.where(scaled & np.isfinite(base.row_lower), 0.0, base.row_lower),
            row_upper=np.where(scaled & np.isfinite(base.row_upper), 0.0, base.row_upper),
            binary=base.binary & ~self.is_free,
        )

    def _add_decisions(self, more: Extension) -> tuple[Indices, Indices]:
        """For each candidate, the column of its scale, and the one that bears its fixed cost."""
        scales, built = [], []
        for i, c in enumerate(self.candidates):
            yearly = (c.annuity + c.upkeep) * self._money_weight
            lower, cost = c.least * c.is_required, yearly * c.cost_per_scale
            scales.append(scale := more.columns(1, lower, c.most, cost, binary=c.is_listed))
            exists = scale
            if not c.is_listed and (c.is_optional or c.fixed_cost):
                exists = more.columns(1, c.is_required, 1, yearly * c.fixed_cost, binary=True)
                more.rows(0, [(scale, 1), (exists, -c.least)], np.inf)
                more.rows(-np.inf, [(scale, 1), (exists, -c.most)], 0)
            built.append(exists)
            if c.name != c.model:  # like units are bought in their order
                more.rows(-np.inf, [(scale, 1), (scales[i - 1], -1)], 0)
        for limit in self.operation.site.section.limits.values():
            row = more.blank_rows(1, -np.inf, limit.max)
            for c, scale in zip(self.candidates, scales, strict=True):
                more.enter(row, scale, limit.per_size.get(c.model, 0.0) * c.rating)
        return np.array(scales, int).ravel(), np.array(built, int).ravel()

    def _scale_rows(self, more: Extension) -> None:
        base, rows = self.base, np.flatnonzero(self._row_owners != NO_OWNER)
        constants = np.where(np.isfinite(base.row_upper), base.row_upper, base.row_lower)[rows]
        more.enter(rows, self.scales[self._row_owners[rows]], -constants)

    def _scale_bounds(self, more: Extension) -> Indices:
        """For each of the operation's columns, the row x ≤ upper × s, if it has one."""
        base, owned = self.base, self._owners != NO_OWNER
        implied = self.operation.summed & (base.upper >= 1)
        low = np.flatnonzero(owned & np.isfinite(base.lower) & (base.lower != 0))
        more.rows(0, [(low, 1), (self.scales[self._owners[low]], -base.lower[low])], np.inf)
        high = np.flatnonzero(owned & np.isfinite(base.upper) & (base.upper != 0) & ~implied)
        terms = [(high, 1), (self.scales[self._owners[high]], -base.upper[high])]
        rows = np.full(len(owned), -1)
        rows[high] = more.rows(-np.inf, terms, 0)
        return rows

    def _add_switches(self, more: Extension, on: Indices) -> Indices:
        """on = s × switch, as four inequalities."""
        owners = self._owners[on]
        least = np.array([c.least * c.is_required for c in self.candidates])[owners]
        most, scale = self._most[owners], self.scales[owners]
        switch = more.columns(len(on), 0, np.ceil(self.base.upper[on]), binary=True)
        more.rows(-np.inf, [(on, 1), (switch, -most)], 0)
        more.rows(-np.inf, [(scale, 1), (on, -1), (switch, most)], most)
        more.rows(least, [(scale, 1), (on, -1), (switch, least)], np.inf)
        # A machine that is not built must not count as running.
        smallest = np.array([c.least or 1e-3 * c.most for c in self.candidates])[owners]
        counted = np.isin(on, self._counting.col)
        more.rows(0, [(on, 1), (switch, -np.where(counted, smallest, least))], np.inf)
        entries = self._counting
        more.enter(entries.row, switch[on.searchsorted(entries.col)], entries.data)
        return switch

    def scales_in(self, x: Array) -> Array:
        scales = x[self.scales]
        listed = [candidate.is_listed for candidate in self.candidates]
        return np.where(listed, scales.round(), scales * (scales > 10 * ZERO))

    def factors(self, scales: Array) -> Array:
        """The scale of each of the operation's columns."""
        return np.append(scales, 1.0)[self._owners]

    def fixed(self, scales: Array, duals: Array | None) -> Problem:
        """The operation at these scales as an ordinary dispatch, without columns of scale 0.

        With `duals`, a row that spans many steps becomes a price, which frees the steps.
        """
        base, factors = self.base, self.factors(scales)
        row_factors = np.append(scales, 1.0)[self._row_owners]
        cost, rows = base.cost, np.ones(len(row_factors), bool)
        if duals is not None and (wide := self.wide_rows):
            cost, rows[wide] = cost - duals[wide] @ base.matrix[wide], False
        matrix = (base.matrix - self._counting) @ sparse.diags_array(factors) + self._counting
        matrix = sparse.diags_array(1 / np.where(row_factors > 0, row_factors, 1.0)) @ matrix
        kept = factors > 0
        rows &= abs(matrix) @ kept > 0

        def bounds(limits: Array) -> Array:
            return np.where((row_factors == 0) & np.isfinite(limits), 0.0, limits)

        problem = replace(
            base,
            matrix=matrix.tocsc(),
            cost=cost * factors,
            row_lower=bounds(base.row_lower),
            row_upper=bounds(base.row_upper),
        )
        return problem.restricted(kept, rows)

    @property
    def closed(self) -> Array:
        """Upper bounds that leave no demand unserved, and break no rule."""
        return np.where(self.is_severe, 0.0, self.problem.upper)

    def is_short(self, x: Array) -> bool:
        """Whether x leaves demand unserved, or breaks the plant's rules."""
        return bool((x[self.is_severe] > 100 * ZERO).any())

    def is_whole(self, x: Array) -> bool:
        """Whether x needs no rounding."""
        problem, on = self.problem, self.switched
        between = np.minimum(x[on], x[self.scales[self._owners[on]]] - x[on])
        fractions = abs(x - x.round())[problem.binary]
        is_split = problem.violated_families(x, 10 * ZERO)
        return not is_split and bool((np.append(between, fractions) < 10 * ZERO).all())
