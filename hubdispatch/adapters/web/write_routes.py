"""The routes that change the plant, or ask what a change would cost.

They hand the daemon the same events as MQTT does.
"""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request, Response
from starlette.requests import ClientDisconnect

from hubdispatch.adapters.field.mqtt.inbox import MOST_BULK_BYTES, MOST_BYTES
from hubdispatch.adapters.web.handover import Handover
from hubdispatch.adapters.web.previews import Previewer
from hubdispatch.adapters.web.response_models import OverrideReceipt, Preview, Receipt, Refusal
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import parse_time
from hubdispatch.runtime.daemon import Daemon
from hubdispatch.runtime.events import (
    NewForecast,
    NewOverride,
    require_component,
    require_series,
)
from hubdispatch.runtime.messages import Control, Forecast, Override, Payload, decode
from hubdispatch.runtime.previews import preview_request

BODY_SECONDS = 20.0

_ANSWERS: dict[int | str, dict[str, Any]] = {
    202: {"model": Receipt, "description": "It will count, but the daemon has not confirmed"},
    404: {"model": Refusal, "description": "The plant has no such name"},
    408: {"model": Refusal, "description": "The body came too slowly"},
    413: {"model": Refusal, "description": "The body is too large"},
    415: {"model": Refusal, "description": "The body is not `application/json`"},
    422: {"model": Refusal, "description": "Refused; nothing has changed"},
}
_DROPPED: dict[int | str, dict[str, Any]] = {
    503: {"model": Refusal, "description": "The daemon was too busy; nothing has changed"}
}
_NO_PREVIEW: dict[int | str, dict[str, Any]] = {
    503: {"model": Refusal, "description": "Its process failed, or ran out of time"}
}

_Expires = Annotated[str, Query(description="The order lapses at this time")]


def change_routes(daemon: Daemon, is_cycle_due: Callable[[], bool]) -> APIRouter:
    router = APIRouter(responses=_ANSWERS)
    handover, previewer = Handover(daemon.events), Previewer(is_cycle_due)

    async def override_in(request: Request, component: str) -> Override:
        _find(require_component, daemon.view.plant, component)
        with _refusing(422):
            return decode(Override, await _body(request, MOST_BYTES), daemon.view.plant.timezone)

    @router.post("/forecasts/{series}", openapi_extra=_takes(Forecast))
    async def send_forecast(series: str, request: Request, response: Response) -> Receipt:
        """Overrides the series over the span that it covers."""
        _find(require_series, daemon.view.plant, series)
        payload = await _body(request, MOST_BULK_BYTES)
        with _refusing(422):
            event = NewForecast.read(daemon.view.plant, series, payload)
        warnings = await handover.forecast(event, response)
        if daemon.view.status.mode == "standby":
            warnings = [*warnings, "this is a standby; send it to the daemon that commands too"]
        return Receipt(warnings=warnings)

    @router.put("/overrides/{component}", openapi_extra=_takes(Override), responses=_DROPPED)
    async def set_override(component: str, request: Request, response: Response) -> OverrideReceipt:
        """Holds a component at a command, or takes it out of service, now or from `start`."""
        event = NewOverride(component, await override_in(request, component))
        warnings = await handover.order(event, request, response)
        if response.status_code == 202:
            return OverrideReceipt(warnings=warnings)
        effect, booking = daemon.view.outcome_of(event)
        return OverrideReceipt(warnings=warnings, override=effect, booking=booking)

    @router.post("/previews/{component}", openapi_extra=_takes(Override), responses=_NO_PREVIEW)
    async def preview_override(component: str, request: Request) -> Preview:
        """What that order would cost, and what else it would change. It changes nothing."""
        order, view = await override_in(request, component), daemon.view
        _find(require_component, view.plant, component)  # a reload may have come with the body
        with _refusing(422):
            asked = preview_request(view, component, order)
        return await previewer.preview(asked)

    @router.delete("/overrides/{component}", responses=_DROPPED)
    async def clear_override(
        component: str,
        request: Request,
        response: Response,
        expires: _Expires = "",
        start: Annotated[str, Query(description="Cancel what is booked for this time")] = "",
    ) -> Receipt:
        """Gives a component back to the optimiser, or cancels one of its bookings."""
        view = daemon.view
        alarms = {(alarm.code, alarm.component) for alarm in view.status.alarm_details}
        if ("override_dropped", component) not in alarms:  # a reload may have removed it
            _find(require_component, view.plant, component)
        times = {"start": _time(start, view.plant), "expires": _time(expires, view.plant)}
        event = NewOverride(component, Override.model_validate({"clear": True, **times}))
        return Receipt(warnings=await handover.order(event, request, response))

    @router.delete("/learnt", responses=_DROPPED)
    async def reset_learning(
        request: Request, response: Response, expires: _Expires = ""
    ) -> Receipt:
        """Forgets all that has been learnt, and plans on the plant file again."""
        order = Control(reset_learning=True, expires=_time(expires, daemon.view.plant))
        return Receipt(warnings=await handover.order(order, request, response))

    @router.delete("/learnt/{component}", responses=_DROPPED)
    async def reset_learning_of(
        component: str, request: Request, response: Response, expires: _Expires = ""
    ) -> Receipt:
        """Forgets what has been learnt of one component."""
        _find(require_component, daemon.view.plant, component)
        order = Control(reset_learning=[component], expires=_time(expires, daemon.view.plant))
        return Receipt(warnings=await handover.order(order, request, response))

    return router


def _time(text: str, plant: Plant) -> int | None:
    with _refusing(422):
        return parse_time(text[:64], plant.timezone) if text else None


def _takes(kind: type[Payload]) -> dict[str, Any]:
    content = {"application/json": {"schema": kind.model_json_schema()}}
    return {"requestBody": {"required": True, "content": content}}


def _find(require: Callable[[Plant, str], None], plant: Plant, name: str) -> None:
    with _refusing(404):
        require(plant, name[:200])


@contextmanager
def _refusing(status: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise HTTPException(status, str(error)) from None


async def _body(request: Request, most: int) -> bytes:
    """Another site's page cannot send this type without asking first, and is never allowed to."""
    if (
        request.headers.get("content-type", "").partition(";")[0].strip().lower()
        != "application/json"
    ):
        raise HTTPException(415, "send the body as `Content-Type: application/json`")
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > most:
                    raise HTTPException(413, f"the body is over the limit of {most} bytes")
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, f"the body did not arrive within {BODY_SECONDS:g} s") from None
    return bytes(body)
