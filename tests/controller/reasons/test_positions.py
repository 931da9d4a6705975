"""The reasons of a plant that is held to a position. The engine's power costs 0.10."""

import pytest

from tests.models.components.test_market import HELD, held
from tests.models.components.test_varying_limits import reason


@pytest.mark.parametrize(
    ("traded", "changes", "name", "kind", "text"),
    [
        (-600, {}, "grid", "position", "Exports 600 kW: it keeps to its position of 600 kW sold"),
        (-600, {}, "engine", "position", "that keeps grid to its position of 600 kW sold"),
        (0, {}, "grid", "position", "short would cost 0.25 EUR/kWh, and being long earn 0.02"),
        (-900, {}, "grid", "limit", "100 kW short against its position of 900 kW sold, as its"),
        (-600, {"0.25": "0.07"}, "grid", "imbalance", "600 kW short against its position of 600"),
        (-600, {"0.02": "0.12"}, "grid", "imbalance", "200 kW long against its position of 600"),
        (300, {}, "grid", "imbalance", "that earns 0.02 EUR/kWh, and nothing here has better use"),
        (float("nan"), {}, "grid", "too_dear", "buying costs 0.05 EUR/kWh"),
    ],
)
def test_reasons(traded, changes, name, kind, text):
    plant = HELD.replace("nodes: {power: {}", "nodes: {power: {dump: true}")
    for old, new in changes.items():
        plant = plant.replace(old, new)
    found = reason(held([traded, -100], 4 * [0.05], plant), name)
    assert (found.kind, text in found.text) == (kind, True), found.text
