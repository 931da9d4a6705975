"""A feed's HTTP request, before and after its placeholders are filled in."""

import json
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from urllib.parse import parse_qsl, quote, urlsplit
from zoneinfo import ZoneInfo

from hubdispatch.adapters.series.templates import TemplateFiller
from hubdispatch.errors import InputError

_SHORTEST_TOKEN = 16  # characters; anything as long in a header or a query may be one


@dataclass(frozen=True, repr=False)
class HttpRequest:
    url: str
    headers: dict[str, str]
    body: bytes | None
    secrets: frozenset[str]

    def reveals(self, text: str) -> bool:
        return any(secret in text for secret in self.secrets)

    def redacted(self, text: str) -> str:
        for secret in sorted(self.secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        return text


@dataclass(frozen=True)
class Request:
    """A request with its placeholders. Series with equal requests share one download."""

    url: str = field(repr=False)
    headers: tuple[tuple[str, str], ...] = field(repr=False)
    body: str | None = field(repr=False)
    timezone: str
    folder: Path

    def filled(self, now: float) -> HttpRequest:
        """Fills it in for `now`. Secrets are read each time, so they can be renewed meanwhile."""
        filler = TemplateFiller(datetime.fromtimestamp(now, ZoneInfo(self.timezone)), self.folder)
        url = filler.fill(self.url, lambda text: quote(text, safe=""))
        headers = {name.lower(): filler.fill(value).strip() for name, value in self.headers}
        for name, value in headers.items():
            if not (value.isascii() and value.isprintable()):
                raise InputError(f"the header {name} has a line break or an accent; remove it")
        parts = urlsplit(url)
        words = [*" ".join(headers.values()).split(), *dict(parse_qsl(parts.query)).values()]
        secrets = filler.secrets
        secrets |= {w for w in words if len(w) >= _SHORTEST_TOKEN and _may_be_a_token(w)}
        secrets |= {parts.password} if parts.password else set()
        body = self.body
        if body is not None and body.lstrip().startswith(("{", "[")):
            headers.setdefault("content-type", "application/json")
            body = filler.fill(body, lambda text: json.dumps(text)[1:-1])
        elif body is not None:
            body = filler.fill(body)
        return HttpRequest(
            url, headers, None if body is None else body.encode(), frozenset(secrets)
        )


def _may_be_a_token(word: str) -> bool:
    """Unlike a list of variables or a media type, a token has capitals or many digits."""
    return "," not in word and (word != word.lower() or sum(map(str.isdigit, word)) > 4)
