"""Random plants with data-sheet machines, operating rules, flexible loads and tariffs."""

from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from hubdispatch.models.snapshot import Command, Hold
from tests.models.random_plants import (
    MAKERS,
    Case,
    Dice,
    converter,
    grid,
    link,
    load,
    plant_of,
    storage,
)

FEATURE_MAKERS = []


def maker(function):
    FEATURE_MAKERS.append(function)
    return function


def _window(dice):
    first = dice.start + dice.randint(-4, 2 * dice.steps + 6) * dice.step // 2 // 60 * 60
    ends = first, first + dice.randint(1, 4) * dice.step
    since, to = (datetime.fromtimestamp(end, ZoneInfo("Europe/Berlin")) for end in ends)
    if dice.chance(0.5):
        return {"from": since.isoformat(), "to": to.isoformat()}
    return {"hours": f"{since:%H:%M}-{to:%H:%M}"} | dice.some(0.2, days="sat-sun")


def _price(dice):
    if dice.chance(0.15):
        return {"sum": [_price(dice), dice.price()]}
    if dice.chance(0.5):
        return dice.price()
    return {"calendar": [_window(dice) | {"value": dice.price()}], "otherwise": dice.price()}


def _weather(dice):
    factors = {key: dice.value(0.5, 1.3, 1) for key in ("capacity_factor", "efficiency_factor")}
    return dice.some(0.25, **factors)


def _rules(dice, fuel):
    def burnt(low):
        return {fuel: dice.power(low, low + 0.2) * dice.hours} if fuel else {}

    hot = dice.money()
    cold = {"after": dice.duration(), "cost": hot + dice.money()} | dice.some(0.5, fuel=burnt(0.3))
    fields = dice.some(
        dice.choice([0, 0.15, 0.4]),
        start_cost=hot,
        cost_per_hour=dice.money() / dice.hours,
        start_fuel=burnt(0),
        cold_start=cold,
        max_starts_per_day=dice.randint(1, 2),
        min_up=dice.duration(),
        min_down=dice.duration(),
        ramp_up=dice.power(0, 0.5) / dice.hours,
        ramp_down=dice.power(0, 0.5) / dice.hours,
        start_ramp=dice.power(0.1, 0.5) / dice.hours,
        start_limit=dice.power(0.4, 1),
        stop_limit=dice.power(0.4, 1),
        must_run=_window(dice),
        maintenance=_window(dice),
    )
    initial = {"running": dice.chance(0.4)} | dice.some(0.6, duration=dice.duration(), starts=1)
    if initial["running"]:
        initial |= dice.some(0.7, output=dice.power(0, 1))
    return fields | {"initial": initial}


def _sheet(dice, **ports):
    """The first port is an input."""
    fields = ports | {"capacity": dice.power(0.5, 1.5)} | _weather(dice)
    fields |= dice.some(0.6, min_load=dice.number(0, 0.6))
    return fields | _rules(dice, next(iter(ports.values())))


def _by_load(dice, low, high):
    table = {share: dice.number(low, high) for share in (0.4, 0.7, 1)}
    return dice.choice([table, table[1]])


def _curve(dice, node):
    fields = converter(dice, node)
    return {key: fields[key] for key in ("inputs", "outputs", "cost") if key in fields}


@maker
def multi_mode(dice, node):
    names = ["a", "b", "c"][: dice.randint(2, 3)]
    modes = {name: _curve(dice, dice.choice(dice.nodes)) | _weather(dice) for name in names}
    fields = _rules(dice, next(iter(modes["a"]["inputs"]), None)) | {"modes": modes}
    fields["initial"] |= dice.some(0.5, mode="b")
    return fields | dice.some(0.3, change_cost=dice.money(), change_needs_stop=True)


@maker
def operating_map(dice, node):
    shape = dice.choice(["scattered", "grid", "ell", "solid"])
    places = [(dice.number(0.1, 1), dice.number(0, 1)) for _ in range(dice.randint(3, 6))]
    fields = {}
    if shape == "grid":
        places = [(x, y) for x in (0.3, 0.6, 1) for y in (0, 0.5)]
    elif shape == "ell":
        places = [(0.2, 0), (1, 0), (1, 0.3), (0.5, 0.3), (0.5, 1), (0.2, 1)]
        fields["regions"] = [[1, 2, 3, 4], [1, 4, 5, 6]]
    elif shape == "solid":
        places = [(x, y, z) for x in (0.3, 1) for y in (0, 0.6) for z in (0.1, 0.4)]
    columns = zip(("power", "heat", "street"), zip(*places, strict=True), strict=False)
    fields["outputs"] = {name: [x * dice.size for x in column] for name, column in columns}
    fields["inputs"] = {"gas": [sum(place) * dice.power(1.1, 1.8) for place in places]}
    return fields | _weather(dice) | _rules(dice, "gas")


@maker
def boiler(dice, node):
    return _sheet(dice, fuel="gas", heat="heat") | {"efficiency": _by_load(dice, 0.7, 1.05)}


@maker
def electric_boiler(dice, node):
    return _sheet(dice, power="power", heat="heat")


