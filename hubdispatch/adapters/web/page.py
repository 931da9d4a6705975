"""What the live page asks for. These documents belong to the page, and may change with it."""

import logging
import math
import secrets
from contextlib import suppress

import numpy as np

from hubdispatch.adapters.reports.charts import (
    Columns,
    Json,
    Picture,
    chart,
    line,
    schedule_columns,
)
from hubdispatch.adapters.reports.groups import carrier_of, role_of
from hubdispatch.adapters.web.history import outlook_columns
from hubdispatch.adapters.web.monitor import Monitor
from hubdispatch.adapters.web.savings import saving_ahead
from hubdispatch.controller.reasons import explain
from hubdispatch.errors import NoPlanError
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.times import HOUR, format_time
from hubdispatch.runtime.status_reporter import View

log = logging.getLogger(__name__)

_PROCESS = secrets.token_hex(4)  # so that no version is met again after a restart
_SEEN_SECONDS = 5.0  # for which an override should last on the host, to be seen on the page


def pulse(monitor: Monitor) -> Json:
    """Small, since every open page asks for it each second."""
    view = monitor.daemon.view
    return {
        "version": f"{_PROCESS}-{monitor.version}",
        "name": view.plant.name,
        "step": view.plant.step,
        "timezone": view.plant.timezone,
        "ailment": monitor.health_problem(),
        "status": view.status.model_dump(mode="json"),
        "overrides": [
            {"name": name, "outage": view.overrides[name].is_outage}
            | effect.model_dump(mode="json")
            for name, effect in view.effects.items()
        ],
        "learnt": [[name, str(figures)] for name, figures in view.status.learnt.items()],
        "override_duration": f"{_override_hours(view.plant, monitor.speed)}h",
    }


def _override_hours(plant: Plant, speed: float) -> int:
    """One, unless a simulation would be through it before the page had shown it."""
    return max(math.ceil(min(speed * _SEEN_SECONDS, plant.horizon) / HOUR), 1)


def reasons(view: View) -> dict[str, Json]:
    cycle = view.cycle
    if not (cycle and cycle.snapshot and cycle.decision):
        return {}
    return {
        name: {
            "kind": reason.kind,
            "text": "Corrected to hold a limit. Planned: " * (name in cycle.corrected)
            + reason.text,
            "until": None if reason.until is None else format_time(reason.until),
        }
        for name, reason in explain(view.plant, cycle.snapshot, cycle.decision.plan).items()
    }


def figures(monitor: Monitor) -> Json:
    """All that changes only with a cycle."""
    with monitor.lock:
        view, version = monitor.seen or monitor.daemon.view, monitor.version
        plant, cycle, savings = view.plant, view.cycle, monitor.savings
        steps, past = monitor.history.columns(plant.step, cycle.start if cycle else 0)
        saved = savings.saving.to_json() | {"seconds": savings.steps * plant.step}
    content: Json = {
        "version": f"{_PROCESS}-{version}",
        "currency": plant.currency,
        "power_unit": plant.power_unit,
        "units": _units(view),
        "saved": saved,
    }
    ahead, planned = dict[tuple[str, ...], Array](), 0
    if cycle and cycle.snapshot and cycle.decision:
        plan, snapshot, planned = cycle.decision.plan, cycle.snapshot, cycle.decision.plan.steps
        ahead = schedule_columns(plan.schedule) | outlook_columns(plant, snapshot.first(planned))
        levels = {name: s.level for name, s in snapshot.states.items() if s.level is not None}
        content["diagram"] = Picture(plant, ahead).diagram(slice(1), levels)
        with suppress(NoPlanError):  # the rules cannot serve every plant in every state
            saving = saving_ahead(plant, snapshot, plan)
            content["ahead"] = saving.to_json() | {
                "cost": plan.cost,
                "seconds": planned * plant.step,
            }
    if cycle is None or not steps + planned:
        return content
    unknown = np.full(steps, np.nan), np.full(planned, np.nan)
    columns = {
        key: np.concatenate([past.get(key, unknown[0]), ahead.get(key, unknown[1])])
        for key in past.keys() | ahead.keys()
    }
    return content | {
        "axis": {
            "start": cycle.start - steps * plant.step,
            "step": plant.step,
            "steps": steps + planned,
            "now": steps,
            "timezone": plant.timezone,
        },
        "sections": Picture(plant, columns).sections() + _forecasts(plant, columns),
    }


def _units(view: View) -> list[Json]:
    plant, units = view.plant, []
    try:
        why = reasons(view)
    except Exception:  # as from a registered type; setpoints and overrides matter more
        log.exception("the reasons could not be worked out")
        why = {}
    setpoints = view.cycle.setpoints if view.cycle else {}
    outlook = view.cycle.snapshot if view.cycle else None
    for name, component in plant.components.items():
        if component.takes_commands:
            setpoint, ends = setpoints.get(name), component.command_range(None, outlook)
            units.append(
                {
                    "name": name,
                    "role": role_of(plant, name),
                    "node": component.nodes[0],
                    "power": setpoint and setpoint.power,
                    "running": setpoint and setpoint.running,
                    "mode": setpoint and setpoint.mode,
                    "modes": list(component.switching.modes) if component.switching else [],
                    "range": [end if math.isfinite(end) else None for end in ends],
                    "reason": why.get(name),
                }
            )
    return units


def _forecasts(plant: Plant, columns: Columns) -> list[Json]:
    """For each carrier, the loads and the sources that have a meter, or else all of them."""
    kinds: dict[str, list[str]] = {}
    for name, component in plant.components.items():
        if ("forecast", name) in columns:
            what = "demand" if role_of(plant, name) == "load" else "sources"
            kinds.setdefault(f"{carrier_of(plant, component.nodes[0])} {what}", []).append(name)
    charts = []
    for title, names in kinds.items():
        metered = [name for name in names if ("measured", name) in columns]
        expected = np.sum([columns["forecast", name] for name in metered or names], axis=0)
        lines = [line("forecast", expected, "ink", dashed=True)]
        if metered:
            sign = -1 if role_of(plant, metered[0]) == "load" else 1
            actual = sign * np.sum([columns["measured", name] for name in metered], axis=0)
            lines.insert(0, line("measured", actual, "accent"))
        if len(metered) < len(names):
            title += f" ({len(metered)} of {len(names)} metered)"
        charts.append(chart(title, plant.power_unit, "steps", lines))
    return [{"title": "forecast against actual", "charts": charts}] if charts else []
