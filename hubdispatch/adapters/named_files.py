"""Files that a user names: a path in a plant file, and a file that holds a password."""

import os
import unicodedata
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

from hubdispatch.errors import InputError


def _beside_the_plant_file(name: Any, info: ValidationInfo) -> Path:
    if not isinstance(name, str | Path | int) or not str(name).strip():
        raise ValueError("write the path of a file, relative to the plant file")
    folder = (info.context or {}).get("folder", Path())
    written = os.path.expanduser(str(name).replace("\\", "/"))
    decomposed = Path(folder, unicodedata.normalize("NFD", written))  # as macOS stores accents
    path = Path(folder, written)
    return decomposed if not os.path.exists(path) and os.path.exists(decomposed) else path


RelativePath = Annotated[Path, BeforeValidator(_beside_the_plant_file)]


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