@maker
def engine_chp(dice, node):
    fields = _sheet(dice, fuel="gas", power="power")
    fields["heat"] = dice.choice(["heat", {"heat": 0.7, "street": 0.3}])
    keys = ("electric_efficiency", "thermal_efficiency")
    return fields | {key: _by_load(dice, 0.3, 0.45) for key in keys}


@maker
def turbine_chp(dice, node):
    return engine_chp(dice, node) | dice.some(0.7, supplementary_firing={"capacity": dice.power()})


@maker
def extraction_turbine(dice, node):
    return turbine_chp(dice, node) | {
        "condensing_efficiency": _by_load(dice, 0.42, 0.5),
        "electric_efficiency": 0.35,
        "thermal_efficiency": 0.5,
    }


def _cycle(dice):
    fields = {"cop": dice.value(2, 5, 1)} | dice.some(0.4, part_load=_by_load(dice, 0.8, 1.2))
    if dice.chance(0.4):
        fields["rated"] = {"source_temperature": 7, "sink_temperature": 35}
        fields["source_temperature"] = dice.value(-5, 20, 1)
    return fields


@maker
def heat_pump(dice, node):
    fields = _sheet(dice, power="power", heat="heat") | _cycle(dice)
    if dice.chance(0.4):
        return fields | {"cooling": {"cold": "street", "capacity": dice.power()} | _cycle(dice)}
    return fields | dice.choice([{}, {"source": "street"}, {"cold": "street"}])


@maker
def compression_chiller(dice, node):
    return _sheet(dice, power="power", cold="street") | _cycle(dice) | dice.some(0.5, reject="heat")


@maker
def absorption_chiller(dice, node):
    return _sheet(dice, heat="heat", cold="street") | {"cop": dice.value(0.5, 1.2, 1)}


@maker
def electrolyser(dice, node):
    fields = _sheet(dice, power="power", hydrogen="gas") | {"efficiency": _by_load(dice, 0.55, 0.7)}
    return fields | dice.choice([{}, {"heat": "heat", "thermal_efficiency": 0.2}])


def _harvest(dice, node, **fields):
    return {"node": node, "capacity": dice.power()} | dice.some(0.3, curtailable=False) | fields


@maker
def pv(dice, node):
    return _harvest(dice, node, latitude=-35, longitude=150, irradiance=dice.value(0, 900, 1))


@maker
def solar_thermal(dice, node):
    temperatures = {"ambient_temperature": dice.value(-5, 30, 1), "fluid_temperature": 50}
    return _harvest(dice, node, irradiance=dice.value(0, 1000, 1), **temperatures)


@maker
def wind(dice, node):
    return _harvest(dice, node, wind_speed=dice.value(0, 22, 1), hub_height=80)


def _yielding(dice, node):
    return load(dice, node) | dice.some(0.5, share=dice.number(0.1, 1))


@maker
def sheddable_load(dice, node):
    return _yielding(dice, node) | {"shed_price": dice.value(0, 3, dice.tariff)}


@maker
def shiftable_load(dice, node):
    return (_yielding(dice, node) | {"max_power": dice.power()}) | dice.some(
        0.5,
        period=f"{dice.step * dice.randint(1, 4)}s",
        max_shift=dice.power() * dice.hours,
        cost=dice.number(0, 0.3, dice.tariff),
        initial={"owed": dice.power(-0.5, 0.5) * dice.hours},
    )


@maker
def deadline_load(dice, node):
    power = dice.power()
    fields = {"node": node, "max_power": power, "window": _window(dice)}
    return fields | {"energy": power * dice.hours * dice.number(0.2, 2.5)}


def _billing(dice):
    if dice.chance(0.6):
        return {}
    fields = {"demand_charge": dice.number(0, 30, dice.tariff)}
    interval = f"{dice.step * dice.randint(1, 4)}s"
    return fields | dice.some(0.7, billing_interval=interval, demand_period="year")


def _varying_limits(dice, fields):
    def varying(number):
        if dice.chance(0.6):
            return dice.value(0.2, 1.5, number or dice.size)
        during = _window(dice) | {"value": dice.number(0, 2, number)}
        return {"calendar": [during], "otherwise": number}

    keys = ("max_import", "max_export", "max_flow", "max_charge", "max_discharge")
    keys += ("min_level", "capacity")
    return {key: varying(fields[key]) for key in keys if key in fields and dice.chance(0.4)}


def _rate_curves(dice, fields):
    def curve():
        ends = {share: dice.choice([0, 1, dice.number(0, 1)]) for share in (0, 1)}
        return ends | {dice.number(0.1, 0.9): 1}

    ways = [way for way in ("charge", "discharge") if f"max_{way}" in fields]
    return {f"{way}_curve": curve() for way in ways if dice.chance(0.5)}


def _own_dice(main, salt=0):
    """So that a seed draws the same machines, whatever is thrown with these."""
    dice = Dice(hash(main.getstate()[1]) + salt)
    vars(dice).update(vars(main))
    return dice


