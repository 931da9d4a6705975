"""docs/hil.md, followed word for word, and scenarios on its FMU."""

import json
import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from hubdispatch.cli.main import main
from tests.support import ROOT
from tests.waiting import wait_for

pytest.importorskip("fmpy")
pytest.importorskip("pythonfmu")

PAGE = (ROOT / "docs/hil.md").read_text()
MODEL = Path("examples/rig/workshop_model.py")
TEST = ["test", "examples/rig/workshop.yaml", "scenario.yaml", "--fmu", "Workshop.fmu"]
SPAN = "start: 2026-01-12T03:00\nduration: 10min\n"


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples/rig", tmp_path / "examples/rig")
    monkeypatch.chdir(tmp_path)


def build():
    (command,) = re.findall(r"^pythonfmu .*", PAGE, re.MULTILINE)
    subprocess.run([sys.executable, "-m", *shlex.split(command)], check=True)


def test_the_page_quotes_the_examples():
    mapping, scenario, job = re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL)
    plant = (ROOT / "examples/rig/workshop.yaml").read_text()
    assert [line for line in mapping.splitlines() if line not in plant] == []
    assert scenario in (ROOT / "examples/rig/icing.yaml").read_text()
    assert set(re.findall(r"- (.*)", job)) < set(PAGE.splitlines())


@pytest.mark.slow
def test_the_page_leads_to_its_verdicts(clone, broker, launch, capsys):
    page = PAGE.replace("mqtt://localhost", broker.url)
    commands = map(shlex.split, re.findall(r"^hubdispatch (.*)", page, re.MULTILINE))
    backtest, test, run, test_daemon, simulate = commands
    first, second = re.findall(r"`(PASSED.*?)`", page)
    build()
    assert main(backtest) == 0
    assert "cost under the rules" in capsys.readouterr().out
    assert main(test) == 0
    assert first in capsys.readouterr().out
    scenario = Path("examples/rig/icing.yaml")
    scenario.write_text(scenario.read_text().replace("min: 42", "min: 50"))
    assert main(test) == 1
    assert re.search(r"failed .* T_tank .* outside for .* below 50", capsys.readouterr().out)
    assert 'failures="1"' in Path("junit.xml").read_text()

    daemon = launch(*run)
    wait_for(lambda: "no clock yet" in daemon.stderr)
    tester = launch(*test_daemon)
    wait_for(lambda: "waiting for the rig's clock" in tester.stderr)
    assert launch(*simulate).exit_status() == 0
    assert tester.exit_status() == 0 and second in tester.stdout, tester.stdout
    assert daemon.exit_status(signal.SIGINT) == 0


def test_a_variable_is_set_set_back_and_judged_and_a_crash_is_an_error(clone, capsys):
    crash = "        if self.icing > 1:\n            __import__('os').abort()\n        may_heat ="
    MODEL.write_text(MODEL.read_text().replace("        may_heat =", crash))
    build()
    Path("scenario.yaml").write_text(f"""{SPAN}
events: [{{at: 1min, for: 90s, variable: icing, value: 1}}]
limits: [{{variable: icing, max: 0}}, {{variable: Q_hp, max: 0, from: 1min, to: 150s}},
         {{variable: Q_hp, min: 1000, from: 150s}}]
""")
    Path("crash.yaml").write_text(f"""{SPAN}
events: [{{at: 2min, variable: icing, value: 2}}]
limits: [{{no_alarm: fallback}}]
""")
    assert main([*TEST[:3], "crash.yaml", *TEST[3:], "--json", "--junit", "junit.xml"]) == 1
    iced, crashed = json.loads(capsys.readouterr().out)["scenarios"]
    assert [limit["verdict"] for limit in iced["limits"]] == ["failed", "passed", "passed"]
    assert iced["limits"][0]["text"].startswith("outside for 1min 30s, first at 1min;")
    assert re.match(r"the run broke off after 2min: .* crashed", crashed["error"])
    assert 'tests="4" failures="1" errors="1"' in Path("junit.xml").read_text()


@pytest.mark.slow
def test_an_event_that_cannot_reach_the_fmu_is_refused(clone, capsys):
    build()
    plant = Path(TEST[1])
    plant.write_text(re.sub(r" *(forecast/heat_demand|setpoint/boiler).*\n", "", plant.read_text()))
    Path("scenario.yaml").write_text(f"""{SPAN}events:
  - {{series: heat_demand, offset: 500}}
  - {{override: boiler, power: 50}}
  - {{fault: trip, component: tank}}
  - {{series: heat_demand, offset: 5, known_from: 0s}}
  - {{series: spot, scale: 2}}
  - {{fault: stuck, component: heat_pump}}
limits: [{{figure: unserved, max: 0}}]
""")
    assert main(TEST) == 2
    told = re.findall(r"^scenario.yaml:(\d+): .*: the FMU (.*?)[,;]", capsys.readouterr().err, re.M)
    assert told == [
        ("4", "does not get heat_demand"),
        ("5", "gets no setpoint of boiler"),
        ("6", "gets no setpoint of tank"),
    ]


@pytest.mark.slow
def test_a_variable_that_does_not_fit_is_named_with_its_line(clone, capsys):
    build()
    Path("scenario.yaml").write_text(f"""{SPAN}events:
  - {{variable: T_tank, value: 1}}
  - {{variable: Q_demand, value: 1}}
  - {{variable: icing, value: much}}
  - {{variable: icing, value: 1, for: 5s}}
limits:
  - {{variable: T_tnk, max: 1}}
""")
    assert main(TEST) == 2
    expected = {4: "only an input", 5: "is not mapped", 6: "icing", 7: "like 15s", 9: "'T_tank'?"}
    told = capsys.readouterr().err.splitlines()
    for text, (line, words) in zip(told, expected.items(), strict=True):
        assert text.startswith(f"scenario.yaml:{line}: ") and words in text
