"""What components do while a command is held on them."""

from collections.abc import Mapping

from hubdispatch.models.components import Component
from hubdispatch.models.plan import Action
from hubdispatch.models.snapshot import Snapshot


def held_actions(
    components: Mapping[str, Component], snapshot: Snapshot
) -> dict[str, list[Action]]:
    """Each held component's actions, from the first step on. Its own limits still apply."""
    held: dict[str, list[Action]] = {}
    for name, state in snapshot.states.items():
        if (hold := state.hold) is None:
            continue
        component = components[name]
        for t in range(min(snapshot.whole_steps(hold.until - snapshot.start), snapshot.steps)):
            action = component.respond(hold.command, snapshot, t, state)
            state = component.advance(action, snapshot, t, state)
            held.setdefault(name, []).append(action)
    return held
