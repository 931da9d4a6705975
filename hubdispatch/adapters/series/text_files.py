"""Reads files within a size limit, and decodes the encodings of editors and spreadsheets."""

import codecs
import os
import re
from contextlib import suppress
from pathlib import Path

from hubdispatch.errors import InputError
from hubdispatch.models.fields import choices_hint

MEGABYTE = 1 << 20
_MARKS = {  # UTF-32 first, since its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
# Western languages have few accents in a row; other scripts have nothing else.
_NOT_WESTERN = re.compile("[\udc80-\udcff]{3}|(?:[\udc80-\udcff][@-~\x80-\ud7ff]?){4}")


def read_text(path: Path, most_bytes: int) -> str:
    """A file's text. An unknown code page is refused, since it would garble names."""
    content = read_bytes(path, most_bytes)
    text = as_text(str(path), content)
    if not content.isascii() and b"\0" not in content:
        for number, line in enumerate(content.decode("utf-8", "surrogateescape").split("\n"), 1):
            if _NOT_WESTERN.search(line.partition("#")[0]):
                raise InputError(f"{path}:{number}: unknown code page; save the file in UTF-8")
    return text


def as_text(name: str, content: bytes) -> str:
    """The text, with `\\n` for every line end."""
    text = _decode(content)
    if text and 0 < text.count("\0") < len(text) // 10 and "\0" not in text[:20]:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name}:{line}: found a NUL character; remove it, and save as plain text")
    if text is None or "\0" in text:
        raise InputError(f"{name}: this is not a text file; save it as plain text in UTF-8")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            content = file.read(size or most_bytes + 1) if size <= most_bytes else b""
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; {_missing_file_hint(path)}") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder; name a file in it") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({reason}); check path and rights") from None
    if max(size, len(content)) > most_bytes:
        raise InputError(f"{path}: larger than the limit of {most_bytes // MEGABYTE} MB; cut it")
    return content


def _missing_file_hint(path: Path) -> str:
    with suppress(OSError):
        if (hint := choices_hint(path.name, os.listdir(path.parent))).endswith("?"):
            return hint
    return "check the path"


def _decode(content: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if not encoding and b"\0" in content[:2]:  # UTF-16 without a mark
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            return None
    # Digits and punctuation are the same in all code pages, so only names depend on this guess.
    return content.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
