"""Paths as a plant file gives them."""

import os
import unicodedata
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo


def _beside_the_plant_file(name: Any, info: ValidationInfo) -> Path:
    if not isinstance(name, str | Path | int) or not str(name).strip():
        raise ValueError("write the path of a file, relative to the plant file")
    folder = (info.context or {}).get("folder", Path())
    written = os.path.expanduser(str(name).replace("\\", "/"))
    decomposed = Path(folder, unicodedata.normalize("NFD", written))  # as macOS stores accents
    path = Path(folder, written)
    return decomposed if not os.path.exists(path) and os.path.exists(decomposed) else path


RelativePath = Annotated[Path, BeforeValidator(_beside_the_plant_file)]