def _with_estimates(main, plant, states):
    dice = _own_dice(main, 1)
    for name, component in plant.components.items() if dice.chance(0.5) else ():
        learnt = dice.some(0.6, learnt_loss=dice.number(0, 0.1)) if component.store else {}
        if component.switching:
            factors = {f"learnt_{key}": dice.number(0.7, 1.1) for key in ("capacity", "efficiency")}
            learnt = dice.some(0.6, **factors)
        states[name] = replace(states[name], memory={**states[name].memory, **learnt})
    return states


def _add_contracts(main, components):
    dice = _own_dice(main)
    if dice.chance(0.3):
        components["tie"] = {"type": "link"} | link(dice, dice.choice(dice.nodes))
    for fields in components.values():
        if fields["type"] == "grid":
            fields |= _billing(dice) | _varying_limits(dice, fields)
            fields |= dice.some(0.5 * ("sell_price" in fields), co2_credit=dice.value(0, 1, 1))
        elif fields["type"] in ("link", "storage"):
            fields |= _varying_limits(dice, fields) | _rate_curves(dice, fields)
            fields |= dice.some(0.25, maintenance=_window(dice))


def _add_real_time(main, components):
    dice = _own_dice(main, 2)
    for fields in components.values() if dice.chance(0.6) else ():
        if "running" in fields.get("initial", ()):
            seconds = dice.choice([dice.step * dice.randint(1, 2), dice.randint(1, 3 * dice.step)])
            fields |= dice.some(0.5, start_delay=f"{seconds}s")
        elif fields["type"] == "storage":
            fields |= dice.some(0.5, passive=True)


def _plant_rules(dice, machines):
    rules = {}
    for number in range(dice.randint(0, 3)):
        kind, pair = dice.choice(["exclusive", "requires", "reserve"]), dice.sample(machines, 2)
        rules[f"rule_{number}"] = {"type": kind} | {
            "exclusive": {"units": pair},
            "requires": {"unit": pair[0], "any_of": pair[1:] + machines[2:3]},
            "reserve": {"node": "heat", "power": dice.value(0, 0.5, dice.size)},
        }[kind]
    return rules


def _bonuses(dice, components):
    return {
        f"bonus_{name}": {"type": "chp_bonus", "units": name, "power": "power"}
        | {"bonus": dice.value(0, 1, dice.tariff)}
        | dice.some(0.5, market_price=dice.value(-1, 1, 1), power_to_heat=dice.number(0.3, 1.2))
        for name, fields in components.items()
        if fields["type"].endswith(("_chp", "_turbine")) and dice.chance(0.5)
    }


def _draw(dice):
    dice.nodes = ["power", "heat", "gas", "street"]
    wanted = [(load, "heat"), (load, dice.choice(dice.nodes)), (converter, "heat"), (boiler, "")]
    wanted += [(grid, node) for node in ("power", "gas", "street") if dice.chance(0.8)]
    for makers in [FEATURE_MAKERS] * dice.randint(2, 4) + [MAKERS, [storage]]:
        wanted.append((dice.choice(makers), dice.choice(dice.nodes)))
    components, machines = {}, []
    for number, (make, node) in enumerate(wanted):
        name, fields = f"{make.__name__}_{number}", make(dice, node)
        if make is grid:
            fields |= {"buy_price": _price(dice), "co2": dice.value(0, 1, 1)}
        if make is storage:
            fields |= dice.some(0.5, wear_cost=dice.number(0, 0.5, dice.tariff))
        if "running" in fields.get("initial", ()):
            machines.append(name)
        components[name] = {"type": make.__name__} | fields
    carbon = dice.some(0.5, price=dice.number(0, 1, min(dice.tariff, 4)))
    if dice.chance(0.3):
        carbon |= {"cap": dice.power(0, 5) * dice.hours, "per": dice.choice(["day", "month"])}
    sections = {"rules": _plant_rules(dice, dice.sample(machines, len(machines)))}
    _add_contracts(dice, components)
    _add_real_time(dice, components)
    sections["rules"] |= _bonuses(dice, components)
    return plant_of(dice, components, **sections, **({"carbon": carbon} if carbon else {}))


def _is_fed(machine, nodes):
    return all(nodes.issuperset(part.inputs) for part in machine.parts)


def featured_case(seed):
    dice = Dice(seed)
    for _ in range(50):
        try:
            plant = _draw(dice)
        except ValidationError as error:  # random rules may contradict each other
            refusal = error
            continue
        states, fed = plant.initial_states(), set()
        for name, component in plant.components.items():
            if dice.chance(0.04):
                states[name] = replace(states[name], available=False)
            elif component.type == "grid" and component.max_import is None:
                fed.add(component.node)
            elif dice.chance(0.15) and name in plant.machines and _is_fed(component, fed):
                command = Command(dice.power(0, 1) * dice.chance(0.7))
                hold = Hold(command, dice.start + dice.randint(1, 3 * dice.step))
                states[name] = replace(states[name], hold=hold)
        return Case(plant, dice.start, _with_estimates(dice, plant, states))
    raise refusal
