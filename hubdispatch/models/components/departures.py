"""Copies of components that depart from the plant file, for the simulated plant."""

from functools import cached_property
from typing import Any, TypeVar

from hubdispatch.models.components.base import Component, ProfiledLoad
from hubdispatch.models.components.characteristic import Characteristic
from hubdispatch.models.components.multi_mode import MultiMode
from hubdispatch.models.components.source import Source
from hubdispatch.models.fields import Spec, Value, Varying
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot

_Part = TypeVar("_Part", bound=Spec)
_TOLD = ("is_committed", "_needs_switch")  # cached, but the plant may have set them


class _Scaled(Varying):
    """value × factor"""

    value: Value
    factor: float

    def over(self, snapshot: Snapshot) -> Array:
        return snapshot.value(self.value) * self.factor


def can_be_derated(component: Component) -> bool:
    return isinstance(component, Characteristic | MultiMode)


def derated(component: Component, efficiency: float, capacity: float) -> Component:
    """A machine with these further factors on its `efficiency_factor` and `capacity_factor`."""

    def factors(part: Characteristic) -> dict[str, Any]:
        return {
            "efficiency_factor": _times(part.efficiency_factor, efficiency),
            "capacity_factor": _times(part.capacity_factor, capacity),
        }

    if isinstance(component, MultiMode):
        modes = {name: _copy(part, **factors(part)) for name, part in component.modes.items()}
        return _copy(component, modes=modes)
    assert isinstance(component, Characteristic)
    return _copy(component, **factors(component))


def profile_of(component: Component) -> Value | None:
    """A load's demand, or what a source has available."""
    if isinstance(component, ProfiledLoad):
        return component.demand_value
    return component.available if isinstance(component, Source) else None


def with_profile(component: Component, profile: Value) -> Component:
    key = "demand_value" if isinstance(component, ProfiledLoad) else "available"
    return component.model_copy(update={key: profile})


def _times(value: Value, factor: float) -> Value:
    return _Scaled(value=value, factor=factor) if isinstance(value, Varying) else value * factor


def _copy(part: _Part, **changes: Any) -> _Part:
    """Without what it has worked out from the old fields."""
    copy = part.model_copy(update=changes)
    for name in list(copy.__dict__):
        if isinstance(getattr(type(part), name, None), cached_property) and name not in _TOLD:
            del copy.__dict__[name]
    return copy
