"""Finds columns with the wrong sign or in the wrong unit, which would make an audit nonsense."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hubdispatch.errors import InputError
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.studies.audit.case import Case, with_gaps
from hubdispatch.studies.audit.findings import Findings
from hubdispatch.studies.audit.flows import METER, direction
from hubdispatch.studies.audit.meters import Flow, Meters

_ONE_SIDED = 0.95  # of a column's energy; the rest may be noise around zero
_FAR_OFF = 2.5  # times a rating or a curve; no machine is that unlike its model
_OTHER_UNIT = 100  # times the plant file's value
_UNBALANCED, _BALANCED = 0.25, 0.05  # of a node's throughput


def with_plain_signs(plant: Plant, meters: Meters) -> Meters:
    """Turns the flows round that can go only one way, as a fuel meter's, and says so."""
    columns, turned = dict(meters.columns), []
    for (kind, *flow), values in meters.columns.items():
        if kind != "flow":
            continue
        part, total = plant.components[flow[0]], np.nansum(abs(values))
        sign = direction(part, flow[1])
        if part.profile is not None and _gives(plant, flow[0], meters):
            continue
        if sign and np.nansum(np.maximum(-sign * values, 0.0)) > _ONE_SIDED * total:
            columns[kind, *flow] = -values
            turned.append("{}/flow/{}".format(*flow))
    if not turned:
        return meters
    notice = f"flows are positive into their node, so these are turned round: {', '.join(turned)}"
    return replace(meters, columns=columns, notices=(*meters.notices, notice))


def _gives(plant: Plant, name: str, meters: Meters) -> bool:
    """Whether the plant file has a load that mostly feeds its node."""
    part = plant.components[name]
    values = with_gaps(plant, meters.start, meters.steps).value(part.profile or 0.0)
    return part.has_demand and bool(np.nansum(values) < 0)


def refuse_nonsense(case: Case) -> None:
    if not case.is_audited.any():
        return
    findings = Findings(case)
    problems = [*_sizes(case), *_stores(case)] or [*_balances(case)] or [*_fits(case, findings)]
    if problems:
        raise InputError(*(f"{case.meters.origin}: {text}" for text in problems))


def _unit_remedy(plant: Plant) -> str:
    return (
        f"put its unit in its title, like [W], [MW] or [kWh], or convert it to {plant.power_unit}"
    )


def _metered(case: Case, flow: Flow) -> Array:
    """0 in the steps without a reading."""
    flows = case.operation.flows
    return np.where(case.is_audited & flows.rests_on(flow, METER), flows.values[flow], 0.0)


def _sizes(case: Case) -> Iterator[str]:
    plant = case.described
    for name, part in plant.components.items():
        node, unit = part.nodes[0], plant.power_unit
        sizes = abs(_metered(case, (name, node)))
        if not sizes.any():
            continue
        usual = float(np.median(sizes[sizes > 0.01 * sizes.max()]))
        if usual > _FAR_OFF * (rating := max(map(abs, part.power_range))):
            yield (
                f"{name}/flow/{node} is around {usual:.6g}, and {name} is rated {rating:g} {unit}; "
                + _unit_remedy(plant)
            )
        elif part.profile is not None:
            given = abs(case.at.value(part.profile))
            both = (sizes > 0) & (given > 0)
            ratio = sizes[both].sum() / given[both].sum() if both.any() else 1.0
            if not 1 / _OTHER_UNIT < ratio < _OTHER_UNIT:
                yield (
                    f"{name}/flow/{node} is {ratio:.3g} times the plant file's value; "
                    + _unit_remedy(plant)
                )


def _stores(case: Case) -> Iterator[str]:
    plant, meters = case.described, case.meters
    for name, store in plant.stores.items():
        level = meters.get("level", name)
        if (high := np.nan_to_num(level).max()) > _FAR_OFF * store.capacity:
            yield (
                f"{name}/level reaches {high:.6g}, and {name} holds {store.capacity:g} "
                f"{plant.energy_unit}; put its unit in its title, like [Wh] or [%]"
            )
        rise = np.nan_to_num(level - meters.get("level_before", name))
        flow = _metered(case, (name, store.node)) * (rise != 0)
        if flow @ rise > 0.5 * np.linalg.norm(flow) * np.linalg.norm(rise):
            yield (
                f"{name}/flow/{store.node} is positive while the level rises; turn its sign, since "
                "a store's flow is positive while it discharges"
            )


def _balances(case: Case) -> Iterator[str]:
    """A node that is far out of balance, and would balance with one column changed."""
    plant, flows, steps = case.described, case.operation.flows, case.is_audited
    changes = {-1.0: "with the opposite sign; flows are positive into their node, so turn it"}
    for factor in (1e3, 1e-3, 1 / plant.hours):
        changes[factor] = f"multiplied by {factor:g}; {_unit_remedy(plant)}"
    for node, members in flows.members.items():
        table = np.array([flows.unserved[node], *(flows.values[flow] for flow in members)])[
            :, steps
        ]
        if _share(table) < _UNBALANCED:
            continue
        for factor, text in changes.items():
            fitting = []
            for i, flow in enumerate(members, start=1):
                changed = table.copy()
                changed[i] += (factor - 1) * _metered(case, flow)[steps]
                if flow[0] and _share(changed) < _BALANCED:
                    fitting.append("{}/flow/{}".format(*flow))
            if fitting:
                yield f"the meters at {node} balance only with {' or '.join(fitting)} {text}"


def _share(table: Array) -> float:
    """The imbalance of flow × step, by the throughput."""
    gaps = abs(table.sum(axis=0)).sum()
    return float(2 * gaps / (abs(table).sum() + gaps)) if gaps else 0.0


def _fits(case: Case, findings: Findings) -> Iterator[str]:
    plant = case.described
    for fit in findings.fits:
        ratio = 1.0 if fit.error is None else fit.error + 1
        is_supply = plant.components[fit.component].tariff  # it may also feed what no model has
        is_input = fit.node not in plant.machines[fit.component].outputs if not is_supply else True
        if is_input and (ratio < 1 / _FAR_OFF or (ratio > _FAR_OFF and not is_supply)):
            yield (
                f"{fit.component}/flow/{fit.node} is {ratio:.3g} times what the curves give for "
                f"the metered output; {_unit_remedy(plant)}"
            )
