"""One HTTP exchange, limited in time and size."""

import asyncio
import json
import logging
import math
import re
import threading
import time
import zlib
from collections.abc import Coroutine
from contextlib import suppress
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from typing import Any

import httpx

from hubdispatch.adapters.certificate_faults import certificate_remedy
from hubdispatch.adapters.feeds.request import HttpRequest
from hubdispatch.adapters.series.json_tables import error_message_in
from hubdispatch.adapters.series.text_files import MEGABYTE
from hubdispatch.models.times import DAY

MOST_BYTES = 16 * MEGABYTE
_MOST_REDIRECTS = 5
TOO_LARGE = f"the reply is larger than {MOST_BYTES // MEGABYTE} MB; ask for a shorter span"
_REMEDIES = {
    401: "check the token",
    403: "check the token",
    404: "check the `url`, unless the data is not published yet",
    429: "the service is busy; if that lasts, lengthen `poll`",
}

for _library in ("httpx", "httpcore"):  # they would log whole URLs and headers
    logging.getLogger(_library).setLevel(logging.WARNING)


class DownloadError(Exception):
    """`status` is the HTTP status, or 0 without a reply. `wait` is Retry-After, in seconds."""

    def __init__(self, text: str, status: int = 0, wait: float = 0.0) -> None:
        super().__init__(text)
        self.status = status
        self.wait = wait


def download(request: HttpRequest, timeout: float, stopping: threading.Event) -> bytes:
    """The reply's body. `timeout`, in seconds, limits the whole exchange and not each read."""
    loop = asyncio.new_event_loop()  # `asyncio.run` would wait for a name lookup that hangs
    try:
        return loop.run_until_complete(_limited(_follow(request), timeout, stopping))
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, zlib.error) as error:
        reason = request.redacted(str(error))[:200] or type(error).__name__
        remedy = certificate_remedy(error) or "check the `url` and the network"
        raise DownloadError(f"no reply ({reason}); {remedy}") from None
    finally:
        loop.run_until_complete(loop.shutdown_asyncgens())
        loop.close()


async def _limited(
    exchange: Coroutine[Any, Any, bytes], timeout: float, stopping: threading.Event
) -> bytes:
    task, deadline = asyncio.create_task(exchange), time.monotonic() + timeout
    while not task.done():
        if stopping.is_set() or time.monotonic() > deadline:
            task.cancel()
        await asyncio.wait([task], timeout=0.1)
    if task.cancelled():
        raise DownloadError(
            f"no whole reply in {timeout:g} s; check the network or raise `timeout`"
        )
    return task.result()


async def _follow(request: HttpRequest) -> bytes:
    url, headers, body = httpx.URL(request.url), request.headers, request.body
    own = {"user-agent": f"hubdispatch/{version('hubdispatch')}", "accept-encoding": "gzip"}
    async with httpx.AsyncClient(headers=own, timeout=None) as client:
        for _ in range(_MOST_REDIRECTS + 1):
            method = "GET" if body is None else "POST"
            async with client.stream(method, url, headers=headers, content=body) as response:
                if not response.has_redirect_location:
                    return _checked(request, response, await _content(response))
            target = url.join(response.headers["location"])
            body = body if response.status_code in (307, 308) else None
            if (target.scheme, target.netloc) != (url.scheme, url.netloc):
                unsafe = target.scheme not in ("https", url.scheme)
                if unsafe or body is not None or request.reveals(str(target)):
                    raise DownloadError(
                        "redirects to where the request may not go; write the new `url`",
                        response.status_code,
                    )
                headers = {}
                client.cookies.clear()
            url = target
    raise DownloadError(f"redirects more than {_MOST_REDIRECTS} times; check the `url`")


async def _content(response: httpx.Response) -> bytes:
    """The body, decompressed here since httpx would do so without a size limit."""
    stated = response.headers.get("content-length", "")
    if stated.isdecimal() and int(stated) > MOST_BYTES:
        raise DownloadError(TOO_LARGE)
    content = bytearray()
    async for chunk in response.aiter_raw():
        content += chunk
        if len(content) > MOST_BYTES:
            raise DownloadError(TOO_LARGE)
    encoding = response.headers.get("content-encoding", "").lower()
    if not content or encoding not in ("gzip", "deflate"):
        return bytes(content)
    unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)
    unpacked = unpacker.decompress(content, MOST_BYTES + 1)
    if len(unpacked) > MOST_BYTES:
        raise DownloadError(TOO_LARGE)
    if not unpacker.eof:
        raise DownloadError("the reply is cut short; check the network")
    return unpacked


def _checked(request: HttpRequest, response: httpx.Response, content: bytes) -> bytes:
    status = response.status_code
    if status in (200, 203, 204):
        return content
    said = _reason(request.redacted(content[:MEGABYTE].decode(errors="replace")))
    remedy = _REMEDIES.get(status, "try later" if status >= 500 else "check the request")
    text = f"HTTP {status}{f' {said!r}' if said else ''}; {remedy}"
    is_empty = "No matching data" in said  # ENTSO-E has said so with status 400
    raise DownloadError(text, 404 if is_empty else status, _retry_after(response.headers))


def _reason(text: str) -> str:
    with suppress(ValueError, RecursionError):
        text = error_message_in(json.loads(text)) or text
    if found := re.search(r"<(?:text|title)>([^<]*)<", text):
        text = found[1]
    return " ".join(text.split())[:200]


def _retry_after(headers: httpx.Headers) -> float:
    """Retry-After in seconds, capped at a day so that a wrong header does not end the feed."""
    text, seconds = headers.get("retry-after", ""), 0.0
    with suppress(ValueError, OverflowError):
        seconds = parsedate_to_datetime(text).timestamp() - time.time()
    with suppress(ValueError):
        seconds = float(text)
    return 0.0 if math.isnan(seconds) else min(max(seconds, 0.0), DAY)
