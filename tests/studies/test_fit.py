"""Fits to generated measurements of a curve that is known."""

import json
import sys

import numpy as np
import openpyxl
import pytest
import yaml

from hubdispatch.cli.main import main
from hubdispatch.studies.fit import fit_curve
from tests.models.components.sites import cost, site

POWER, GAS, HEAT = [40, 70, 100], [130, 180, 270], [60, 75, 120]


def measurements(count=600, noise=0.01):
    random = np.random.default_rng(1)
    power = random.uniform(40, 100, count)
    flows = {"power": power}
    for node, points in (("heat", HEAT), ("gas", GAS)):
        flows[node] = np.interp(power, POWER, points) * random.normal(1, noise, count)
    return flows


def test_a_bend_is_found_through_noise_standstill_and_faults():
    flows = measurements()
    for values in flows.values():
        values[:50] = 0
    flows["gas"][50:55], flows["heat"][55:58], flows["power"][58:60] = 900, np.nan, 9
    fit = fit_curve(flows, 0.01, 8)
    for node, points in (("power", POWER), ("heat", HEAT), ("gas", GAS)):
        assert fit.points[node] == pytest.approx(points, rel=0.02)
    assert (fit.standing, fit.incomplete, fit.stray.sum()) == (50, 3, 7)
    assert fit.errors["gas"].rms == pytest.approx(0.007, abs=0.002)


def test_a_tighter_tolerance_takes_more_points_and_is_kept():
    """A chord of x² misses by an eighth of its width squared, once it is centred."""
    load = np.linspace(0.2, 1, 41)
    fits = [fit_curve({"heat": load, "gas": load**2}, t, 20) for t in (0.15, 0.03, 0.005)]
    counts = [len(fit.points["heat"]) for fit in fits]
    assert counts[:2] == [2, 3] and 5 <= counts[2] <= 7
    for fit in fits:
        missed = abs(np.interp(load, fit.points["heat"], fit.points["gas"]) - load**2).max()
        assert missed == pytest.approx(fit.error) and missed <= fit.tolerance


def test_a_tolerance_below_the_noise_does_not_chase_it():
    fit = fit_curve(measurements(noise=0.03), 0.0001, 8)
    assert len(fit.points["power"]) == 3
    assert fit.error > fit.tolerance


@pytest.fixture
def bench(tmp_path):
    path = tmp_path / "bench.csv"
    path.write_text("P el;gas\n40,0;130,0\n55,0;155,0\n70,0;180,0\n100,0;270,0\n")
    return ["fit", str(path), "--input", "gas", "--output", "power=P el"]


def test_the_command_prints_a_converter_that_a_plant_can_use(bench, capsys, tmp_path):
    assert main([*bench, "--plot", str(tmp_path / "fit.png")]) == 0
    unit = yaml.safe_load(capsys.readouterr().out)
    assert unit == {"type": "converter", "inputs": {"gas": GAS}, "outputs": {"power": POWER}}
    assert cost(site(1, "", {"power": 85}, unit=json.dumps(unit)[1:-1])) == 225
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_logger_file_with_time_stamps(tmp_path, capsys):
    flows = measurements(60, 0)
    rows = (f"2026-01-12 06:{i:02},{flows['power'][i]},{-flows['gas'][i]}" for i in range(60))
    (path := tmp_path / "log.csv").write_text("\n".join(["time,power [kW],gas [kW]", *rows]))
    assert main(["fit", str(path), "--input", "gas", "--output", "power", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert len(result["inputs"]["gas"]) == 3
    assert result["error"] < 0.01 and result["rows"]["used"] == 60


@pytest.mark.parametrize(
    "more, remedy",
    [
        (["--output", "heat=gaz"], "did you mean 'gas'"),
        (["--tolerance", "2"], "write 0.01 for 1 %"),
        (["--input", "gas"], "different nodes"),
        (["--plot", "fit.doc"], ".png"),
        (["--plot", "fit.png"], ".[plots]"),
    ],
)
def test_bad_input(bench, capsys, monkeypatch, more, remedy):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert main([*bench, *more]) == 2
    assert remedy in capsys.readouterr().err


def test_a_span_of_dates_picks_the_rows(tmp_path, capsys):
    rows = ["1,10,20", "2,20,30", "3,10,25", "4,20,40", "5,10,99"]
    path = tmp_path / "log.csv"
    path.write_text("time,heat,gas\n" + "".join(f"2026-01-0{r[0]} 00:00{r[1:]}\n" for r in rows))
    command = ["fit", str(path), "--input", "gas", "--output", "heat", "--json"]
    assert main([*command, "--from", "2026-01-03", "--to", "2026-01-05"]) == 0
    assert json.loads(capsys.readouterr().out)["inputs"] == {"gas": [25, 40]}
    assert main([*command, "--from", "2026-02-01"]) == 2
    assert "no rows in that span" in capsys.readouterr().err
    path.write_text("heat,gas\n10,20\n20,30\n")
    assert main([*command, "--to", "2026-02-01"]) == 2
    assert "has no time stamps" in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("at_limits", [0, 0.1, 0.4])  # the share of rows at each
def test_scatter_does_not_widen_the_range(seed, at_limits):
    random = np.random.default_rng(seed)
    load = ((random.random(2000) - at_limits) / (1 - 2 * at_limits)).clip(0, 1)
    true = {"power": 1000 + 1000 * load, "gas": 2700 + 2100 * load}
    flows = {node: flow * random.normal(1, 0.01, 2000) for node, flow in true.items()}
    assert flows["power"].max() > 2015
    points = fit_curve(flows, 0.01, 8).points
    assert points["power"][[0, -1]] == pytest.approx([1000, 2000], abs=8 if at_limits else 15)
    assert points["gas"][[0, -1]] == pytest.approx([2700, 4800], rel=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\npower;gas\n40;130,0\n70;180,0\n100;270,0",
        "Test bench, engine 2\nDate,2026-01-12\n\npower,gas\nkW,kW\n40,130\n70,180\n100,270",
        "point\tpower [kW]\tgas\nlow\t40\t130\nmid\t70\t180\nfull\t100\t270\nTotal\t210\t580",
        "# power,gas\n40,130\n70,180\n100,270\nGenerated data",
        "workbook",
    ],
)
def test_a_table_without_times_as_people_save_it(tmp_path, capsys, text):
    (path := tmp_path / "bench").write_text(text)
    if text == "workbook":
        book = openpyxl.Workbook()
        book.active.append(["A cover sheet"])
        sheet = book.create_sheet()
        for row in [["Engine 2"], [], ["power", "gas"], *zip(POWER, GAS, strict=True)]:
            sheet.append(row)
        book.save(path)
    assert main(["fit", str(path), "--input", "gas", "--output", "power", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["outputs"], result["inputs"]) == ({"power": POWER}, {"gas": GAS})


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"power,gas\n#DIV/0!,1\n2,3\n4,5", ":2: '#DIV/0!'"), (b"\xd0\xcf\x11\xe0\0\0", "old XLS")],
)
def test_what_cannot_be_read_is_named(tmp_path, capsys, content, words):
    (path := tmp_path / "bench").write_bytes(content)
    assert main(["fit", str(path), "--input", "gas", "--output", "power"]) == 2
    assert words in capsys.readouterr().err
