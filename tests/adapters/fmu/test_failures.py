"""However an FMU fails, there is one message, and nothing is left behind."""

import signal
import tempfile

import pytest

from hubdispatch.cli.main import main
from tests.adapters.fmu.bench import BATTERY, HEATER, WORKSHOP, fmu_processes, written
from tests.waiting import has_ended, wait_for

SPAN = "--from", "2026-01-12", "--to", "2026-01-12T01:00"
WHEN = "at 2026-01-12T00:02:00Z, 120 s into the run"


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def failure(scratch, capfd):
    def failure(path, fmu):
        assert main(["backtest", str(path), "--fmu", str(fmu), *SPAN]) == 1
        assert not fmu_processes()
        assert not list(scratch.iterdir())
        out, err = capfd.readouterr()
        assert not out
        assert err.startswith(f"hubdispatch: {path}:")
        assert err.count(f"the FMU {fmu} ") == 1
        return err

    return failure


@pytest.mark.parametrize(
    ("defect", "said"),
    [
        ("segfault", "crashed (Segmentation fault"),
        pytest.param("abort", "crashed (Abort", marks=pytest.mark.slow),
        ("exit", "crashed (it exited with status 3)"),
        ("hang", "gave no answer within 2s"),
        ("raise", "failed (fmi2DoStep failed with status 4 (fatal))"),
        ("terminate", "asked to end the simulation"),
        ("nan", "gave an unusable 'Q' (it is nan"),
    ],
)
def test_a_failure_is_told_with_its_time_and_the_log(tmp_path, workshop_fmu, failure, defect, said):
    patience = ("step: 60s", f"step: 60s\n  timeout: {2 if defect == 'hang' else 60}s")
    path = written(tmp_path, WORKSHOP, patience, parameters=f"defect: {defect}, defect_at: 120")
    text = failure(path, workshop_fmu)
    assert said in text
    assert WHEN in text
    assert ("the pump has run dry" in text) == (defect == "raise")
    assert f"The end of its log:\n   [31mabout to {defect}" in text


@pytest.mark.parametrize(
    ("fmu", "plant", "parameter", "said"),
    [
        ("heater_fmu", HEATER, "fail_at: 400", ["fmi2GetDerivatives", "no solution after 400 s"]),
        ("heater_fmu", HEATER, "end_at: 400", ["asked to end", "300 s into"]),
        ("battery_fmu", BATTERY, "discard_at: 240", ["did not complete", WHEN, "too hot"]),
        ("battery_fmu", BATTERY, "end_at: 241", ["asked to end", WHEN]),
    ],
    ids=["error", "end", "discard", "end 3"],
)
def test_the_other_interfaces_fail_as_clearly(
    tmp_path, request, failure, fmu, plant, parameter, said
):
    text = failure(written(tmp_path, plant, parameters=parameter), request.getfixturevalue(fmu))
    assert all(words in text for words in said), text


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_ends_a_hung_fmu_and_its_children(
    tmp_path, workshop_fmu, scratch, launch, number
):
    path = written(tmp_path, WORKSHOP, parameters="defect: hang")
    command = launch("backtest", path, "--fmu", workshop_fmu, *SPAN)
    (fmu,) = wait_for(lambda: fmu_processes(command.process.pid))
    wait_for(lambda: any("about to" in log.read_text() for log in scratch.glob("*/log")))
    children = wait_for(fmu.children)
    assert command.exit_status(number) == 1
    assert command.stderr == "hubdispatch: interrupted\n"
    wait_for(lambda: all(map(has_ended, [fmu, *children])))
    assert not list(scratch.iterdir())
