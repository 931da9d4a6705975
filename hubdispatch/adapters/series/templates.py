"""Placeholders in a request: `${env:NAME}`, `${file:PATH}` and `${day+1:FORMAT}`."""

import json
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator

from hubdispatch.adapters.series.text_files import MEGABYTE, read_text
from hubdispatch.errors import InputError

_PLACEHOLDER = re.compile(r"\$\{([^{}]*)\}")
_MEANING = re.compile(r"env:(?P<env>\w+)|file:(?P<file>.+)|day(?P<days>[-+]\d{1,3})?(:(?P<as>.+))?")


def _check_template(text: str) -> str:
    if not all(map(_MEANING.fullmatch, _PLACEHOLDER.findall(text))) or "${" in _masked(text):
        raise ValueError("unknown placeholder; write ${env:NAME}, ${file:PATH}, ${day} or ${day+1}")
    return text


def _masked(text: str) -> str:
    return _PLACEHOLDER.sub("0", text)


def _check_url(url: str) -> str:
    try:
        parts = urlsplit(_masked(url))
        is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != -1
    except ValueError:
        is_sound = False
    if not is_sound or re.search(r"\s", _masked(url.strip())):
        raise ValueError("write a URL like https://host/path, without spaces; a path is a `file`")
    return url.strip()


def _check_header_name(name: str) -> str:
    if not re.fullmatch(r"[\w-]+", name, re.ASCII):
        raise ValueError("a header's name has letters, digits and hyphens; correct it")
    return name


def _as_json(body: Any) -> Any:
    return json.dumps(body, ensure_ascii=False) if isinstance(body, dict | list) else body


Template = Annotated[str, AfterValidator(_check_template)]
Url = Annotated[Template, AfterValidator(_check_url)]
HeaderName = Annotated[str, AfterValidator(_check_header_name)]
Body = Annotated[Template, BeforeValidator(_as_json, json_schema_input_type=str | dict[str, Any])]


def host_of(url: str) -> str:
    """The host name: the only part of a URL that messages show, as others may hold a token."""
    return urlsplit(_masked(url)).hostname or ""


@dataclass
class TemplateFiller:
    """Fills the templates of one request, and remembers the secrets that went into it."""

    now: datetime  # in the zone whose days count
    folder: Path
    secrets: set[str] = field(default_factory=set, repr=False)

    def fill(self, template: str, escape: Callable[[str], str] = str) -> str:
        def value(placeholder: re.Match[str]) -> str:
            meaning = _MEANING.fullmatch(placeholder[1])
            assert meaning  # the plant file was checked
            if not (meaning["env"] or meaning["file"]):
                return escape(self._day(int(meaning["days"] or 0), meaning["as"] or "%Y-%m-%d"))
            secret = self._secret(meaning["env"], meaning["file"])
            self.secrets |= {secret, escape(secret)}
            return escape(secret)

        return _PLACEHOLDER.sub(value, template)

    def _day(self, days: int, date_format: str) -> str:
        midnight = datetime.combine(self.now.date() + timedelta(days), time(), self.now.tzinfo)
        if date_format in ("s", "ms"):
            return str(int(midnight.timestamp()) * (1000 if date_format == "ms" else 1))
        return midnight.strftime(date_format)

    def _secret(self, variable: str | None, file: str) -> str:
        if variable:
            place, secret = f"the environment variable {variable}", os.environ.get(variable, "")
        else:
            path = self.folder / os.path.expanduser(file)
            place, secret = str(path), read_text(path, MEGABYTE)
        if not secret.strip():
            raise InputError(f"{place} is not set or empty; put the secret there")
        if not secret.strip().isprintable():
            raise InputError(f"{place} has several lines; keep only the secret")
        return secret.strip()
