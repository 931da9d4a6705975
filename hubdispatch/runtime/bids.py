"""A bid as the daemon keeps it, and the work of the process that makes one."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from hubdispatch.controller.forecasts.settings import ForecastSettings
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import format_time
from hubdispatch.runtime.messages import BidHead
from hubdispatch.runtime.plant_setup import ControlSettings


@dataclass(frozen=True, eq=False)
class LatestBid:
    """Part of the stored format."""

    day: str
    made: int
    payload: str  # it may be large, so the daemon's loop neither builds nor checks it
    run: str | None = None  # as in `Clock`
    is_out: bool = False  # the broker has passed on this bid, or an earlier one for its day

    @classmethod
    def heard(cls, payload: str) -> "LatestBid | None":
        try:
            head = BidHead.model_validate_json(payload)
        except ValueError:
            return None
        return cls(head.day.isoformat(), head.made, payload, head.run, is_out=True)


@dataclass(frozen=True, eq=False)
class BidRequest:
    plant: Plant
    forecasts: Mapping[str, ForecastSettings] | None
    settings: ControlSettings
    point: StartingPoint
    grid: str
    day: date
    now: int
    run: str | None

    def __call__(self) -> LatestBid:
        from hubdispatch.controller.markets.bidder import Bidder  # the daemon itself loads no Pyomo

        plant, settings = self.plant, self.settings
        bidder = Bidder(plant, settings.options, self.forecasts, builtin=settings.builtin)
        gate = plant.markets[self.grid].closes(self.day, plant.timezone)
        message = bidder.bid(self.grid, self.day, self.point).to_json()
        message |= {"made": format_time(self.now), "gate_closure": format_time(gate)}
        message |= {} if self.run is None else {"run": self.run}
        payload = json.dumps(message, separators=(",", ":"))
        return LatestBid(self.day.isoformat(), self.now, payload, self.run)
