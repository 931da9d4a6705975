"""What a bid or a quote sets out from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import RulePrice, State


@dataclass(frozen=True, eq=False)
class StartingPoint:
    start: int  # the step at whose beginning the `states` hold
    states: Mapping[str, State]
    # As for `Outlook.snapshot`, with the contracts. None: the plant's own series.
    series: Mapping[str, Series] | None = None
    steering: Mapping[str, RulePrice] = field(default_factory=dict)
    known_at: int | None = None  # the time of the forecasts, if that is before `start`
