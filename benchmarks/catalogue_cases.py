"""Generated districts with a catalogue of 37 converters and 18 stores, over two days.

Their shape is that of the random instances of Bartolini et al. (2019): four carriers, demands
drawn from 0 to 250 kW in each hour, and a minimum load of 30 %. That paper lists no prices or
efficiencies, so these are invented, and vary with the seed.
"""

import numpy as np

from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.times import HOUR, parse_time
from hubdispatch.studies.design.section import DesignSection
from hubdispatch.studies.design.site import Site, site_of

START = parse_time("2026-04-13T00:00:00Z")
# The sizes of each technology, its price per size at the first of them, and its lifetime.
RANGES = {
    "chp": ((35, 50, 70, 100, 140, 200), 2000, 15),
    "boiler": ((40, 70, 110, 160, 230, 320), 160, 20),
    "chiller": ((39, 52, 70, 95, 120, 160, 220), 420, 15),
    "absorber": ((35, 55, 83, 120, 170, 230), 650, 20),
    "heat_pump": ((40, 70, 110, 160, 200, 240), 800, 15),
    "pv": ((15, 30, 75, 110, 150, 300), 1500, 25),
    "battery": ((25, 50, 100, 200, 350, 500), 550, 12),
    "hot_tank": ((50, 100, 250, 500, 1000, 2000), 70, 25),
    "cold_tank": ((50, 100, 250, 500, 1000, 2000), 120, 25),
}
_ECONOMY_OF_SCALE = 0.85  # price ∝ size to this power


def _component(kind, size, quality):
    sheet = {"capacity": size, "min_load": 0.3}
    store = {"type": "storage", "capacity": size}
    return {
        "chp": sheet
        | {"type": "engine_chp", "fuel": "gas", "power": "power", "heat": "heat", "cost": 0.015}
        | {"electric_efficiency": 0.34 * quality, "thermal_efficiency": 0.52},
        "boiler": sheet
        | {"type": "boiler", "fuel": "gas", "heat": "heat", "efficiency": 0.9 * quality},
        "chiller": sheet
        | {"type": "compression_chiller", "power": "power", "cold": "cold", "cop": 3.2 * quality},
        "absorber": sheet
        | {"type": "absorption_chiller", "heat": "heat", "cold": "cold", "cop": 0.7 * quality},
        "heat_pump": sheet
        | {"type": "heat_pump", "power": "power", "heat": "heat", "cop": 3.4 * quality}
        | {"cooling": {"cold": "cold", "capacity": 0.9 * size, "cop": 2.9 * quality}},
        "pv": {"type": "source", "node": "power", "available": {"series": "sun", "scale": size}},
        "battery": store
        | {"node": "power", "charge_efficiency": 0.95, "discharge_efficiency": 0.95},
        "hot_tank": store | {"node": "heat", "loss_per_hour": 0.02},
        "cold_tank": store | {"node": "cold", "loss_per_hour": 0.02},
    }[kind]


def catalogue_case(seed: int, steps: int = 48, models: int | None = None) -> Site:
    """`models` keeps only so many of each technology."""
    random = np.random.default_rng(seed)
    data = {node: random.uniform(0, 250, steps) for node in ("power", "heat", "cold")}
    height = np.maximum(np.cos((np.arange(steps) % 24 - 12) / 13 * np.pi), 0)
    components = {f"{n}_demand": {"type": "load", "node": n, "demand": n} for n in data}
    components["grid"] = {"type": "grid", "node": "power", "buy_price": 0.2}
    components["gas_supply"] = {"type": "grid", "node": "gas", "buy_price": 0.06}
    data["sun"] = 0.6 * height * random.uniform(0.6, 1, steps)
    catalogue = {}
    for kind, (sizes, price, lifetime) in RANGES.items():
        for size in sizes[:models]:
            growth = size / sizes[0]
            quality = growth**0.03 * random.uniform(0.97, 1.03)
            cost = price * sizes[0] * growth**_ECONOMY_OF_SCALE * random.uniform(0.93, 1.07)
            components[f"{kind}_{size}"] = _component(kind, size, quality)
            catalogue[f"{kind}_{size}"] = {"cost": cost, "lifetime": lifetime, "upkeep": 0.02}
    plant = Plant.from_fields(
        {"version": 1, "name": f"catalogue-{seed}", "step": "1h", "horizon": "24h"}
        | {"series": {name: Series.regular(START, HOUR, values) for name, values in data.items()}}
        | {"nodes": {node: {} for node in ("power", "heat", "cold", "gas")}}
        | {"components": components}
    )
    return site_of(plant, DesignSection(interest=0.05, lifetime=20, catalogue=catalogue))
