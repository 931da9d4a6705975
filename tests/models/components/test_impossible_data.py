"""Impossible data gets a message with its line and its remedy."""

import pytest

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.errors import InputError

HEAD = """version: 1
name: site
step: 1h
horizon: 2h
nodes: {power: {}, gas: {}, heat: {temperature: 80}, warm: {temperature: 40}}
components:
  gas: {type: grid, node: gas, buy_price: 1, co2: 0.2}
  a: {type: boiler, fuel: gas, heat: heat, capacity: 9, efficiency: 0.9, must_run: {days: mon}}
  b: {type: boiler, fuel: gas, heat: heat, capacity: 9, efficiency: 0.9}
"""
BOILER = "  x:\n    type: boiler\n    fuel: gas\n    heat: heat\n    capacity: 9\n"
GOOD = BOILER + "    efficiency: 0.9\n"
CHP = (
    "  x:\n    type: engine_chp\n    fuel: gas\n    heat: heat\n    power: power\n    capacity: 9\n"
)
PUMP = "  x:\n    type: heat_pump\n    power: power\n    heat: heat\n    capacity: 9\n"
MAP = "  x:\n    type: operating_map\n"
RING = MAP + (
    "    outputs: {power: [1, 4, 4, 1, 2, 3, 3, 2], heat: [0, 0, 3, 3, 1, 1, 2, 2]}\n    regions: "
)
GRID = "{power: [1, 2, 3, 1, 3, 1, 2, 3], heat: [0, 0, 0, 1, 1, 2, 2, 2]}"
TARIFF = (
    "  x:\n    type: grid\n    node: power\n    buy_price:\n      otherwise: 1\n      calendar:\n"
)

# The fault is on the last line of each.
CASES = [
    (BOILER + "    efficiency: 85", "write 0.85 for 85 %"),
    (BOILER + "    efficiency: {0.5: 88, 1: 0.9}", "write 0.88 for 88 %"),
    (BOILER + "    efficiency: {50: 0.8, 1: 0.9}", "write 0.85 for 85 %"),
    (BOILER + "    efficiency: {0.5: 0.8}", "full load is missing"),
    (GOOD + "    min_load: 40", "write 0.4 for 40 %"),
    (GOOD + "    efficiency_factor: 85", "write 0.85"),
    (GOOD + "    min_lod: 0.4", "did you mean 'min_load'"),
    (GOOD + "    start_fuel: {power: 3}", "no input of this unit; use one of gas"),
    (GOOD + "    start_cost: 9\n    cold_start: {after: 8h, cost: 5}", "give the whole cost"),
    (GOOD + "    maintenance: {days: sat-sun}\n    must_run: {days: sun}", "move or remove one"),
    (GOOD + "    maintenance: {from: 2026-03-02, to: 2026-03-01}", "not after `from`"),
    (GOOD + "    must_run: {hours: 7-9}", "like 07:00-20:00"),
    (GOOD + "    must_run: {day: mon}", "did you mean 'days'"),
    (CHP + "    electric_efficiency: 0.4\n    thermal_efficiency: 0.9", "add up to 1.3"),
    (PUMP + "    cop: 350", "write it like 3.5"),
    (PUMP + "    cop: 3\n    source_temperature: 5", "add `rated:"),
    (PUMP + "    cop: 3\n    source: heat", "name another node"),
    (
        MAP + "    outputs: {power: [1, 2, 2], heat: [0, 0, 1]}\n    inputs: {gas: [3, null, 6]}",
        "hole: point 2 has no gas; give it",
    ),
    (MAP + f"    outputs: {GRID}", "hole at power 2, heat 1; add that point"),
    (MAP + "    outputs: {power: [1, 2, 3], heat: [2, 4, 6]}", "on one line; add a point"),
    (MAP + "    outputs: {power: [1, 2, 2, 2], heat: [0, 0, 1, 1]}", "points 3 and 4"),
    (RING + "[[1, 2, 6, 5], [2, 3, 7, 6], [3, 4, 8, 7], [4, 1, 5, 8]]", "add a region that fills"),
    (RING + "[[1, 2, 6, 5], [3, 4, 8, 7]]", "add a region that joins"),
    (RING + "[[1, 2, 3], [1, 2, 4]]", "meet at their borders only"),
    (RING + "[[1, 2, 9]]", "from 1 to 8"),
    ("  x: {type: link, from: warm, to: heat}", "use a heat pump"),
    (
        "  x:\n    type: deadline_load\n    node: power\n    max_power: 9\n"
        "    window: {hours: 20:00-06:00}\n    energy: 99",
        "at most 90",
    ),
    ("  x: {type: shiftable_load, node: power, demand: 1, max_power: 2, period: 5h}", "like 4h"),
    (TARIFF + "        - {days: mo-fr, value: 2}", "like mon-fri"),
    (TARIFF + "        - {days: mon, value: peak}", "unknown series 'peak'"),
    ("rules:\n  r: {type: exclusive, units: [a, c]}", "unknown component 'c'"),
    ("rules:\n  r: {type: exclusive, units: [a, gas]}", "name machines"),
    ("rules:\n  r: {type: exclusiv, units: [a, b]}", "did you mean 'exclusive'"),
    (
        "rules:\n  q: {type: requires, unit: a, any_of: b}\n  r: {type: exclusive, units: [a, b]}",
        "remove one of the rules",
    ),
    (
        GOOD + "    must_run: true\nrules:\n  r: {type: exclusive, units: [a, x]}",
        "must run at the same time",
    ),
    (
        GOOD
        + "    maintenance: {dates: 2026-03-02}\nrules:\n  r: {type: requires, unit: a, any_of: x}",
        "the same `maintenance`",
    ),
    ("rules:\n  r: {type: reserve, node: heat, power: 20}", "rated for 18"),
    ("carbon:\n  price: 80", "write 0.08"),
    ("carbon:\n  cap: 500", "add `per: day`"),
]


@pytest.mark.parametrize("text, remedy", CASES, ids=[remedy for _, remedy in CASES])
def test_the_line_and_the_remedy(tmp_path, text, remedy):
    path = tmp_path / "plant.yaml"
    path.write_text(HEAD + text + "\n")
    with pytest.raises(InputError) as caught:
        load_plant_file(path)
    [problem] = caught.value.problems
    assert problem.startswith(f"{path}:{(HEAD + text).count(chr(10)) + 1}: ")
    assert remedy in problem
