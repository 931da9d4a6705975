"""`{sum: [...]}` wherever a value may stand."""

import math

import pytest
import yaml
from jsonschema import validate
from pydantic import TypeAdapter

from hubdispatch.adapters.plant_file.json_schema import plant_schema
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.plant_file.scaling import Scaling
from hubdispatch.errors import InputError
from hubdispatch.models.fields import Value
from hubdispatch.models.values import largest, upper_bound, written_numbers
from tests.models.components.sites import cost, site

NIGHT = "{calendar: [{hours: '00:00-01:00', value: 1}], otherwise: 3}"
TABLE = "{series: spot, table: {0: 2, 9: 5}}"
PLANT = """version: 1
name: a
step: 1h
horizon: 1h
series: {spot: {start: 2026-01-12T00:00, values: [1, 2]}}
nodes: {gas: {}, heat: {}}
components:
  boiler:
    type: boiler
    fuel: gas
    heat: heat
    efficiency: 0.9
    capacity: %s
"""


def test_a_price_of_several_parts():
    series = {"power": 10, "price": [4, -2], "fee": [1, 2]}
    total = f"buy_price: {{sum: [price, {{series: fee, scale: 2}}, {{sum: [{NIGHT}, 0.5]}}]}}"
    assert cost(site(2, series=series)) == 10 * (4 - 2)
    assert cost(site(2, series=series, grid=total)) == 10 * ((4 + 2 + 1.5) + (-2 + 4 + 3.5))


def test_a_demand_of_two_series():
    load = "type: load, node: power, demand: {sum: [hall, office]}"
    plant = site(2, series={"price": 2, "hall": [1, 2], "office": [3, 4]}, load=load)
    assert (cost(plant), set(plant.series_in_use)) == (20, {"price", "hall", "office"})


def test_a_capacity_of_two_parts():
    boiler = f"type: boiler, fuel: gas, heat: power, efficiency: 1, capacity: {{sum: [{NIGHT}, 4]}}"
    assert cost(site(2, series={"power": 10, "price": 2}, boiler=boiler)) == 40 - 5 - 7


@pytest.mark.parametrize(
    "terms, written, bound, most",
    [
        (f"{NIGHT}, {TABLE}, -1", [2, 7], 7, 7),
        ("spot, 0.25", [], math.inf, 1.25),
    ],
)
def test_what_the_file_tells_of_a_sum(terms, written, bound, most):
    value = TypeAdapter(Value).validate_python(yaml.safe_load(f"sum: [{terms}]"))
    assert (list(written_numbers(value)), upper_bound(value), largest(value)) == (
        written,
        bound,
        most,
    )


def test_each_term_grows_with_a_designed_unit():
    scaled = Scaling(2, ["sun"]).component({"available": {"sum": ["sun", 3]}})
    assert scaled == {"available": {"sum": [{"series": "sun", "scale": 2}, 6]}}


def test_the_schema_takes_it():
    plant = yaml.safe_load(PLANT % "{sum: [1, 2]}")
    validate(plant | {"series": {}}, plant_schema())


@pytest.mark.parametrize(
    "value, words",
    [
        ("{sum: spot}", "needs a list of values"),
        ("{sum: []}", "needs a list of values"),
        ("{sum: [1, sopt]}", "did you mean 'spot'"),
        ("{summ: [1, 2]}", "did you mean 'sum'"),
        ("{sum: [1, 2], scale: 2}", "unknown key"),
        ("{sum: [1, -2]}", "-1 is below zero"),
        ("[1, 2]", r"\{sum: \[VALUE"),
    ],
)
def test_a_bad_sum_is_refused_at_its_line(tmp_path, value, words):
    (path := tmp_path / "plant.yaml").write_text(PLANT % value)
    with pytest.raises(InputError, match=rf":13\b.*{words}"):
        load_plant_file(path)
