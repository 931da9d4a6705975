import pytest
import yaml

from hubdispatch.adapters.plant_file.learnt_keys import learnt_keys, learnt_yaml
from hubdispatch.runtime.messages import LearntFigures

WORN = LearntFigures(efficiency=0.8, capacity=0.9)
CURVE = {"inputs": {"gas": [40, 80]}, "outputs": {"heat": [30, 70]}}
SCALED = {"inputs": {"gas": [45, 90]}, "outputs": {"heat": [27, 63]}}


@pytest.mark.parametrize(
    ("entry", "keys"),
    [
        (CURVE, SCALED),
        ({"modes": {"hot": CURVE | {"cost": 1}}}, {"modes": {"hot": SCALED | {"cost": 1}}}),
        ({"capacity_factor": 0.5}, {"capacity_factor": 0.45, "efficiency_factor": 0.8}),
        (
            {"capacity_factor": "air", "efficiency_factor": {"series": "air", "table": {0: 2}}},
            {
                "capacity_factor": {"series": "air", "scale": 0.9},
                "efficiency_factor": {"series": "air", "table": {0: 1.6}},
            },
        ),
    ],
)
def test_a_curve_gets_other_points_and_a_data_sheet_other_factors(entry, keys):
    assert learnt_keys(entry, WORN) == keys


def test_the_export_is_yaml(plant_path):
    learnt = {"boiler": LearntFigures(efficiency=0.8), "tank": LearntFigures(loss_per_hour=2e-5)}
    assert yaml.safe_load("\n".join(learnt_yaml(plant_path, learnt)))["components"] == {
        "boiler": {"inputs": {"gas": [12.5, 125]}, "outputs": {"heat": [9, 90]}},
        "tank": {"loss_per_hour": 2e-5},
    }
