"""What is allowed in a plant, but rarely meant."""

from collections.abc import Collection, Iterator

from hubdispatch.adapters.plant_file.yaml_source import Problem
from hubdispatch.adapters.series.reader import LoadedSeries
from hubdispatch.adapters.series.source import SeriesSource
from hubdispatch.models.contracts import day_of
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import format_time
from hubdispatch.models.units import Unit
from hubdispatch.models.values import members_of, series_values


def oddities(plant: Plant, used_elsewhere: Collection[str] = ()) -> Iterator[Problem]:
    supplied = _supplied_nodes(plant)
    for node, attached in plant.attached.items():
        if not attached:
            yield Problem(("nodes", node), "no component uses this node")
        elif node not in supplied:
            yield Problem(("nodes", node), "nothing can supply this node")
    for name, machine in plant.machines.items():
        if machine.start_delay >= plant.horizon:
            text = "no plan reaches its output, so none starts it for that; lengthen the horizon"
            yield Problem(("components", name, "start_delay"), text)
    for name, market in plant.markets.items():
        is_held = market.position or market.gate_closure
        for key in ("short_price", "long_price"):
            if is_held and getattr(market, key) is None:
                text = f"without a `{key}`, that side of an imbalance is settled at `price`"
                yield Problem(("components", name, "market"), text)
        yield from _prices_counted_twice(plant, name)
    in_use = {
        *plant.series_in_use,
        *plant.contract_series,
        *plant.activation_series,
        *used_elsewhere,
    }
    for name in plant.series:
        if name not in in_use:
            yield Problem(("series", name), "no component uses this series")
    data = {n: plant.series[n] for n in plant.series_in_use if not plant.series[n].is_empty}
    if data:
        first, last = min(data, key=lambda n: data[n].end), max(data, key=lambda n: data[n].start)
        if data[first].end <= data[last].start:
            text = f"starts only after {first} has ended, at {format_time(data[first].end)}"
            yield Problem(("series", last), text)


def unit_misfit(
    plant: Plant,
    name: str,
    source: SeriesSource,
    unit: Unit | None,
    other_factors: Collection[float] = (),
) -> str | None:
    """A notice if a series in another unit than the plant's reaches a component unconverted."""
    if unit is None or (needed := unit.scale_for(plant.power_unit)) == 1:
        return None
    if source.scale == 1 and "scale" in source.model_fields_set:
        return None
    uses = series_values([plant.components, plant.carbon])
    factors = [use.scale for use in uses if use.series == name]
    scales = [abs(source.scale * factor) for factor in (*factors, *other_factors)]
    if not any(0.8 <= scale <= 1.5 for scale in scales):  # a tax or a loss is no conversion
        return None
    return (
        f"its values are in {unit.text}, but the plant counts in {plant.power_unit} and "
        f"{plant.energy_unit}; give the series `scale: {source.scale * needed:g}`, "
        "or `scale: 1` to keep them as they are"
    )


def _prices_counted_twice(plant: Plant, grid: str) -> Iterator[Problem]:
    """A fee may be a share of the market's price, but hardly half of it or more."""
    scales = {each.series: each.scale for each in series_values(plant.markets[grid].price)}
    for key in ("buy_price", "sell_price"):
        for each in series_values(getattr(plant.tariffs[grid], key)):
            if (
                scales.get(each.series)
                and not each.table
                and each.scale / scales[each.series] >= 0.5
            ):
                text = (
                    f"is added to the market's price, so {each.series} counts twice; "
                    "give only the fees and premiums here"
                )
                yield Problem(("components", grid, key), text)
                break


def contract_flaws(
    plant: Plant, name: str, source: SeriesSource, read: LoadedSeries, now: float | None = None
) -> Iterator[str]:
    """What is wrong with a contract's file or reply. With `now`, past days may have holes."""
    contract, unit, is_mean = plant.contracts[name], plant.power_unit, source.kind != "energy"
    if read.unit and (
        misfit := contract.unit_misfit(read.unit, source.scale, unit, read.series, is_mean=is_mean)
    ):
        yield misfit
    series = read.series
    if now is not None:
        series = series.between(day_of(now, plant.timezone).start, series.end)
    yield from contract.flaws(series, unit, plant.timezone, now)


def texts_in(part: object) -> Iterator[str]:
    """All keys and texts in a section, among them the names of the series that it uses."""
    if isinstance(part, str):
        yield part
    for member in (*(part if isinstance(part, dict) else ()), *members_of(part)):
        yield from texts_in(member)


def _supplied_nodes(plant: Plant) -> set[str]:
    reached: list[str] = []
    for part in plant.components.values():
        if part.store and (part.initial_state().level or 0.0) <= part.store.min_level:
            continue
        if not part.transfer:
            reached += (
                part.switching.outputs if part.switching else filter(part.supplies, part.nodes)
            )
    return set(plant.downstream(reached, links_only=True))
