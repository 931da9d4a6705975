"""How far the meters can be relied on: gaps, balances, and the model against metered flows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hubdispatch.errors import first_and_count
from hubdispatch.models.checks import tolerance
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.times import format_duration, format_time
from hubdispatch.studies.audit.case import Case
from hubdispatch.studies.audit.flows import CURVE, DUMP, METER, OTHER_FLOW
from hubdispatch.studies.audit.meters import stretches
from hubdispatch.studies.audit.operation import is_fuel_node, levels

_MOST_NAMED = 5
_UNBALANCED = 0.01  # of a node's energy
_UNBALANCED_STEP = 0.1  # of its highest power
_POOR_FIT = 0.03
_DRIFT = 0.05  # of a store's capacity


@dataclass(frozen=True)
class Gap:
    start: int
    end: int
    cause: str


@dataclass(frozen=True)
class Fit:
    """A metered flow against the model's at the metered output. Energies are sizes."""

    component: str
    node: str
    metered: float
    modelled: float
    scatter: float | None  # the root mean square difference in a step, by the mean metered flow

    @property
    def error(self) -> float | None:
        return self.metered / self.modelled - 1 if self.modelled else None


@dataclass(frozen=True)
class Imbalance:
    node: str
    net: float  # energy that went in and did not come out
    share: float  # of the sizes in each step, by the node's throughput
    worst: float  # power
    time: int  # of the worst


