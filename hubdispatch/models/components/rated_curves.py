"""A machine's curves as the plant file has them, for comparing its meters with."""

from collections.abc import Mapping

from hubdispatch.models.components.base import Component
from hubdispatch.models.components.characteristic import Characteristic
from hubdispatch.models.components.converter import Unit


def rated_curves(component: Component) -> Mapping[str | None, Characteristic]:
    """By mode, or under None if it has no modes. Empty for a component without a curve."""
    if not isinstance(component, Unit):
        return {}
    return dict(zip(component.switching.modes or (None,), component.parts, strict=True))


def further_controls(component: Component) -> tuple[str, ...]:
    """The nodes whose flows are chosen beside the power, and so do not follow from it."""
    return component.steered if isinstance(component, Unit) else ()
