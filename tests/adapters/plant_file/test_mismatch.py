import pytest

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.plant_file.mismatch import load_mismatch
from hubdispatch.errors import InputError
from tests.support import ROOT

PATH = ROOT / "examples/first-plant.yaml"


@pytest.fixture(scope="module")
def plant():
    return load_plant_file(PATH).plant


@pytest.mark.parametrize(
    "line, message",
    [
        ("  boilr: {lag: 5s}", "boilr: the plant has no such component; did you mean 'boiler'?"),
        ("  boiler: {efficency: 0.9}", "unknown key; did you mean 'efficiency'?"),
        ("  boiler: {efficiency: 92}", "92 is not from 0.1 to 2; write 0.92 for 8 % below"),
        ("  boiler: {meter: {dely: 5s}}", "unknown key; did you mean 'delay'?"),
        ("  tank: {start_delay: 2min}", "tank.start_delay: is only for machines; remove it"),
        ("  grid: {noise: {size: 0.1}}", "move it under `meter`, or remove it"),
        ("  radiators: {jumps: {size: 9, per_day: 30, duration: 1h}}", "write under 24"),
        ("  radiators: {jumps: {size: 9, per_day: 3, duraton: 1h}}", "did you mean 'duration'?"),
        ("sub_step: 7s", "does not divide the plant's step of 1min; write 6s"),
        ("local_control: no", None),
    ],
)
def test_an_error_names_its_line_and_a_remedy(plant, tmp_path, line, message):
    path = tmp_path / "true.yaml"
    path.write_text(f"seed: 1\ncomponents:\n{line}\n")
    if message is None:
        assert load_mismatch(path, plant).local_control is False
        return
    with pytest.raises(InputError) as error:
        load_mismatch(path, plant)
    (problem,) = error.value.problems
    assert problem.startswith(f"{path}:3: ")
    assert message in problem


def test_a_plant_file_is_no_mismatch_file(plant):
    with pytest.raises(InputError, match="this is not a mismatch file"):
        load_mismatch(PATH, plant)


def test_the_example_fits_its_plant(plant):
    assert load_mismatch(PATH.with_name("mismatches") / PATH.name, plant).sub_step_for(plant) == 5
