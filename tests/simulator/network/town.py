"""A tiny network of three buildings, and a plant to feed it."""

import numpy as np
import yaml

from hubdispatch.adapters.plant_file.loader import load_plant_file

NODES = """\
node,kind,demand,scale
works,plant,,
fork,junction,,
school,building,morning,120
flats,building,morning,200
café,building,noon,80.5
"""
PIPES = """\
from,to,length_m,diameter_mm,loss_w_per_m_k,wall_mm
works,fork,900,82.5,0.35,3.2
fork,school,150,43.1,0.2,2.6
fork,flats,420.5,54.5,0.25,2.9
flats,café,60,37.2,0.2,
"""
PLANT = """
version: 1
name: test
step: 30min
horizon: 12h
networks:
  town: {nodes: nodes.csv, pipes: pipes.csv, supply_temperature: 80, spread: 25,
         earlier: 1h, later: 30min, shift_step: 30min}
nodes: {heat: {}, gas: {}, wood: {}}
components:
  buildings: {type: load, node: heat, demand: town}
  gas: {type: grid, node: gas, buy_price: 0.1, co2: 0.2}
  wood: {type: grid, node: wood, buy_price: 0.03, co2: 0.3}
  stove: {type: converter, inputs: {wood: [0, 500]}, outputs: {heat: [0, 400]}}
  boiler: {type: converter, inputs: {gas: [0, 2000]}, outputs: {heat: [0, 1800]}}
"""
DAY = np.arange(48) / 2
MORNING = np.select([DAY < 5, DAY < 6, DAY < 21], [0.1, 2.2, 0.7], 0.1)
NOON = np.select([DAY < 5.5, DAY < 7, DAY < 14], [0.0, 2.0, 1.0], 0.0)


def write_town(folder, nodes=NODES, pipes=PIPES, network=(), days=2, **changes):
    """`changes` replace keys of the plant, or add to its `series` and `components`."""
    fields = yaml.safe_load(PLANT)
    fields["networks"]["town"].update(network)
    fields["series"] = {
        name: {"start": "2026-01-12T00:00:00Z", "values": np.tile(day, days).tolist()}
        for name, day in [("morning", MORNING), ("noon", NOON)]
    }
    for key in ("series", "components"):
        merged = fields[key] | changes.pop(key, {})
        fields[key] = {name: entry for name, entry in merged.items() if entry is not None}
    for name, text in [("nodes.csv", nodes), ("pipes.csv", pipes)]:
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    (folder / "plant.yaml").write_text(yaml.safe_dump(fields | changes, sort_keys=False))
    return folder / "plant.yaml"


def load_town(folder, **changes):
    return load_plant_file(write_town(folder, **changes))
