"""The mode and the alarms that follow from a dispatcher's last cycle and its process image."""

import re
from collections.abc import Iterator

from hubdispatch.controller.alarms import Alarm
from hubdispatch.controller.cycle import NO_NEW_PLAN
from hubdispatch.models.plant import Plant
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.messages import Status


def meter_alarms(dispatcher: Dispatcher, now: float) -> Iterator[Alarm]:
    """Those that rest on readings and on orders."""
    yield from dispatcher.image.supervisor.alarms(now)
    yield from dispatcher.forecasting.feedback.alarms()
    yield from dispatcher.corrections.alarms() if dispatcher.corrections else ()


def _alarms(dispatcher: Dispatcher, now: float) -> Iterator[Alarm]:
    last = dispatcher.last
    yield from dispatcher.image.order_alarms(now)
    for problem in last.problems if last else ():
        yield _worded(dispatcher.plant, "no_setpoints", problem)
    if trouble := dispatcher.forecasting.poll():
        yield Alarm("forecasts_failed", trouble)
    if dispatcher.clock.trouble:
        yield Alarm("no_setpoints", dispatcher.clock.trouble)
    for text in last.decision.plan.warnings if last and last.decision else ():
        is_fallback = text.startswith(NO_NEW_PLAN)
        yield (
            Alarm("fallback", text)
            if is_fallback
            else _worded(dispatcher.plant, "plan_warning", text)
        )
    yield from meter_alarms(dispatcher, now) if last else ()
    yield from dispatcher.image.alarms.at(now)
    for text in dispatcher.accounting.alarms() if dispatcher.accounting else ():
        yield Alarm("yearly_figures_lacking", text)


def _worded(plant: Plant, code: str, text: str) -> Alarm:
    """An alarm that stays the same one while only its figures change."""
    named = [name for name in plant.components if text.startswith(f"{name} ")]
    source = re.sub(r"\d[\d.,]*", "", re.split(r" (?:at|in|from) \d", text)[0])
    return Alarm(code, text, max(named, key=len, default=None), source)


def status_of(
    dispatcher: Dispatcher, now: float, troubles: list[Alarm], *, standby: bool = False
) -> Status:
    last, image = dispatcher.last, dispatcher.image
    details = image.alarms.detailed([*troubles, *_alarms(dispatcher, now)], int(now))
    stamps = {f"forecast/{n}": d.received for n, d in image.deliveries.items() if d.received}
    stamps |= {f"telemetry/{n}": max(t.values()) for n, t in image.supervisor.heard.items()}
    status = Status(
        time=int(now),
        mode="waiting",
        alarms=[detail.text for detail in details],
        alarm_details=details,
        cycle=last.figures if last and image.mode != "paused" else None,
        ages={topic: max(int(now) - stamp, 0) for topic, stamp in stamps.items()},
        annual=dispatcher.accounting.standings(int(now)) if dispatcher.accounting else [],
    )
    if standby and not image.is_shadow:
        return status.model_copy(update={"mode": "standby"})
    if not (image.in_command or image.is_shadow):
        return status
    if image.mode != "live":
        return status.model_copy(update={"mode": image.mode})
    if last is None or last.decision is None:
        return status
    planned = last.decision.source == "plan"
    return status.model_copy(update={"mode": "optimising" if planned else "fallback"})
