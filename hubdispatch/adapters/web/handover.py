"""Hands a request's event to the daemon, and waits for the answer while the client does."""

import asyncio
import time
from dataclasses import replace
from typing import Any

from fastapi import HTTPException, Request, Response

from hubdispatch.runtime.event_queue import Answer, EventQueue
from hubdispatch.runtime.events import Event, NewForecast, NewOverride
from hubdispatch.runtime.messages import Control
from hubdispatch.runtime.process_image import OLDEST_ORDER

ANSWER_SECONDS = 20.0
MOST_WAITING = 32
_UNCONFIRMED = "the daemon is busy and has not confirmed; see its alarms"
_LEAST_SECONDS = 1.0  # for the daemon to say that an order has expired
_TURNS_TO_NOTICE = 8  # of the event loop, from a closed socket to the message that says so


class Handover:
    """Each method gives the warnings, or raises the refusal. Without an answer, it sets 202."""

    def __init__(self, events: EventQueue) -> None:
        self._events = events
        self._waiting: set[asyncio.Future[list[str]]] = set()

    async def forecast(self, event: NewForecast, response: Response) -> list[str]:
        """A forecast is worth having late, so it stays in the queue."""
        _, answer = self._submit(event)
        await asyncio.wait([answer], timeout=ANSWER_SECONDS)
        if answer.done():
            return _warnings(answer.result())
        response.status_code = 202
        return [_UNCONFIRMED]

    async def order(
        self, event: NewOverride | Control, request: Request, response: Response
    ) -> list[str]:
        """It is dropped if the daemon has not begun it when its client is gone, or it `expires`."""
        order = event if isinstance(event, Control) else event.order
        now, seconds = time.time(), ANSWER_SECONDS
        dates = {"time": int(now) if order.time is None else order.time}  # so that it grows old
        if order.expires is not None:
            seconds = min(max(order.expires - now, _LEAST_SECONDS), OLDEST_ORDER)
        gone = asyncio.create_task(_disconnection(request))
        try:
            # A request that has waited in the socket is read before the end of its connection.
            for _ in range(_TURNS_TO_NOTICE):
                await asyncio.sleep(0)
            if gone.done():
                raise HTTPException(408, "the connection was closed, so the order was dropped")
            queued, answer = self._submit(
                event.model_copy(update=dates)
                if isinstance(event, Control)
                else replace(event, order=event.order.model_copy(update=dates))
            )
            either: list[asyncio.Future[Any]] = [answer, gone]
            await asyncio.wait(either, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
            is_given_up = gone.done() or order.expires is not None
        finally:
            gone.cancel()
        if is_given_up and queued.cancel():
            text = f"the daemon did not get to the order in {seconds:.0f} s, so it was dropped"
            raise HTTPException(503, f"{text}; nothing has changed, so send it again")
        if not queued.done():  # it was begun at the last moment, or waits to be stored
            await asyncio.wait([answer], timeout=_LEAST_SECONDS)
        if queued.done():
            return _warnings(queued.result())
        response.status_code = 202
        return [_UNCONFIRMED]

    def _submit(self, event: Event) -> tuple[Answer, asyncio.Future[list[str]]]:
        if len(self._waiting) >= MOST_WAITING:
            raise HTTPException(429, f"{MOST_WAITING} changes wait for the daemon; try again later")
        queued = self._events.submit(event)
        answer = asyncio.wrap_future(queued)
        self._waiting.add(answer)
        answer.add_done_callback(self._waiting.discard)
        return queued, answer


async def _disconnection(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


def _warnings(problems: list[str]) -> list[str]:
    for problem in problems:
        if problem.startswith(("refused: ", "failed: ")):
            raise HTTPException(422, problem.removeprefix("refused: "))
    return problems
