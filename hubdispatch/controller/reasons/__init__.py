"""Why each unit runs or stands in a plan's first step, and until when.

A cause is named only where a limit binds or the plan's prices bear it out. Otherwise the reason
is `unexplained`, and says no more than what the unit does.
"""

import numpy as np

from hubdispatch.controller.reasons.case import Case, Reason
from hubdispatch.controller.reasons.loads import deadline_reason, sheddable_reason, shiftable_reason
from hubdispatch.controller.reasons.machines import machine_reason
from hubdispatch.controller.reasons.others import grid_reason, link_reason, source_reason
from hubdispatch.controller.reasons.positions import for_position, position_reason
from hubdispatch.controller.reasons.stores import store_reason
from hubdispatch.controller.reasons.yearly import yearly_reason
from hubdispatch.models.components.converter import Unit
from hubdispatch.models.components.deadline_load import DeadlineLoad
from hubdispatch.models.components.flexible_loads import SheddableLoad, ShiftableLoad
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.windows import touched

__all__ = ["Reason", "explain"]


def explain(plant: Plant, snapshot: Snapshot, plan: Plan) -> dict[str, Reason]:
    """A reason for each component that takes commands. `plan` was made from `snapshot`."""
    cases = (
        Case(plant, snapshot, plan, name)
        for name, component in plant.components.items()
        if component.takes_commands
    )
    return {case.name: _imposed(case) or _optimised(case) for case in cases}


def _optimised(case: Case) -> Reason:
    own = _chosen(case) or yearly_reason(case)
    # A unit that only balances its node does so because the grid does not.
    if own is None or own.kind == "balances":
        own = for_position(case) or own
    return own or _unexplained(case)


def _imposed(case: Case) -> Reason | None:
    state = case.state
    if not state.available:
        return Reason("out_of_service", "Is out of service.", None)
    if not state.during(case.snapshot, 0).available:
        until = state.outages[0].until
        return Reason("out_of_service", f"Is out of service until {case.clock(until)}.", until)
    if state.hold and state.hold.until > case.plan.start:
        until = state.hold.until
        text = f"{case.doing} until {case.clock(until)}: it is held there, and not optimised."
        return Reason("held", text, until)
    if case.plan.status == "fallback":
        by = "the previous plan" if case.plan.method == "previous_plan" else "simple rules"
        return case.because("fallback", f"there is no new plan, so it follows {by}")
    windows = () if case.component.switching else case.component.maintenance_windows
    if windows and (serviced := touched(windows, case.snapshot)[: case.plan.steps])[0]:
        return case.because("maintenance", "it is in maintenance", case.end_of(serviced))
    return None


def _chosen(case: Case) -> Reason | None:
    """The type's own reason, or else that of any component with its capabilities."""
    component = case.component
    if own := component.reason(case):
        return case.because(*own)
    if component.store:
        return store_reason(case, component.store.as_learnt(case.state))
    if component.tariff:
        is_held = (position := case.plan.positions.get(case.name)) and position.is_held[0]
        return (position_reason if is_held else grid_reason)(case, component.tariff)
    if component.supply:
        return source_reason(case, component.supply)
    if component.transfer:
        return link_reason(case, component.transfer)
    match component:
        case Unit() as unit:
            return machine_reason(case, unit)
        case SheddableLoad() as sheddable:
            return sheddable_reason(case, sheddable)
        case ShiftableLoad() as shiftable:
            return shiftable_reason(case, shiftable)
        case DeadlineLoad() as job:
            return deadline_reason(case, job)
    return None


def _unexplained(case: Case) -> Reason:
    text = "no single price or limit decides that, only the whole plan"
    if case.snapshot.scenarios:
        text = "the plan weighs several futures, each with its prices"
    elif unpriced := [n for n in case.component.nodes if np.isnan(case.prices(n)).any()]:
        text = f"the plan lacks prices at {unpriced[0]} to explain that by, as in a shortfall"
    elif case.snapshot.steering:
        text = (
            f"prices do not explain that; the plan also heeds {', '.join(case.snapshot.steering)}"
        )
    return case.because("unexplained", text)
