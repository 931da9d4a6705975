"""The routes that change the plant. They hand the daemon the same events as MQTT does."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from starlette.requests import ClientDisconnect

from hubdispatch.adapters.field.mqtt.inbox import MOST_BULK_BYTES, MOST_BYTES
from hubdispatch.adapters.web.response_models import Receipt, Refusal
from hubdispatch.models.plant import Plant
from hubdispatch.runtime.daemon import Daemon
from hubdispatch.runtime.events import (
    Event,
    NewForecast,
    NewOverride,
    require_component,
    require_series,
)
from hubdispatch.runtime.messages import Forecast, Override, Payload, decode

BODY_SECONDS = 20.0
ANSWER_SECONDS = 20.0
MOST_WAITING = 32

_ANSWERS: dict[int | str, dict[str, Any]] = {
    202: {"model": Receipt, "description": "Queued: the daemon is busy, and has not confirmed"},
    404: {"model": Refusal, "description": "The plant has no such name"},
    408: {"model": Refusal, "description": "The body came too slowly"},
    413: {"model": Refusal, "description": "The body is too large"},
    415: {"model": Refusal, "description": "The body is not `application/json`"},
    422: {"model": Refusal, "description": "Refused; nothing has changed"},
}


def change_routes(daemon: Daemon) -> APIRouter:
    router = APIRouter(responses=_ANSWERS)
    waiting: set[asyncio.Future[list[str]]] = set()

    async def hand_over(event: Event, response: Response) -> Receipt:
        if len(waiting) >= MOST_WAITING:
            raise HTTPException(429, f"{MOST_WAITING} changes wait for the daemon; try again later")
        answer = asyncio.wrap_future(daemon.events.submit(event))
        waiting.add(answer)
        answer.add_done_callback(waiting.discard)
        await asyncio.wait([answer], timeout=ANSWER_SECONDS)
        if not answer.done():
            response.status_code = 202
            return Receipt(warnings=["the daemon is busy and has not confirmed; see its alarms"])
        for problem in answer.result():
            if problem.startswith(("refused: ", "failed: ")):
                raise HTTPException(422, problem.removeprefix("refused: "))
        return Receipt(warnings=answer.result())

    async def order(component: str, override: Override, response: Response) -> Receipt:
        if override.time is None:  # so that a daemon that hangs does not obey it hours later
            override = override.model_copy(update={"time": int(time.time())})
        return await hand_over(NewOverride(component, override), response)

    @router.post("/forecasts/{series}", openapi_extra=_takes(Forecast))
    async def send_forecast(series: str, request: Request, response: Response) -> Receipt:
        """Overrides the series over the span that it covers."""
        _find(require_series, daemon.view.plant, series)
        payload = await _body(request, MOST_BULK_BYTES)
        with _refusing(422):
            event = NewForecast.read(daemon.view.plant, series, payload)
        return await hand_over(event, response)

    @router.put("/overrides/{component}", openapi_extra=_takes(Override))
    async def set_override(component: str, request: Request, response: Response) -> Receipt:
        """Holds a component at a command, and plans the rest around it."""
        _find(require_component, daemon.view.plant, component)
        with _refusing(422):
            override = decode(
                Override, await _body(request, MOST_BYTES), daemon.view.plant.timezone
            )
        return await order(component, override, response)

    @router.delete("/overrides/{component}")
    async def clear_override(component: str, response: Response) -> Receipt:
        """Gives a component back to the optimiser."""
        _find(require_component, daemon.view.plant, component)
        return await order(component, Override(clear=True), response)

    return router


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
