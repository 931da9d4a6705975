"""The alarms on estimates that lie far from the plant file."""

from collections.abc import Collection, Iterator, Mapping

from hubdispatch.controller.alarms import Alarm
from hubdispatch.models.components.base import Component
from hubdispatch.models.learnt import CAPACITY, EFFICIENCY, LOSS

_RAISED, _KEPT = 0.03, 0.02  # how far a factor has to lie below 1


def wear_alarms(
    name: str, component: Component, figures: Mapping[str, float], standing: Collection[str]
) -> Iterator[Alarm]:
    """`standing` has the sources of the component's alarms so far."""
    efficiency, capacity = figures.get(EFFICIENCY, 1.0), figures.get(CAPACITY, 1.0)
    if 1 - min(efficiency, capacity) >= (_KEPT if "wear" in standing else _RAISED):
        found = f"efficiency is {100 * efficiency:.0f} % of the plant file's"
        if EFFICIENCY not in figures:
            found = f"capacity, not its efficiency, is {100 * capacity:.0f} % of the plant file's"
        elif CAPACITY in figures:
            found += f", and its capacity {100 * capacity:.0f} %"
        text = f"{name} is worn: its {found}. Plans allow for that"
        yield Alarm("wear", text, name, "wear")
    if (store := component.store) and figures.get(LOSS, 0.0) > store.loss_per_hour:
        text = (
            f"{name} has lost efficiency: it loses {100 * figures[LOSS]:.2g} % an hour, and "
            f"{100 * store.loss_per_hour:.2g} % by the plant file. Plans allow for that"
        )
        yield Alarm("wear", text, name, "wear")
