"""HTTP responses that are computed once and shared by all clients."""

import asyncio
import gzip
import json
import time
from collections.abc import Callable

from starlette.requests import Request
from starlette.responses import Response


class Cached:
    """A response that `make` computes in a thread, and again only when `key()` changes.

    With `rest`, an old answer stands for that many times as long as it took to make. This bounds
    the share of the processor that it takes, however fast cycles come.
    """

    def __init__(
        self,
        key: Callable[[], object],
        make: Callable[[], object],
        media_type: str = "application/json",
        rest: float = 0.0,
    ) -> None:
        self._key, self._make, self._media_type, self._rest = key, make, media_type, rest
        self._made_for: object = object()
        self._plain = self._packed = b""
        self._kept_until = 0.0
        self._lock = asyncio.Lock()

    async def response(self, request: Request) -> Response:
        async with self._lock:
            if (key := self._key()) != self._made_for and time.monotonic() >= self._kept_until:
                await asyncio.to_thread(self._renew)
                self._made_for = key
        if "gzip" in request.headers.get("accept-encoding", ""):
            return Response(self._packed, 200, {"content-encoding": "gzip"}, self._media_type)
        return Response(self._plain, media_type=self._media_type)

    def _renew(self) -> None:
        began, made = time.thread_time(), self._make()
        if not isinstance(made, bytes):
            made = json.dumps(made, allow_nan=False, separators=(",", ":")).encode()
        self._plain, self._packed = made, gzip.compress(made, 3)
        self._kept_until = time.monotonic() + self._rest * (time.thread_time() - began)
