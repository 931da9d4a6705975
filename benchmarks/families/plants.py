"""The families: each function builds one kind of plant on a site."""

from collections.abc import Callable

import numpy as np

from benchmarks.families.site import Site
from benchmarks.generated import branch_parts


def switching(site: Site) -> None:
    """Heat pumps that only switch, and a tank; some have an immersion heater."""
    site.nodes["heat"] = {}
    site.grid()
    peak, count = site.load("taps", "heat", site.between(8, 40)), site.one_of(1, 1, 2, 2, 3)
    total = peak * site.between(1.1, 1.9)
    for i, share in enumerate(site.random.dirichlet(np.full(count, 12))):
        heat = total * share
        power = heat / site.between(2.7, 3.6)
        flows = {"inputs": {"power": [power]}, "outputs": {"heat": [heat]}}
        site.add(f"heater_{i}", "converter", **flows, **site.rules(0.12 * power))
    if site.one_of(True, False, False):
        site.add("immersion", "electric_boiler", power="power", heat="heat", capacity=peak / 2)
    site.tank("tank", "heat", total * site.between(2, 5))


def narrow(site: Site) -> None:
    """Heat pumps with a narrow range and a COP that follows the weather; some feed a pipe."""
    site.nodes["heat"], source = {}, site.one_of("heat", "heat", "plant_room")
    site.grid(site.one_of(0.0, 0.08))
    site.series["air"] = 9 - 7 * site.bump(4, 4) + site.noise(1.5, 12)
    peak, count = site.load("rooms", "heat", site.between(30, 200)), site.one_of(1, 2, 2)
    total = peak * site.between(1.2, 1.8)
    if source != "heat":
        site.nodes[source] = {}
        site.add("pipe", "link", **{"from": source, "to": "heat", "loss": 0.03})
    for i in range(count):
        capacity, cop = total / count * site.between(0.9, 1.15), site.between(2.5, 3)
        site.add(
            f"heat_pump_{i}", "heat_pump", power="power", heat=source, capacity=capacity,
            cop={"series": "air", "table": {-5: cop, 15: 1.5 * cop}},
            part_load={site.one_of(0.6, 0.75, 0.85): site.between(0.93, 1.08), 1: 1},
            **site.rules(0.04 * capacity),
        )  # fmt: skip
    rates = dict.fromkeys(("max_charge", "max_discharge"), total * site.between(0.8, 1.2))
    site.tank("tank", "heat", total * site.between(1.5, 4), **rates)


def _engine(site: Site, name: str, power: float, loads: tuple[float, ...], longest: int) -> float:
    """Adds an engine, and gives its heat at full load."""
    electric, thermal = site.between(0.3, 0.42), site.between(0.44, 0.52)
    site.add(
        name, "engine_chp", fuel="gas", power="power", heat="heat", capacity=power, cost=0.012,
        electric_efficiency={load: electric * (1 - 0.35 * (1 - load) ** 1.7) for load in loads},
        thermal_efficiency={load: thermal * (1 + 0.12 * (1 - load)) for load in loads},
        **site.rules(0.05 * power, longest),
    )  # fmt: skip
    return power / electric * thermal


def engines(site: Site) -> None:
    """Two to five engines with a boiler and a tank, which serve a works and sell the rest."""
    site.nodes["heat"] = {"dump": site.one_of(True, False, False)}
    site.grid(site.between(0.02, 0.08), sells=True)
    site.gas()
    count = int(site.random.integers(2, 6))
    sizes = site.between(200, 900) * site.random.uniform(0.7, 1.3, count)
    heat = sum(_engine(site, f"engine_{i}", p, (0.5, 0.75, 1), 240) for i, p in enumerate(sizes))
    peak = site.load("town", "heat", heat * site.between(0.3, 0.9))
    site.load("works", "power", sizes.sum() * site.between(0.2, 0.8), (10, 15))
    site.add(
        "boiler", "boiler", fuel="gas", heat="heat", capacity=1.3 * peak,
        efficiency={0.1: 0.86, 0.5: 0.94, 1: 0.92}, start_cost=0.001 * peak,
    )  # fmt: skip
    rates = dict.fromkeys(("max_charge", "max_discharge"), heat * site.between(0.6, 1))
    site.tank("tank", "heat", heat * site.between(2, 6), **rates)


