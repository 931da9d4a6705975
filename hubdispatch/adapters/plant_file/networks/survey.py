"""What `check` says of a network: its size, and its state at the highest demand."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hubdispatch.models.plant import Plant
from hubdispatch.models.times import DAY, format_time
from hubdispatch.simulator.network.district import District
from hubdispatch.simulator.network.heat import Conditions, simulate
from hubdispatch.simulator.network.hydraulics import pressure_drops
from hubdispatch.simulator.network.water import DENSITY

_TOO_FAST = 4.0  # m/s; networks are laid out for 1 to 3
_SETTLING_STEPS = 8  # of a day each
_MOST_SAMPLES = 20_000


def survey(district: District, plant: Plant) -> Iterator[tuple[str, str]]:
    """A label and a text for each line of the description."""
    pipework, buildings = district.pipework, district.buildings
    shape = f"{pipework.loops} loop{'s' * (pipework.loops > 1)}" if pipework.loops else "a tree"
    water = 2 * float(pipework.area @ pipework.length)
    size = f"{len(pipework.length)}, {shape}; {pipework.length.sum():,.0f} m of route"
    yield "pipes", f"{size}, {water:,.1f} m3 of water"
    moving = sum(max(each.earlier, each.later) >= district.shift_step for each in buildings)
    yield "buildings", f"{len(buildings)}, of which {moving} may shift"
    series = [plant.series[name] for name in district.inputs]
    start, end = max(each.start for each in series), min(each.end for each in series)
    if start >= end:
        return
    step = district.step * -((start - end) // (district.step * _MOST_SAMPLES))
    count = -((start - end) // step)
    demands = (b.scale * plant.series[b.series].sample(start, step, count) for b in buildings)
    time = start + step * int(np.argmax(sum(np.nan_to_num(demand) for demand in demands)))
    dated = district.conditions(plant.series, time, time + district.step)
    if dated and (peak := dated.conditions.part(-1)).demand.any():
        power = peak.demand.sum() / district.watts
        yield (
            "highest demand",
            f"{power:,.5g} {plant.power_unit} at {format_time(time)}; if it lasted:",
        )
        yield from _steady_state(district, peak, plant.power_unit)


def _steady_state(district: District, peak: Conditions, unit: str) -> Iterator[tuple[str, str]]:
    pipework, buildings = district.pipework, district.buildings
    lasting = peak.repeated(_SETTLING_STEPS)
    run = simulate(pipework, replace(lasting, step=DAY))
    out, back = run.supply.flows[:, -1:], run.back.flows[:, -1:]
    speed = float((abs(out[:, 0]) / (DENSITY * pipework.area)).max())
    doubt = "; that is too fast, so check the diameters and units" * (speed > _TOO_FAST)
    yield "  flow", f"{peak.drawn.sum():,.3g} kg/s, at up to {speed:.2g} m/s{doubt}"
    drops = pressure_drops(pipework, out, peak.supply)[:, 0]
    drops += pressure_drops(pipework, back, peak.supply - peak.spread)[:, 0]
    worst = max(buildings, key=lambda building: drops[building.node])
    yield "  pressure drop", f"{drops[worst.node] / 1e5:,.3g} bar, to {worst.name} and back"
    arriving = np.nan_to_num(run.supply.temperatures[:, -1], nan=np.inf)
    coldest = min(buildings, key=lambda building: arriving[building.node])
    yield "  coldest supply", f"{arriving[coldest.node]:.1f} C, at {coldest.name}"
    yield "  heat loss", f"{(run.fed[-1] - peak.demand.sum()) / district.watts:,.4g} {unit}"
