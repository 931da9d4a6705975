"""The files that `design` writes, its fronts, and what it refuses."""

import pytest
import yaml
from pytest import approx

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.cli.main import main
from tests.support import ROOT

PLANT = """
version: 1
name: 007
step: 15min
horizon: 1h
series:
  heat: {file: data/load.csv, column: '1e3'}
nodes: {gas: , heat: }
x-boiler: &boiler {type: boiler, fuel: gas, heat: heat, efficiency: {0.2: 0.8, 1: 0.9}}
components:
  house: {type: load, node: heat, demand: heat}
  gas: {type: grid, node: gas, buy_price: 0.1, co2: 0.2}
  small: {<<: *boiler, capacity: 40}
  large: {<<: *boiler, capacity: 90}
  spare: {<<: *boiler, capacity: 5}
  tank: {type: storage, node: heat, capacity: 100, initial: {level: 50}}
rules:
  flue: {type: exclusive, units: [large, spare]}
signals:
  telemetry/large/power: {topic: site/large}
  telemetry/spare/power: {topic: site/spare}
design:
  interest: 0.05
  lifetime: 20
  catalogue: {small: {cost: 100, count: 3}, large: {cost: 1e6}}
  sizes: {tank: {cost_per_size: 1000, min: 10, required: true}}
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "data").mkdir()
    rows = (f"2026-01-01T0{hour}:00Z,{heat}" for hour, heat in enumerate([70, 80, 30, 20, 60]))
    (tmp_path / "data" / "load.csv").write_text("\n".join(["time,1e3", *rows]))
    (tmp_path / "plant.yaml").write_text(PLANT)
    return tmp_path / "plant.yaml"


def test_the_written_plant_runs_from_its_new_place(path, run):
    (path.parent / "out").mkdir()
    output, report = path.parent / "out" / "built.yaml", path.parent / "report.html"
    sizes = run("design", path, "--output", output, "--report", report)["sizes"]
    assert sizes == {"tank": 10, "small": 40, "small_2": 40, "small_3": 0, "large": 0}
    assert path.read_text() == PLANT
    assert "small_2" in report.read_text()

    loaded = load_plant_file(output)
    plant = loaded.plant
    assert (plant.name, plant.step, loaded.notices) == ("007", 900, ())
    assert list(plant.components) == ["house", "gas", "small", "small_2", "spare", "tank"]
    assert plant.components["tank"].initial.level == 5
    assert (plant.rules, list(loaded.sections["signals"])) == ({}, ["telemetry/spare/power"])
    former = yaml.safe_load(output.read_text())["x-before-design"]
    assert former["components"]["large"]["capacity"] == 90
    assert {"design", "rules", "signals"} <= former.keys()
    result = run("backtest", output, "--from", "2026-01-01", "--to", "2026-01-01T02:00")
    assert not any(result["nodes"]["heat"]["unserved"])


def test_the_summary_says_what_to_build(path, capsys):
    assert main(["design", str(path), "--workers", "1"]) == 0
    assert "Not built: small_3, large." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("interest: 0.05", "interest: 5", ":23: design.interest: 5 is no share"),
        ("sizes: {tank:", "sizes: {tnk:", "did you mean 'tank'"),
        ("sizes: {tank:", "sizes: {house:", ":26: design.sizes.house: a load has no size"),
        ("sizes: {tank:", "sizes: {gas:", "its size is its `max_import`"),
        ("sizes: {tank:", "sizes: {large:", "is also under `sizes`"),
        ("min: 10", "min: 10, max: 5", "is above the `max` of 5"),
        ("cost: 1e6", "cost: 1e6, count: 2", "a rule names this unit"),
        ("lifetime: 20", "lifetime: 20\n  renewable: small", "name sources or grids"),
        ("design:", "x-design:", "there is no `design` section"),
        ("{file: data/load.csv, column: '1e3'}", "{}", "has no data to design on"),
    ],
)
def test_mistakes_in_the_file_are_named(path, refused, old, new, message):
    path.write_text(PLANT.replace(old, new))
    assert message in refused("design", path)


def test_mistakes_in_the_flags_are_named(path, refused):
    assert "is an input" in refused("design", path, "--output", path)
    assert "choose --from and --to within" in refused("design", path, "--to", "2026-02-01")
    assert "add --design" in refused("pareto", path, "--days", 3)
    assert "nothing is `renewable`" in refused(
        "pareto", path, "--design", "--against", "renewable-share"
    )


SOLAR = """
nodes: {power: {}, gas: {}}
components:
  shop: {type: load, node: power, demand: 10}
  grid: {type: grid, node: power, buy_price: 0.1, sell_price: 0.01, co2: 0.5}
  gas: {type: grid, node: gas, buy_price: 0.03, co2: 0.2}
  engine: {type: converter, inputs: {gas: [12, 25]}, outputs: {power: [4, 10]}}
  pv: {type: source, node: power, available: sun}
design:
  sizes: {pv: {cost_per_size: 1000, max: 40}, engine: {cost_per_size: 50, max: 20}}
  renewable: pv
"""


def test_a_front_counts_only_the_renewable_energy_that_is_used(write, run):
    path = write(SOLAR, sun=[0, 0.25, 1, 0.5])
    points = run("pareto", path, "--design", "--against", "renewable-share", "--points", 4)[
        "points"
    ]
    assert [point["renewable_share"] for point in points] == approx([0, 0.25, 0.5, 0.75], abs=1e-5)
    assert [point["sizes"]["pv"] for point in points] == approx([0, 40 / 7, 40 / 3, 40], rel=1e-3)
    assert points[0]["cost"] == approx(run("design", path)["cost"])


def test_a_front_against_co2(write, run):
    points = run("pareto", write(SOLAR, sun=[0, 0.25, 1, 0.5]), "--design", "--points", 3)["points"]
    assert [point["co2"] for point in points] == approx([43800, 27375, 10950], rel=1e-3)


def test_a_size_without_end_is_named(write, run):
    text = SOLAR.replace("cost_per_size: 1000, max: 40", "cost_per_size: 1")
    assert "pv would grow without end" in str(run("design", write(text, sun=[0, 1]))["warnings"])


@pytest.mark.parametrize("name", ["district", "catalogue"])
def test_the_examples(run, name):
    span = ["--from", "2025-03-01", "--to", "2025-03-01T12:00", "--method", "fix-and-relax"]
    result = run("design", ROOT / f"examples/design-{name}.yaml", *span)
    assert result["check"]["cost"] == approx(result["cost"], rel=0.02)
    assert not any(result["check"]["unserved"].values())
