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
