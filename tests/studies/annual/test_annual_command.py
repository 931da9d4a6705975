"""`annual`, and yearly rules in the other commands and the Python API."""

import json

import pytest

import hubdispatch
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.cli.main import main
from hubdispatch.models.times import DAY
from hubdispatch.studies.annual import weeks
from tests.studies.annual.sites import END, ENGINE, WARM_THEN_COLD
from tests.support import ROOT

FROM = ["--from", "2025-12-12"]


@pytest.fixture
def path(tmp_path):
    heat = [value for value in WARM_THEN_COLD for _ in range(4)]
    rule = "{type: running_hours, unit: chp, at_most: 5200, initial: {hours: 5000}}"
    more = f"series: {{heat: {{start: 2025-12-12, values: {heat}}}}}\nrules: {{service: {rule}}}"
    (tmp_path / "plant.yaml").write_text(ENGINE + more)
    return tmp_path / "plant.yaml"


def result(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_plan_meets_the_rule_and_resumes_where_it_stopped(path, capsys, monkeypatch):
    planned, plan_leg = [], weeks._plan_leg

    def interrupted_once(job):
        planned.append(job.weeks[0])
        if len(planned) == 3:
            raise KeyboardInterrupt
        return plan_leg(job)

    monkeypatch.setattr(weeks, "_plan_leg", interrupted_once)
    assert main(["annual", str(path), *FROM]) == 1
    year = result(capsys, "annual", path, *FROM, "--report", path.with_suffix(".html"))
    assert len(planned) == 4 and planned[2] == planned[3]
    (rule,) = year["annual"]
    assert rule["met"] and rule["final"] and 5180 < rule["figure"] < 5200
    first, _, last = year["weeks"]
    assert first["figures"] == {"service": 5000} and last["end"] == "2026-01-01T00:00:00Z"
    assert first["prices"]["service"] == pytest.approx(15)  # an hour's gain in the cold
    assert year["cost"] == pytest.approx(sum(week["cost"] for week in year["weeks"]))
    assert "service: price" in path.with_suffix(".html").read_text()


def test_day_by_day_a_large_plant_keeps_hours_for_the_cold_and_without_rules_costs_the_same(
    path, capsys, monkeypatch
):
    free = path.with_name("free.yaml")
    free.write_text(path.read_text().partition("rules:")[0])
    at_once = result(capsys, "annual", free, *FROM)
    monkeypatch.setattr(weeks, "_FEW_MACHINES", 0)
    monkeypatch.delattr(weeks, "_at_once")
    by_day = result(capsys, "annual", free, *FROM)
    for week, other in zip(by_day["weeks"], at_once["weeks"], strict=True):
        assert week["end"] == other["end"] and week["cost"] == pytest.approx(other["cost"])
    warm, _, cold = (
        w["figures"]["service"] for w in result(capsys, "annual", path, *FROM)["weeks"]
    )
    assert warm == 5000 and 5150 < cold <= 5200


def test_legs_cover_the_year_and_shorten_towards_its_end(path):
    plant, start = load_plant_file(path).plant, END - 365 * DAY
    legs = list(weeks.legs_of(plant, start, END))
    firsts, lasts = zip(*(week for leg in legs for week in leg), strict=True)
    assert firsts == (start, *lasts[:-1]) and lasts[-1] == END and len(firsts) == 52
    sizes = [len(leg) for leg in legs]
    assert sizes == sorted(sizes, reverse=True) and (sizes[0], sizes[-4]) == (4, 1)


def test_a_rule_out_of_reach_is_named_with_the_best_figure(path, capsys):
    path.write_text(path.read_text().replace("at_most: 5200", "at_least: 6000"))
    assert main(["annual", str(path), "--from", "2025-12-30"]) == 0
    assert "service cannot be met: the best that was found is 5,048 h" in capsys.readouterr().out


@pytest.mark.parametrize(
    "flags", [["--year", "25"], [*FROM, "--to", "2026-02-01"], ["--from", "soon"]]
)
def test_a_bad_span_is_refused(path, capsys, flags):
    assert main(["annual", str(path), *flags]) == 2
    assert capsys.readouterr().err.startswith(flags[-2])


def test_commands_steer_unless_told_not_to(path, capsys):
    span = [*FROM, "--to", "2025-12-13"]
    for flags, runs in (([], False), (["--no-steering"], True)):
        assert result(capsys, "plan", path, *flags)["components"]["chp"]["running"] == [runs] * 2
        (rule,) = result(capsys, "backtest", path, *span, *flags)["annual"]
        assert (rule["figure"], rule["final"]) == (5000 + 24 * runs, False)
    assert main(["backtest", str(path), *span, "--forecast", "builtin"]) == 0
    summary = capsys.readouterr().out
    assert "sees the true future of heat" in summary and "at most 5,200 h" in summary


@pytest.mark.parametrize("steering", [True, False])
def test_so_does_the_python_api(path, steering):
    plant, day = hubdispatch.load_plant(path), "2025-12-12"
    controller = hubdispatch.Controller(plant, steering=steering)
    for plan in (hubdispatch.plan(plant, day, steering=steering), controller.step(day)):
        assert plan.setpoints["chp"].running is not steering
    run = hubdispatch.backtest(plant, day, "2025-12-13", steering=steering)
    assert run.to_dict()["annual"][0]["figure"] == (5000 if steering else 5024)


def test_the_example_plans_its_last_days(capsys):
    year = result(capsys, "annual", ROOT / "examples/annual.yaml", "--from", "2025-12-30")
    assert len(year["annual"]) == 4 and all(rule["met"] for rule in year["annual"])
    assert any("no `initial` figures" in warning for warning in year["warnings"])
