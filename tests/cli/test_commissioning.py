"""The first step of docs/commissioning.md, as it is written, on data of a year gone by."""

import json
import re
import shlex
from pathlib import Path

import pytest

from hubdispatch.cli.main import main
from tests.processes import wait_for

PAGE = Path(__file__).parents[2] / "docs/commissioning.md"


@pytest.fixture(autouse=True)
def last_year(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"2025-01-13T0{hour}:00Z,{100 + hour}\n" for hour in range(3))
    Path("data.csv").write_text("time,Heat demand [kW]\n" + rows)
    assert main(["init", "--data", "data.csv"]) == 0


def test_the_loop_closes(broker, launch):
    block = re.search(r"```sh\n(hubdispatch check.*?)```", PAGE.read_text("utf-8"), re.S)[1]
    lines = block.replace("$B", f"--broker mqtt://127.0.0.1:{broker.port}").splitlines()
    check, run, simulate = (shlex.split(line.rstrip(" &"))[1:] for line in lines)
    assert main(check) == 0
    launch(*run)
    simulator = launch(*simulate, "--json")
    assert simulator.exit_status() == 0
    assert "(local)" not in simulator.stderr
    assert json.loads(simulator.stdout)["nodes"]["heat"]["unserved"] == pytest.approx([0] * 3)


def test_the_simulator_ends_with_a_summary(broker, launch):
    launch("run", "plant.yaml", "--broker", broker.url, "--lockstep")
    simulator = launch("simulate", "plant.yaml", "--broker", broker.url, "--lockstep")
    assert simulator.exit_status() == 0
    assert "3 steps of 1h" in simulator.stdout
    assert "verified" not in simulator.stdout
    assert re.search(r"^total +\d", simulator.stdout, re.MULTILINE)


def test_in_real_time_the_simulator_names_the_remedy(broker, launch):
    simulator = launch("simulate", "plant.yaml", "--broker", f"mqtt://127.0.0.1:{broker.port}")
    wait_for(lambda: "to play that data, add --lockstep" in simulator.stderr)
