"""What each override in force makes its component do."""

from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.messages import OverrideEffect


def override_effects(dispatcher: Dispatcher, now: float) -> dict[str, OverrideEffect]:
    return {
        name: OverrideEffect(asked=hold.command.power, until=hold.until)
        for name, hold in dispatcher.image.supervisor.overrides.items()
    }