def micro_chp(site: Site) -> None:
    """A block of flats with a small engine, a boiler, a tank, a battery and perhaps PV."""
    site.nodes["heat"] = {}
    site.grid(site.between(0.12, 0.2), sells=True)
    site.gas()
    power = site.between(5, 20)
    heat = _engine(site, "engine", power, site.one_of((1,), (0.6, 1)), 120)
    if len(site.components["engine"]["electric_efficiency"]) == 1:
        site.components["engine"]["min_load"] = 1
    peak = site.load("rooms", "heat", heat * site.between(0.3, 0.8))
    site.load("flats", "power", power * site.between(0.35, 0.8))
    site.add("boiler", "boiler", fuel="gas", heat="heat", capacity=1.3 * peak, efficiency=0.93)
    site.tank("tank", "heat", heat * site.between(1.5, 4))
    site.battery("battery", power * site.between(1, 3))
    if site.one_of(True, False):
        site.pv(1.5 * power)


def chillers(site: Site) -> None:
    """Two to four chillers that run in stages, and an ice store."""
    site.nodes["cold"] = {}
    site.grid(site.one_of(0.0, 0.05))
    site.series["air"] = 20 + 10 * site.bump(15, 4) + site.noise(1.5, 12)
    peak, count = (
        site.load("offices", "cold", site.between(300, 900), (11, 15)),
        site.one_of(2, 3, 4),
    )
    total, stages = peak * site.between(1.1, 1.5), site.one_of((0.5, 0.75), (0.7,), ())
    for i in range(count):
        capacity, cop = total / count * site.between(0.9, 1.15), site.between(4.5, 5.5)
        site.add(
            f"chiller_{i}", "compression_chiller", power="power", cold="cold", capacity=capacity,
            cop={"series": "air", "table": {15: cop, 35: 0.6 * cop}}, min_load=(*stages, 1)[0],
            part_load={load: 1.06 - 1.5 * (load - 0.8) ** 2 for load in stages} | {1: 1},
            **site.rules(0.03 * capacity, 60),
        )  # fmt: skip
    rates = {"max_charge": 0.6 * total, "max_discharge": 0.5 * total, "charge_efficiency": 0.9}
    site.tank("ice", "cold", total * site.between(2, 5), **rates)


def electrolyser(site: Site) -> None:
    """One or two stacks that fill a tank for a steady offtake; lorries bring the rest."""
    site.nodes["hydrogen"] = {}
    site.grid(site.between(0, 0.03), sells=True)
    total, count = site.between(1000, 5000), site.one_of(1, 2)
    for i in range(count):
        best = site.between(0.62, 0.7)
        site.add(
            f"stack_{i}", "electrolyser", power="power", hydrogen="hydrogen",
            capacity=total / count,
            efficiency={site.one_of(0.15, 0.3): 0.88 * best, 0.5: best, 1: 0.92 * best},
            cost_per_hour=0.004 * total / count, **site.rules(0.05 * total / count),
        )  # fmt: skip
    site.load("offtake", "hydrogen", total * site.between(0.15, 0.35), (9, 16))
    site.add("lorries", "grid", node="hydrogen", buy_price=0.45)
    site.pv(total * site.between(0.5, 1.5))
    site.store("tank", "hydrogen", total * site.between(2, 6), charge_efficiency=0.96)


def batteries(site: Site) -> None:
    """One or two batteries behind a connection, with or without a load and PV."""
    size = site.between(50, 500)
    limits = dict.fromkeys(("max_import", "max_export"), 2 * size)
    site.grid(site.one_of(0.0, 0.0, 0.06), sells=True, **limits)
    for i in range(site.one_of(1, 2)):
        site.battery(f"battery_{i}", size * site.between(1, 3), wear_cost=site.one_of(0, 0, 0.01))
    if site.tariff == "flat" or site.one_of(True, False):
        site.load("works", "power", 0.5 * size, (10, 15))
        site.pv(2 * size)


