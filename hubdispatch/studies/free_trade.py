"""What a study of a year leaves out of a plant's trade."""

from collections.abc import Iterator

from hubdispatch.models.plant import Plant


def contracts_left_out(plant: Plant) -> Iterator[str]:
    """Warnings. Such a study reads no contract."""
    for name, market in plant.markets.items():
        if market.contract_series or market.gate_closure:
            yield f"{name} trades freely at its market's price here; a backtest shows the imbalance"
    for name, rule in plant.reserves.items():
        if rule.sold:
            yield (
                f"the reserve {name} is neither held nor paid here, since `sold` is not read; "
                "give it `power` or `max_power` for this study"
            )
