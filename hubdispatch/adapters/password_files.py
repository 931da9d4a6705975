"""Files whose first line is a password."""

from pathlib import Path

from hubdispatch.errors import InputError


def read_password(path: Path, named_by: str) -> str:
    try:
        with path.open(encoding="utf-8-sig") as file:
            password = file.readline(10_000).rstrip("\r\n")
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", "it is not UTF-8")  # the error would quote its bytes
        raise InputError(f"{named_by}: {path} cannot be read ({cause}); check it") from None
    if not password:
        raise InputError(f"{named_by}: {path} is empty; write the password on its first line")
    return password
