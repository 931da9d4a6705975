"""The commands and their flags. Each may be added to, but none may be changed or removed."""

import re

import pytest

from hubdispatch.cli.main import main

BROKER = "broker password-file ca-file cert-file key-file"
EFFORT = "gap time-limit"
SOLVER = f"method {EFFORT} uncertainty scenarios cvar cvar-weight budget"
DISPATCH = f"forecast {SOLVER} no-steering"
BATCH = "workers cluster"
RESULTS = "json csv report"
FLAGS = {
    "annual": f"year from to {EFFORT} {RESULTS}",
    "audit": f"measured from to month forecast {EFFORT} no-steering sheet decimal date-order "
    f"stamps time where missing between timezone {RESULTS}",
    "backtest": f"from to check mismatch fmu {DISPATCH} {RESULTS}",
    "bid": f"day grid at state-dir forecast no-steering {EFFORT} form price-tick power-tick "
    "min-price max-price max-points json csv",
    "check": "",
    "demo": "pace",
    "design": f"from to days method {EFFORT} triangle-grid {BATCH} json output report",
    "fit": "input output from to tolerance max-points plot json",
    "health": "",
    "init": "data template timezone force sheet decimal date-order stamps kind "
    "time where missing between",
    "learning": f"{BROKER} reset",
    "mode": BROKER,
    "offer": f"day power rule at forecast no-steering state-dir {EFFORT} json",
    "override": f"{BROKER} power off clear mode for until outage from",
    "pareto": f"at points shift design against from to days {EFFORT} {BATCH} {RESULTS}",
    "plan": f"at state-dir {DISPATCH} {RESULTS}",
    "quote": f"power grid from to at state-dir forecast no-steering {EFFORT} json csv",
    "replay": f"at from to plant {SOLVER} json",
    "run": f"{BROKER} {DISPATCH} shadow lockstep state-dir keep keep-mb http token-file "
    "check-time home-assistant log-format etcd etcd-password-file etcd-ca-file etcd-cert-file "
    "etcd-key-file",
    "schema": "asyncapi",
    "shift": "at objective method seed json report",
    "signals": f"{BROKER} wait json",
    "simulate": f"{BROKER} speed lockstep from to json modbus devices fault mismatch fmu "
    "log-format",
    "status": f"{BROKER} json",
    "sweep": f"vary cases at from to design days {DISPATCH} {BATCH} {RESULTS}",
    "test": f"json junit mismatch fmu {DISPATCH} {BROKER} lockstep",
}


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    usage, _, rest = capsys.readouterr().out.partition("\n\n")
    others = " ".join(re.findall(r"^  --[\w-]+(, --[\w-]+)", rest, re.MULTILINE))  # spellings
    assert set(re.findall(r"--([\w-]+)", usage + others)) == set(FLAGS[command].split())
