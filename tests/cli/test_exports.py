"""CSV files and reports, and the descriptions of the MQTT topics."""

import csv
import json
import re

import jsonschema
import pytest

from hubdispatch.adapters.field.mqtt.home_assistant import checked_prefix, discovery
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.cli.main import main
from hubdispatch.errors import InputError
from hubdispatch.runtime.messages import Setpoint

NAMES = ["=cmd()", "a;@b", "<b>\"{{ 1 }}'", "<b>_{{ 1 }}_"]
SPAN = ["--from", "2026-01-12T01:00+01:00", "--to", "2026-01-12T02:00Z"]


@pytest.fixture
def plant(tmp_path):
    components = {"house": {"type": "load", "node": "n", "demand": 10}}
    for i, name in enumerate(NAMES):
        components[name] = {"type": "converter", "outputs": {"n": [1, 4]}, "cost": 1 + i}
    fields = {"version": 1, "name": "<i> 'x'", "step": "1h", "horizon": "2h", "nodes": {"n": {}}}
    (tmp_path / "plant.yaml").write_text(json.dumps(fields | {"components": components}))
    return tmp_path / "plant.yaml"


@pytest.mark.parametrize("command", [["plan", "--at", SPAN[1]], ["backtest", *SPAN]])
def test_the_csv_has_the_result_with_units_and_no_formula(plant, capsys, command):
    table, report = plant.with_name("out.csv"), plant.with_name("out.html")
    assert main([*command, str(plant), "--json", f"--csv={table}", f"--report={report}"]) == 0
    result, text = json.loads(capsys.readouterr().out), table.read_text("utf-8-sig")
    rows = list(csv.DictReader(text.splitlines()))
    assert [row["time [UTC]"] for row in rows] == ["2026-01-12T00:00:00Z", "2026-01-12T01:00:00Z"]
    assert sum(float(row["cost [EUR]"]) for row in rows) == pytest.approx(result["cost"]) == 36
    assert (rows[0]["'=cmd()/flow/n [kW]"], rows[0]["house/flow/n [kW]"]) == ("4", "-10")
    assert not re.search(r'[,;]"?[=@+-]', text.splitlines()[0])
    assert report.stat().st_size


@pytest.mark.parametrize("flag", ["--csv", "--report"])
@pytest.mark.parametrize("target", ["missing/out", ".", "plant.yaml"])
def test_a_bad_path_is_refused_before_the_run(plant, capsys, flag, target):
    before = plant.read_text()
    assert main(["backtest", str(plant), *SPAN, flag, str(plant.parent / target)]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.split(":")[0]) == ("", flag)
    assert plant.read_text() == before


def test_a_run_that_fails_leaves_files_as_they_were(plant):
    old, new = plant.with_name("old.csv"), plant.with_name("new.html")
    old.write_text("kept")
    assert main(["plan", str(plant), "--at", "soon", f"--csv={old}", f"--report={new}"]) == 2
    assert (old.read_text(), new.exists()) == ("kept", False)


def test_the_summary_says_why(plant, capsys):
    assert main(["plan", str(plant)]) == 0
    assert re.search(r"=cmd\(\) +Runs at 4 kW: its output is worth 12 EUR", capsys.readouterr().out)


def test_the_asyncapi_document_describes_real_messages(plant, capsys):
    assert main(["schema", "--asyncapi"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert main(["plan", str(plant), "--json"]) == 0
    plan = json.loads(capsys.readouterr().out)

    def fits(key, message):
        schema = document["channels"][key]["messages"][key]["payload"]
        root = {"allOf": [schema], "components": document["components"]}
        return jsonschema.Draft7Validator(root).is_valid(message)

    setpoint = Setpoint(time=0, valid_until=9, sequence=1, power=2, source="plan")
    assert fits("setpoint", json.loads(setpoint.encode())) and not fits("setpoint", {"power": 2})
    assert fits("override", {"power": 4, "duration": "2h"}) and not fits("override", {"pwr": 4})
    assert fits("plan", plan) and not fits("plan", plan | {"cost": "much"})
    described = document["channels"]["plan"]["messages"]["plan"]["payload"]["properties"]
    assert described.keys() == {*plan, "market", "reserves"} - {"rules", "saving"}
    for channel in document["channels"].values():
        assert re.findall(r"{(\w+)}", channel["address"]) == list(channel["parameters"])


def test_discovery_keeps_names_as_text_and_commands_nothing(plant):
    topic, payload = discovery(load_plant_file(plant).plant, "homeassistant", "1")
    assert re.fullmatch(r"homeassistant/device/[\w-]+/config", topic, re.ASCII)
    assert "command" not in payload
    entities = json.loads(payload)["components"].values()
    assert len({entity["unique_id"] for entity in entities}) == 3 + 2 * len(NAMES)
    assert {f"{name} setpoint" for name in NAMES} < {entity["name"] for entity in entities}
    for entity in entities:
        assert re.fullmatch(r"[\w-]+", entity["unique_id"], re.ASCII)
        assert not any(name in entity["value_template"] for name in NAMES)
    with pytest.raises(InputError, match="--home-assistant"):
        checked_prefix("home/#")
