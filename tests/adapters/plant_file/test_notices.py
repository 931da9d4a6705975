import pytest

from hubdispatch.adapters.plant_file.notices import oddities
from tests.support import make_plant


@pytest.mark.parametrize(
    "consumer",
    [
        "{type: sheddable_load, node: power, demand: 5, shed_price: 1}",
        "{type: multi_mode, modes: {low: {inputs: {power: [1, 2]}, outputs: {heat: [3, 5]}},"
        " high: {inputs: {power: [3, 4]}, outputs: {heat: [6, 7]}}}}",
    ],
)
def test_what_only_draws_from_a_node_does_not_supply_it(consumer):
    plant = make_plant(
        f"""
        nodes: {{power: {{}}, heat: {{}}}}
        components:
          network: {{type: grid, node: heat, buy_price: 1}}
          consumer: {consumer}
        """
    )
    assert [problem.text for problem in oddities(plant)] == ["nothing can supply this node"]


@pytest.mark.parametrize(
    ("prices", "keys"),
    [
        ("buy_price: {series: spot, offset: 0.07}, sell_price: spot", ["buy_price", "sell_price"]),
        ("buy_price: {series: spot, scale: 0.19}, sell_price: {series: spot, scale: -1}", []),
    ],
)
def test_a_fee_that_repeats_the_price_of_the_market_is_noticed(prices, keys):
    plant = make_plant(
        f"""
        nodes: {{power: {{}}}}
        components:
          grid: {{type: grid, node: power, market: {{price: spot}}, {prices}}}
        """,
        spot=[0.1] * 4,
    )
    twice = [problem for problem in oddities(plant) if "spot counts twice" in problem.text]
    assert [problem.location[-1] for problem in twice] == keys
