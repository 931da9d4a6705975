"""ASGI middleware: rate limit, token or same-origin check, and security headers."""

import asyncio
import hmac
import ipaddress
import time
from collections.abc import Callable
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_PER_SECOND = 100  # further requests wait, which leaves the interpreter to the daemon
OPEN_PATHS = ("/", "/healthz", "/openapi.json")  # and /static/; none tells of the plant
_READING = ("GET", "HEAD")
_HEADERS = [
    (
        b"content-security-policy",
        b"default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        b"img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cache-control", b"no-store"),
]


class Guard:
    """With a token, no origin check is needed: a browser never sends a token on its own."""

    def __init__(
        self, app: ASGIApp, token: str | None, host: str, is_cycle_due: Callable[[], bool]
    ) -> None:
        self._app, self._token, self._names = app, token, {"localhost", host.lower()}
        self._is_cycle_due, self._next_turn = is_cycle_due, 0.0
        self._yielding = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message = {**message, "headers": [*message.get("headers", ()), *_HEADERS]}
            await send(message)

        now = time.monotonic()
        turn = max(self._next_turn, now - 0.2)  # a page's first requests come in a burst
        if turn > now + 2:
            refusal: Response | None = _refusal(429, "there are too many requests; ask less often")
        else:
            self._next_turn = turn + 1 / MOST_PER_SECOND
            await asyncio.sleep(max(turn - now, 0.0))
            refusal = self._check(scope)
        if refusal is None and scope["method"] in _READING and scope["path"] != "/healthz":
            async with self._yielding:  # readers let the cycle go first; one watches for all
                while self._is_cycle_due():
                    await asyncio.sleep(0.02)
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _check(self, scope: Scope) -> Response | None:
        headers, path, reading = Headers(scope=scope), scope["path"], scope["method"] in _READING
        if self._token is None:
            return self._check_site(headers, reading)
        if reading and (path in OPEN_PATHS or path.startswith("/static/")):
            return None
        scheme, _, given = headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer" and hmac.compare_digest(given.encode(), self._token.encode()):
            return None
        text = "the token is missing or wrong; send `Authorization: Bearer TOKEN`"
        return _refusal(401, text, {"WWW-Authenticate": "Bearer"})

    def _check_site(self, headers: Headers, reading: bool) -> Response | None:
        host = headers.get("host", "")
        if not self._is_local(host):  # a site may point its own name at loopback
            return _refusal(403, "without a token only loopback names are served; set a token")
        foreign = headers.get("origin", f"http://{host}") != f"http://{host}"
        if not reading:
            foreign |= headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        return _refusal(403, "pages of other sites are not served") if foreign else None

    def _is_local(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ipaddress.ip_address(name).is_loopback
        except ValueError:
            return False


def _refusal(status: int, text: str, headers: dict[str, str] | None = None) -> Response:
    return JSONResponse({"detail": text}, status, headers)
