"""Runs the user's own Python files, which register types of component.

They are named in the environment and never in a plant file, so that a plant file stays data.
"""

import os
import sys
import traceback
from importlib.util import module_from_spec, spec_from_file_location

from hubdispatch.errors import InputError

VARIABLE = "HUBDISPATCH_PLUGINS"


def load_plugins() -> None:
    for number, path in enumerate(filter(None, os.environ.get(VARIABLE, "").split(os.pathsep))):
        spec = spec_from_file_location(f"hubdispatch_plugin_{number}", path)
        if not (spec and spec.loader and os.path.isfile(path)):
            raise InputError(
                f"{VARIABLE}: {path} is no Python file; name .py files, with {os.pathsep} between"
            )
        module = sys.modules[spec.name] = module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f":{frame.lineno}" for frame in frames if frame.filename == spec.origin]
            place = path + "".join(lines[-1:])
            raise InputError(f"{VARIABLE}: {place}: {type(error).__name__}: {error}") from None
