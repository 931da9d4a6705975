"""What the live page asks for. These documents belong to the page, and may change with it."""

import logging
import math
import secrets
from dataclasses import asdict

import numpy as np

from hubdispatch.adapters.reports.charts import (
    Json,
    Picture,
    schedule_columns,
)
from hubdispatch.adapters.reports.groups import role_of
from hubdispatch.adapters.reports.units import next_switches, timeline
from hubdispatch.adapters.web import sections
from hubdispatch.adapters.web.history import outlook_columns, plan_columns
from hubdispatch.adapters.web.monitor import Monitor
from hubdispatch.controller.realtime.correction import departs
from hubdispatch.controller.reasons import explain
from hubdispatch.models.plan import STATUS_WORDS
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.times import HOUR, format_time
from hubdispatch.runtime.records import CycleRecord
from hubdispatch.runtime.status_reporter import View

log = logging.getLogger(__name__)

_PROCESS = secrets.token_hex(4)  # so that no version is met again after a restart
_LISTED = 8  # corrections
_SEEN_SECONDS = 5.0  # for which an override should last on the host, to be seen on the page


def pulse(monitor: Monitor) -> Json:
    """Small, since every open page asks for it each second."""
    view, seen = monitor.daemon.view, monitor.seen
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
        "commanding": asdict(view.commanding),
        "corrected": _corrected(view.cycle, seen.cycle if seen else None),
        "corrections": [
            move._asdict() for move in monitor.corrections.moves()[: -_LISTED - 1 : -1]
        ],
        "learnt": [[name, str(figures)] for name, figures in view.status.learnt.items()],
        "status_words": view.status.cycle and STATUS_WORDS.get(view.status.cycle.status),
        "override_duration": f"{_override_hours(view.plant, monitor.speed)}h",
    }


def _corrected(cycle: CycleRecord | None, shown: CycleRecord | None) -> dict[str, Json]:
    """The setpoints that a correction may have moved since the cycle that the figures show."""
    if not (cycle and shown and cycle.situation and cycle.snapshot is shown.snapshot):
        return {}
    return {
        name: cycle.setpoints[name].model_dump(include={"power", "running", "mode"})
        for name in cycle.situation.prices
    }


def _override_hours(plant: Plant, speed: float) -> int:
    """One, unless a simulation would be through it before the page had shown it."""
    return max(math.ceil(min(speed * _SEEN_SECONDS, plant.horizon) / HOUR), 1)


def reasons(view: View) -> dict[str, Json]:
    cycle = view.cycle
    if not (cycle and cycle.snapshot and cycle.decision):
        return {}
    planned = cycle.situation.planned if cycle.situation else {}
    moved = (n for n, command in planned.items() if departs(cycle.decision.commands[n], command))
    prefixes = dict.fromkeys(moved, "Takes up the difference from the plan. Planned: ")
    prefixes |= dict.fromkeys(cycle.corrected, "Corrected to hold a limit. Planned: ")
    return {
        name: {
            "kind": reason.kind,
            "text": prefixes.get(name, "") + reason.text,
            "until": None if reason.until is None else format_time(reason.until),
        }
        for name, reason in explain(view.plant, cycle.snapshot, cycle.decision.plan).items()
    }


def figures(monitor: Monitor) -> Json:
    """All that changes only with a cycle."""
    with monitor.lock:
        view, version = monitor.seen or monitor.daemon.view, monitor.version
        plant, cycle = view.plant, view.cycle
        steps, past = monitor.history.columns(plant.step, cycle.start if cycle else 0)
    content: Json = {
        "version": f"{_PROCESS}-{version}",
        "currency": plant.currency,
        "power_unit": plant.power_unit,
        "units": _units(view),
    }
    ahead, planned, notes = dict[tuple[str, ...], Array](), 0, {}
    if cycle and cycle.snapshot and cycle.decision:
        plan, snapshot, planned = cycle.decision.plan, cycle.snapshot, cycle.decision.plan.steps
        ahead = schedule_columns(plan.schedule) | plan_columns(plan)
        ahead |= outlook_columns(plant, snapshot.first(planned))
        notes = next_switches(plant, plan)
        levels = {name: s.level for name, s in snapshot.states.items() if s.level is not None}
        content["diagram"] = Picture(plant, ahead).diagram(slice(1), levels)
    if cycle is None or not steps + planned:
        return content
    unknown = np.full(steps, np.nan), np.full(planned, np.nan)
    columns = {
        key: np.concatenate([past.get(key, unknown[0]), ahead.get(key, unknown[1])])
        for key in past.keys() | ahead.keys()
    }
    times = range(cycle.start - steps * plant.step, cycle.start + planned * plant.step, plant.step)
    corrected = sections.corrected_steps(monitor.corrections.moves(), times)
    return content | {
        "axis": {
            "start": times.start,
            "step": plant.step,
            "steps": steps + planned,
            "now": steps,
            "timezone": plant.timezone,
        },
        "sections": [
            *timeline(plant, columns, notes, corrected),
            *Picture(plant, columns).sections(),
            *sections.planned_against_measured(plant, columns),
            *sections.forecast_against_actual(plant, columns),
            *sections.learnt(plant, columns),
        ],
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