def flexible(site: Site) -> None:
    """Vans, a shiftable and a sheddable load and a heat pump, behind a weak connection."""
    site.nodes["heat"] = {}
    base = site.between(40, 120)
    peak = site.load("works", "power", base, (10, 15))
    site.grid(site.between(0.02, 0.1), sells=True, max_import=peak + 1.2 * base)
    site.pv(base * site.between(1, 3))
    window = {"hours": site.one_of("18:00-06:00", "08:00-16:00")}
    site.add("vans", "deadline_load", node="power", energy=2 * base, max_power=base, window=window)
    site.add(
        "cold_room", "shiftable_load", node="power", demand=site.demand("cold_room", 0.2 * base),
        max_power=0.5 * base, max_shift=0.6 * base, cost=0.003,
    )  # fmt: skip
    fans = site.demand("fans", 0.15 * base)
    site.add("fans", "sheddable_load", node="power", demand=fans, shed_price=0.3, share=0.5)
    heat = site.load("rooms", "heat", 0.7 * base) * site.between(1.2, 1.6)
    site.add(
        "heat_pump", "heat_pump", power="power", heat="heat", capacity=heat, cop=3.2,
        min_load=site.one_of(0.4, 0.7, 1), **site.rules(0.05 * heat),
    )  # fmt: skip
    site.tank("tank", "heat", heat * site.between(1.5, 4))


def restricted(site: Site) -> None:
    """An engine and a heat pump with two tanks, under limits on starts, ramps or the peak."""
    site.nodes["heat"] = {}
    site.gas()
    power = site.between(100, 500)
    heat = _engine(site, "engine", power, (0.6, 1), 120)
    site.components["engine"] |= site.one_of(
        {"max_starts_per_day": 2, "start_cost": 0},
        {"ramp_up": 0.5 * power, "start_ramp": 1.2 * power},
        {"start_fuel": {"gas": 0.3 * power}, "cold_start": {"after": "4h", "cost": 0.1 * power}},
    )
    peak = site.load("rooms", "heat", heat * site.between(0.4, 0.8))
    works = site.load("works", "power", power * site.between(0.5, 1.2), (10, 15))
    charge = {"demand_charge": 8, "initial": {"peak": works * site.between(0.7, 1)}}
    site.grid(site.between(0.02, 0.08), sells=True, **site.one_of({}, charge))
    site.add(
        "heat_pump", "heat_pump", power="power", heat="heat", capacity=0.6 * peak, cop=3,
        min_load=site.one_of(0.5, 1), max_starts_per_day=site.one_of(3, 6), min_up="30min",
    )  # fmt: skip
    site.add("boiler", "boiler", fuel="gas", heat="heat", capacity=1.2 * peak, efficiency=0.9)
    for i in range(2):
        site.tank(f"tank_{i}", "heat", heat * site.between(0.7, 2))


def branches(site: Site) -> None:
    """A heat network of 6 to 20 houses with engines, heat pumps and tanks, in hourly steps."""
    site.minutes, site.horizon = 60, 24
    site.grid(0.08, sells=True)
    site.gas()
    houses = int(site.random.integers(6, 21))
    for i in range(houses):
        site.demand(f"house_{i}", site.between(14, 36))
    units = 1 + houses // 8
    nodes, components = branch_parts(site.random, houses, units, units)
    site.nodes |= nodes
    site.components |= components


def estate(site: Site) -> None:
    """Four to eight buildings on lossy pipes, with heat pumps that cycle and tanks in a few."""
    site.grid(site.one_of(0.0, 0.08))
    count, loss = int(site.random.integers(4, 9)), site.between(0.01, 0.05)
    peak = 0.0
    for i in range(count):
        site.nodes[f"heat_{i}"] = {}
        peak += site.load(f"building_{i}", f"heat_{i}", site.between(10, 40))
        if i:
            ends = {"from": f"heat_{site.random.integers(max(i - 2, 0), i)}", "to": f"heat_{i}"}
            site.add(f"pipe_{i}", "link", **ends, loss=loss, reversible=True)
    places = site.random.choice(count, site.one_of(2, 3), replace=False)
    for i in places:
        heat = peak / len(places) * site.between(1.2, 1.7)
        site.add(
            f"heat_pump_{i}", "heat_pump", power="power", heat=f"heat_{i}", capacity=heat,
            cop=site.between(3, 3.6), min_load=site.one_of(0.5, 0.8, 1), **site.rules(0.04 * heat),
        )  # fmt: skip
        site.tank(f"tank_{i}", f"heat_{i}", heat * site.between(1.5, 3))


FAMILIES: dict[str, Callable[[Site], None]] = {
    "switching": switching,
    "narrow": narrow,
    "engines": engines,
    "micro-chp": micro_chp,
    "chillers": chillers,
    "electrolyser": electrolyser,
    "batteries": batteries,
    "flexible": flexible,
    "branches": branches,
    "restricted": restricted,
    "estate": estate,
}
