import json
import shlex
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import jsonschema
import openpyxl
import pytest

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.plant_file.starter import TEMPLATES
from hubdispatch.adapters.plant_file.yaml_source import read_yaml
from hubdispatch.cli.main import main
from hubdispatch.models.times import HOUR, format_time, parse_time
from tests.adapters.series import replies
from tests.support import START


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def hourly(header, row, count=4):
    rows = (f"{format_time(START + i * HOUR)},{row}\n" for i in range(count))
    Path("data.csv").write_text(f"time,{header}\n" + "".join(rows), "utf-8")


def follow(output, capsys, hours=2):
    """Runs the printed `check` and the start of the printed `backtest`."""
    check, _, backtest = (shlex.split(line)[1:] for line in output.splitlines()[-3:])
    assert main(check) == 0
    loaded = load_plant_file(check[1])
    start, end = (parse_time(backtest[i], loaded.plant.timezone) for i in (3, 5))
    assert all(one.start <= start < end <= one.end for one in loaded.plant.series.values())
    capsys.readouterr()
    assert main([*backtest[:-1], format_time(start + hours * HOUR), "--json"]) == 0
    nodes = json.loads(capsys.readouterr().out)["nodes"]
    assert sum(sum(node["unserved"]) for node in nodes.values()) == pytest.approx(0, abs=1e-6)
    return loaded


@pytest.mark.parametrize("template", TEMPLATES)
def test_a_template_works_at_once(template, capsys):
    assert main(["init", "my site/plant.yaml", "--template", template]) == 0
    loaded = follow(capsys.readouterr().out, capsys)
    assert loaded.notices == ()
    schema = (
        loaded.path.read_text("utf-8")
        .splitlines()[0]
        .partition("yaml-language-server: $schema=")[2]
    )
    jsonschema.Draft202012Validator(json.loads(loaded.path.with_name(schema).read_text())).validate(
        read_yaml(loaded.path).data
    )


def test_a_spreadsheet_and_market_prices_become_a_plant(capsys):
    start, book = parse_time("2026-10-24T22:00Z"), openpyxl.Workbook()
    book.active.append(["Zeit", "Wärme [kWh]", "Stromzähler", "Außentemperatur"])
    for i in range(101):
        moment = datetime.fromtimestamp(start + 900 * i, ZoneInfo("Europe/Berlin"))
        book.active.append([moment.replace(tzinfo=None), 25, 7000 + 5 * i, 8])
    book.save("site.xlsx")
    Path("spot.json").write_text(replies.awattar(start, [80] * 25))
    assert main(["init", "--data", "site.xlsx", "--data", "spot.json"]) == 0
    output = capsys.readouterr().out
    for words in ("energy per interval", "meter readings", "'Außentemperatur': no role"):
        assert words in output
    plant = follow(output, capsys, hours=0.5).plant
    assert (plant.timezone, plant.step) == ("Europe/Berlin", 900)
    means = {name: set(series.sample(start, HOUR, 25)) for name, series in plant.series.items()}
    assert means == {"heat_demand": {100}, "power_demand": {20}, "power_price": {0.08}}


@pytest.mark.parametrize(
    ("header", "row", "values"),
    [
        (
            "Q_Netz/MW,Gaspr.€/MWh,Tarif ct/kWh",
            "2,30,25",
            {"heat_demand": 2, "gas_price": 30, "power_price": 250},
        ),
        ("value", "7", {"power_demand": 7}),
        ("spot", "90", {"power_price": 0.09}),
        ("PV (W),pressure", "4000,1000", {"pv": 4}),
        ('"cooling: {a} #""1""","other\nline"', "0,1", {"cooling_demand": 0}),
    ],
)
def test_roles_and_units_are_guessed_from_titles(header, row, values):
    hourly(header, row)
    assert main(["init", "--data", "data.csv"]) == 0
    series = load_plant_file("plant.yaml").plant.series
    assert {name: one.values[0] for name, one in series.items()} == pytest.approx(values)


@pytest.mark.parametrize("name", ["plant.yaml", "plant-generated.csv"])
def test_nothing_is_overwritten_unasked(name, capsys):
    Path(name).write_text("mine")
    assert main(["init"]) == 2
    assert "--force" in capsys.readouterr().err
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [(name, "mine")]
    assert main(["init", "--force"]) == 0
    assert Path(name).read_text("utf-8") != "mine"


def test_a_doubt_names_the_flag_that_settles_it(capsys):
    Path("data.csv").write_text("time,heat\n01/02/2026 00:00,1\n01/02/2026 01:00,2")
    assert main(["init", "--data", "data.csv"]) == 2
    assert "add --date-order dmy or --date-order mdy" in capsys.readouterr().err
    assert not Path("plant.yaml").exists()
    assert main(["init", "--data", "data.csv", "--date-order", "mdy"]) == 0
    assert load_plant_file("plant.yaml").plant.series["heat_demand"].start == parse_time(
        "2026-01-02"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["data.csv", "--force"], "--data data.csv"),
        (["--data", "data.csv"], "found no demand or price among 'a', 'b'"),
        (["--data", "gone.csv"], "no such file"),
        (["--timezone", "Europe/Berlim"], "did you mean 'Europe/Berlin'"),
    ],
)
def test_bad_arguments_write_nothing(arguments, message, capsys):
    hourly("a,b", "1,2")
    assert main(["init", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["data.csv"]


def test_a_heat_network_gets_machines_by_data_sheet_and_a_chp_to_fit_its_heat(capsys):
    hourly("Heat demand [kW],Electricity demand [kW],Cooling demand [kW]", "13000,686,100")
    assert main(["init", "--data", "data.csv"]) == 0
    path = follow(capsys.readouterr().out, capsys, hours=1).path
    components = read_yaml(path).data["components"]
    assert (components["chp"]["type"], components["chp"]["capacity"]) == ("engine_chp", 2600)
    assert "converter" not in {component["type"] for component in components.values()}
