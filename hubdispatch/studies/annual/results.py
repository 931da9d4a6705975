"""What a year's plan says."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from hubdispatch.models.ledger import Standing
from hubdispatch.models.times import format_time


@dataclass(frozen=True)
class Week:
    start: int
    end: int
    cost: float
    co2: float
    energy: Mapping[str, Mapping[str, float]]  # by component and node; positive into the node
    unserved: Mapping[str, float]
    dumped: Mapping[str, float]
    prices: Mapping[str, float]  # of each yearly rule's usage
    figures: Mapping[str, float | None]  # from the year's start to the week's end

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"start": format_time(self.start), "end": format_time(self.end)}


@dataclass(frozen=True)
class YearPlan:
    weeks: tuple[Week, ...]
    standings: tuple[Standing, ...]
    warnings: tuple[str, ...]

    @property
    def cost(self) -> float:
        return sum(week.cost for week in self.weeks)

    @property
    def co2(self) -> float:
        return sum(week.co2 for week in self.weeks)

    def to_json(self) -> dict[str, Any]:
        return {
            "cost": self.cost,
            "co2": self.co2,
            "warnings": list(self.warnings),
            "annual": [standing.to_json() for standing in self.standings],
            "weeks": [week.to_json() for week in self.weeks],
        }
