"""The plant file in its variants, and a controller that takes only simulated time.

`boiler` is commanded on a topic and `heater` in a register. Each gives `DEMAND` unless it is
overridden or has tripped.
"""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from hubdispatch.adapters.plant_file.loader import PlantFile, load_plant_file
from hubdispatch.controller.cycle import Controller, Decision
from hubdispatch.errors import NoPlanError
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot

STEP = 4
ROOT = "hubdispatch/site/"
UNITS = ("boiler", "heater")
DEMAND, EXPIRED = 50, 9999


class Variant(NamedTuple):
    topic: str | None = "plc/a"
    register: int | None = 10

    @property
    def places(self) -> dict[str, str | int]:
        """By unit."""
        return {unit: place for unit, place in zip(UNITS, self, strict=True) if place}


VARIANTS = [Variant(t, r) for t in ("plc/a", "plc/b", None) for r in (10, 11, None)]


@cache
def plant_file(variant: Variant) -> PlantFile:
    text = f"""
version: 1
name: site
step: {STEP}s
horizon: {STEP}s
nodes: {{gas: {{}}, heat: {{dump: true}}, steam: {{dump: true}}}}
components:
  gas: {{type: grid, node: gas, buy_price: 0.1}}
  boiler: {{type: converter, inputs: {{gas: [0, 5000]}}, outputs: {{heat: [0, 5000]}}}}
  heater: {{type: converter, inputs: {{gas: [0, 5000]}}, outputs: {{steam: [0, 5000]}}}}
  rooms: {{type: load, node: heat, demand: {DEMAND}}}
  laundry: {{type: load, node: steam, demand: {DEMAND}}}
"""
    if variant.register:
        text += "modbus: {plc: {host: 127.0.0.1}}\n"
    signals = {"boiler": "topic: {}", "heater": "device: plc, address: {}"}
    mapped = (
        f"setpoint/{unit}/power: {{{signals[unit].format(place)}, on_expiry: {EXPIRED}}}"
        for unit, place in variant.places.items()
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "plant.yaml"
        path.write_text(f"{text}signals: {{{', '.join(mapped)}}}\n")
        return load_plant_file(path)


class _NoPlanner:
    def plan(self, _snapshot: Snapshot) -> None:
        raise NoPlanError("the rules decide")


_decisions: dict[tuple[object, ...], Decision] = {}


def decide(plant: Plant, snapshot: Snapshot) -> Decision:
    """By the rules. The plant has no series and no timers, so equal states give equal decisions."""
    states = (snapshot.states[unit] for unit in UNITS)
    key = tuple((s.available, s.hold and s.hold.command.power) for s in states)
    if key not in _decisions:
        decision = Controller(plant, _NoPlanner()).cycle(snapshot)
        _decisions[key] = replace(decision, plan=replace(decision.plan, warnings=()), source="plan")
    return _decisions[key]
