"""The plant file's keys for a signal on the equipment's own MQTT topic."""

from collections.abc import Iterator, Mapping
from typing import Annotated

from pydantic import AfterValidator

from hubdispatch.adapters.field.signals import Signal
from hubdispatch.runtime.plant_setup import SignalName


def _check_topic(topic: str) -> str:
    if not 0 < len(topic) <= 1000 or not topic.isprintable() or set(topic) & set("+#"):
        raise ValueError("write one whole topic, without + or #")
    return topic


class TopicSignal(Signal):
    mapped_by, carries_text = "topic", True

    topic: Annotated[str, AfterValidator(_check_topic)]
    field: str | None = None  # a path into a JSON payload, like data.soc
    time_field: str | None = None

    def problems(
        self, name: SignalName, plant_name: str, signals: Mapping[SignalName, Signal]
    ) -> Iterator[str]:
        if self.topic.startswith(f"hubdispatch/{plant_name}/"):
            yield "the plant's own topics need no map; name the equipment's topic"
        if not name.is_output:
            return
        sharing = by_topic(signals, outbound=True)[self.topic]
        paths = {other: f"{s.field}." if s.field else "" for other, s in sharing.items()}
        if any(other != name and path.startswith(paths[name]) for other, path in paths.items()):
            yield "it shares its topic; give each signal a `field` of its own"


def by_topic(
    signals: Mapping[SignalName, Signal], *, outbound: bool
) -> dict[str, dict[SignalName, TopicSignal]]:
    topics: dict[str, dict[SignalName, TopicSignal]] = {}
    for name, signal in signals.items():
        if isinstance(signal, TopicSignal) and name.is_output == outbound:
            topics.setdefault(signal.topic, {})[name] = signal
    return topics
