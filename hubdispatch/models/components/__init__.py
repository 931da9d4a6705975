"""The types of component. Importing a type's module registers it."""

# ruff: noqa: F401
from hubdispatch.models.components import (
    converter,
    deadline_load,
    flexible_loads,
    grid,
    link,
    load,
    multi_mode,
    operating_map,
    presets,
    source,
    storage,
)