class Findings:
    def __init__(self, case: Case) -> None:
        self._case, self._plant, self._flows = case, case.described, case.operation.flows
        self._audited = case.is_audited

    @cached_property
    def gaps(self) -> list[Gap]:
        """The steps that are left out, with those that were asked for beyond the readings."""
        case, (start, end) = self._case, self._case.asked
        left_out = np.zeros_like(self._audited)
        left_out[case.span] = ~self._audited[case.span]
        times = np.append(case.at.times, case.at.end).tolist()
        gaps = [Gap(times[p.start], times[p.stop], self._cause(p)) for p in stretches(left_out)]
        if start is not None and start <= case.start - case.at.step:
            gaps.insert(0, Gap(start, case.start, "no readings"))
        if end is not None and end > case.end:
            gaps.append(Gap(case.end, end, "no readings"))
        return gaps

    def _cause(self, part: slice) -> str:
        if not self._case.meters.is_read[part].any():
            return "no readings"
        if lacking := [n for n, lacks in self._case.lacking_series.items() if lacks[part].any()]:
            return f"no data of series {first_and_count(lacking)}"
        unknown = [n for (n, _), v in self._flows.values.items() if n and np.isnan(v[part]).any()]
        return f"nothing shows what {first_and_count(list(dict.fromkeys(unknown)))} did"

    @cached_property
    def fits(self) -> list[Fit]:
        """Of each machine's metered flows beside its output, and of each fuel supply."""
        plant, flows, found = self._plant, self._flows, []
        for name, trace in self._case.operation.modelled.items():
            part = plant.components[name]
            for node, modelled in trace.flows.items():
                steps = self._audited & flows.rests_on((name, node), METER)
                users = [name] if part.switching else plant.attached[node]
                for user in users:  # an output that was read off this flow checks nothing
                    first = user, plant.components[user].nodes[0]
                    steps &= ~flows.rests_on(first, OTHER_FLOW)
                is_output = np.allclose(modelled[steps], trace.mean_power[steps])
                is_checked = part.tariff and is_fuel_node(plant, node)
                if (is_checked or (part.switching and not is_output)) and steps.any():
                    metered = flows.values[name, node][steps]
                    if metered.any() or modelled[steps].any():
                        found.append(self._fit(name, node, metered, modelled[steps]))
        return found

    def _fit(self, name: str, node: str, metered: Array, modelled: Array) -> Fit:
        runs, hours = (metered != 0) | (modelled != 0), self._plant.hours
        mean, spread = abs(metered[runs]).mean(), np.sqrt(((metered - modelled)[runs] ** 2).mean())
        energies = (float(abs(flow).sum() * hours) for flow in (metered, modelled))
        return Fit(
            name, node, next(energies), next(energies), float(spread / mean) if mean else None
        )

    def balanced_steps(self, node: str) -> Mask:
        """Those in which the node's balance says something of its meters."""
        steps = self._audited.copy()
        for flow in self._flows.members[node] if is_fuel_node(self._plant, node) else ():
            steps &= ~(self._flows.rests_on(flow, CURVE) & (self._flows.values[flow] != 0))
        return steps

    @cached_property
    def imbalances(self) -> list[Imbalance]:
        found = []
        for node in self._plant.nodes:
            steps = self.balanced_steps(node)
            gap, size = self._flows.imbalance(node)[steps], self._flows.throughput(node)[steps]
            if not steps.any() or abs(gap).max() <= 10 * tolerance(size.max()):
                continue
            share, worst = float(abs(gap).sum() / size.sum()), abs(gap).argmax()
            if share > _UNBALANCED or abs(gap[worst]) > _UNBALANCED_STEP * size.max():
                net, time = float(gap.sum() * self._plant.hours), self._case.at.times[steps][worst]
                found.append(Imbalance(node, net, share, float(gap[worst]), int(time)))
        return found

    @cached_property
    def metered_share(self) -> float:
        return self._flows.metered_share(self._audited)

    def warnings(self) -> Iterator[str]:
        yield from self._case.meters.notices
        for gap in self.gaps[:_MOST_NAMED]:
            length = format_duration(gap.end - gap.start)
            yield f"{length} from {format_time(gap.start)} are left out of all runs: {gap.cause}"
        if (others := len(self.gaps) - _MOST_NAMED) > 0:
            yield f"{others} more gaps are left out; --json lists them all"
        yield from self._unmetered()
        yield from self._unbalanced()
        for fit in self.fits:
            if fit.error is not None and abs(fit.error) > _POOR_FIT:
                more = "more" if fit.error > 0 else "less"
                yield (
                    f"{fit.component} has {100 * abs(fit.error):.1f} % {more} {fit.node} on its "
                    "meter than in the model; no saving counts that, and "
                    "`hubdispatch fit` gives better curves"
                )
        yield from self._stores()
        yield from self._machines()
        yield from self._contracts()

    def _unmetered(self) -> Iterator[str]:
        """One line for each thing that stands in. A machine needs only one meter."""
        by_basis: dict[str, dict[str, None]] = {}
        for (name, node), bases in self._flows.bases.items():
            for basis, steps in bases.items():
                is_gap = self._case.meters.has("flow", name, node)
                if name == DUMP or basis == METER or not (steps := steps & self._audited).any():
                    continue
                if basis != CURVE or is_gap:
                    when = (
                        ""
                        if steps.sum() == self._audited.sum()
                        else f" {self._case.at.when(steps)}"
                    )
                    by_basis.setdefault(basis, {})[f"{name}/flow/{node}{when}"] = None
        for basis, names in by_basis.items():
            listed = ", ".join(list(names)[:_MOST_NAMED])
            more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            yield f"without a reading, a flow is taken from {basis}: {listed}{more}"

    def _unbalanced(self) -> Iterator[str]:
        plant = self._plant
        for each in self.imbalances:
            fate = "every run serves the difference as a load"
            if is_fuel_node(plant, each.node):
                fate = "its cost counts as the model's error"
            elif plant.nodes[each.node].dump:
                fate = "a surplus counts as dumped, and every run is given what is lacking"
            yield (
                f"the meters at {each.node} do not balance, by {100 * each.share:.1f} %: "
                f"{abs(each.net):.6g} {plant.energy_unit} more "
                f"{'go in than come out' if each.net > 0 else 'come out than go in'}, and the most "
                f"is {abs(each.worst):.6g} {plant.power_unit} at {format_time(each.time)}; {fate}"
            )
        for node, unserved in self._flows.unserved.items():
            if (energy := unserved[self._audited].sum() * plant.hours) > tolerance(0):
                amount = f"{energy:.6g} {plant.energy_unit}"
                yield f"{node}: {amount} stayed unserved, so no run has to serve them"

    def _stores(self) -> Iterator[str]:
        case = self._case
        for name, store in self._plant.stores.items():
            drift, beyond, read = 0.0, 0.0, case.meters.get("level", name)
            for stretch in case.stretches:
                part = slice(stretch.first, stretch.first + stretch.truth.steps)
                flow = case.operation.modelled[name].power[part]
                path = levels(self._plant, name, stretch.truth.states[name], flow)
                off = read[part] - path
                drift += off[~np.isnan(off)][-1:].sum()
                beyond = max(beyond, -path.min(), path.max() - store.capacity)
            if not case.meters.has("level", name):
                yield f"{name} has no level reading; its `initial` level and its flows stand in"
                if beyond > _DRIFT * store.full_scale(path):
                    yield (
                        f"by those, {name} gives or takes {beyond:.6g} {self._plant.energy_unit} "
                        "more than it can, which no other run may, so the saving is in doubt; "
                        f"correct `initial` or the meters, or add the column {name}/level"
                    )
            elif abs(drift) > _DRIFT * store.full_scale(np.nan_to_num(read)):
                yield (
                    f"{name} reads {abs(drift):.6g} {self._plant.energy_unit} "
                    f"{'more' if drift > 0 else 'less'} at the end than its flows leave in it; the "
                    "flows count, so that no saving rests on its losses or on a corrected reading"
                )

    def _machines(self) -> Iterator[str]:
        case, idle = self._case, []
        for name, machine in self._plant.machines.items():
            power = case.operation.modelled[name].mean_power[self._audited]
            if not power.any() and not case.meters.has("available", name):
                idle.append(name)
            elif not machine.follows_weather and power.max() > 1.05 * machine.most:
                yield (
                    f"{name} gave up to {power.max():.6g} {self._plant.power_unit}, and the other "
                    f"runs have only its rated {machine.most:g}; check its operating points"
                )
        if idle:
            yield (
                f"{first_and_count(idle)} never ran, and counts as in service; if it was not, add "
                f"a column like {idle[0]}/available with 0 in those rows"
            )

    def _contracts(self) -> Iterator[str]:
        plant = self._plant
        for grid, market in plant.markets.items():
            if (market.position or market.gate_closure) and not any(
                market.position_in(stretch.truth).is_held.any() for stretch in self._case.stretches
            ):
                yield (
                    f"no position of {grid} is known, so all runs trade freely at its `price`; "
                    "that overstates the saving of a controller that has to bid ahead, as in a "
                    f"backtest. Add the column {grid}/position"
                )
        if plant.reserves:
            yield "no meter shows what reserve was held, so no run counts the income from it"
