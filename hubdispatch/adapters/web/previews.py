"""Works out what an order would cost, one at a time, in a process that yields to the cycles."""

import asyncio
from collections.abc import Callable
from dataclasses import asdict

from fastapi import HTTPException

from hubdispatch.adapters.host.jobs import BackgroundJobs
from hubdispatch.adapters.web.response_models import Preview
from hubdispatch.controller.preview import SOLVE_SECONDS
from hubdispatch.errors import NoPlanError
from hubdispatch.runtime.previews import PreviewRequest

PREVIEW_SECONDS = 2 * SOLVE_SECONDS + 35  # it also has to start, and to build its model


class Previewer:
    def __init__(self, is_cycle_due: Callable[[], bool]) -> None:
        self._is_cycle_due, self._turn = is_cycle_due, asyncio.Lock()

    async def preview(self, request: PreviewRequest) -> Preview:
        if self._turn.locked():
            raise HTTPException(429, "another preview is being worked out; try again shortly")
        async with self._turn:
            while self._is_cycle_due():
                await asyncio.sleep(0.02)
            job = BackgroundJobs().in_process("preview", request, PREVIEW_SECONDS)
            found = await asyncio.shield(asyncio.wrap_future(job))
        if isinstance(found, str):
            raise HTTPException(503, f"the preview failed: {found}; try again")
        if isinstance(found, NoPlanError):
            text = f"no plan keeps to the order ({found}); look whether the plant can feed it"
            raise HTTPException(422, text)
        return Preview(start=request.start, until=request.until, **asdict(found))
