"""A plan's money in markets, split by where it goes, and its imbalance."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hubdispatch.models.market import DAY_AHEAD, IMBALANCE, INTRADAY, Position
from hubdispatch.models.series import Array

_RESERVE = "reserve"


@dataclass(frozen=True)
class MarketResult:
    """Of all grids with a market. Money is positive if paid."""

    day_ahead: float
    intraday: float
    imbalance: float
    reserve: float
    fees: float  # less the premiums
    short_energy: float
    long_energy: float
    imbalance_surcharge: float  # the part of `imbalance` beyond the same energy at `price`

    @property
    def split(self) -> dict[str, float]:
        """The money, under the names that people read."""
        return {
            DAY_AHEAD: self.day_ahead,
            INTRADAY: self.intraday,
            IMBALANCE: self.imbalance,
            _RESERVE: self.reserve,
            "fees less premiums": self.fees,
        }


def market_result(
    costs: Mapping[str, Mapping[str, Array]],
    positions: Mapping[str, Position],
    flows: Mapping[str, Array],
    hours: float,
) -> MarketResult | None:
    """None if there is neither a market nor a priced reserve. `flows` are those of the grids."""
    if not positions and not any(_RESERVE in items for items in costs.values()):
        return None

    def money(*items: str) -> float:
        return float(sum(np.sum(own.get(item, 0.0)) for own in costs.values() for item in items))

    short = long = at_price = 0.0
    for name, position in positions.items():
        energy = hours * np.nan_to_num(position.imbalance(flows[name]))
        short += float(np.maximum(energy, 0.0).sum())
        long += float(np.maximum(-energy, 0.0).sum())
        at_price += float(energy @ position.price)
    return MarketResult(
        day_ahead=money(DAY_AHEAD),
        intraday=money(INTRADAY),
        imbalance=money(IMBALANCE),
        reserve=money(_RESERVE),
        fees=money("fees", "premiums"),
        short_energy=short,
        long_energy=long,
        imbalance_surcharge=money(IMBALANCE) - at_price,
    )
