import json
import os
import subprocess
import sys

import pytest

from hubdispatch.adapters.plant_file import loader
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.relative_paths import RelativePath
from hubdispatch.adapters.series import reader
from hubdispatch.cli.main import main
from hubdispatch.errors import InputError
from hubdispatch.models.fields import NodeName, Spec
from hubdispatch.models.times import parse_time
from tests.support import ROOT, START, shared

PLANT = """\
version: 1
name: süd
step: 1h
horizon: 2h
series:
  spot: {start: 2026-01-12T00:00:00Z, values: [0.1, 0.3], scale: 10, offset: 1}
  demand: {file: data.csv, column: heat}
nodes:
  power:
  heat: {carrier: heat}
components:
  grid: {type: grid, node: power, buy_price: spot}
  house: {type: load, node: heat, demand: demand}
  pump:
    type: converter
    inputs: {power: [10, 20]}
    outputs: {heat: [40, 80]}
"""
DATA = "time,heat,cold\n2026-01-12 00:00,50,NaN\n2026-01-12 01:00,60,1\n"
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(25))


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes the plant with some passages replaced, and returns its path."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data.csv").write_text(DATA)

    def write(changes=(), encoding="utf-8"):
        text = PLANT
        for old, new in dict(changes).items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "plant.yaml").write_bytes(text.encode(encoding))
        return "plant.yaml"

    return write


def problems_of(path):
    with pytest.raises(InputError) as caught:
        load_plant_file(path)
    return caught.value.problems


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_plant_loads_with_its_series_scaled(write, encoding):
    loaded = load_plant_file(write({"\n": "\r\n"}, encoding))
    assert loaded.plant.name == "süd"
    assert loaded.plant.series["spot"].sample(START, 3600, 2).tolist() == [2, 4]
    assert loaded.plant.series["demand"].sample(START, 3600, 2).tolist() == [50, 60]
    assert (loaded.sources["spot"].scale, loaded.sources["spot"].offset) == (10, 1)
    assert loaded.notices == ()


@pytest.mark.parametrize(("name", "encoding"), [("Котельная", "cp1251"), ("锅炉房", "gbk")])
def test_names_in_another_code_page_are_not_garbled(write, name, encoding):
    (problem,) = problems_of(write({"süd": name}, encoding))
    assert problem.startswith("plant.yaml:2: unknown code page")
    assert load_plant_file(write({"süd": f"a  # {name}"}, encoding)).plant.name == "a"


@pytest.mark.parametrize(
    "changes", [{"  house: ": "\xa0\xa0house:\xa0"}, {"type: converter": "type: Converter"}]
)
def test_pasted_spaces_and_capitals_change_nothing(write, changes):
    clean = load_plant_file(write()).plant
    assert load_plant_file(write(changes)).plant.components == clean.components


@pytest.mark.parametrize(
    ("title", "changes", "remedy"),
    [
        ("heat [MW]", {}, "`scale: 1000`"),
        ("heat (W)", {}, "`scale: 0.001`"),
        (
            "heat [EUR/MWh]",
            {"price: spot": "price: {series: demand, scale: 1.19}"},
            "`scale: 0.001`",
        ),
        ("heat [ct/kWh]", {}, "`scale: 0.01`"),
        ("heat [€/kWh]", {"2h": "2h\npower_unit: MW"}, "`scale: 1000`"),
        ("heat [kW]", {}, None),
        ("heat [W/m²]", {}, None),
        ("heat [€/MWh]", {"2h": "2h\npower_unit: MW"}, None),
        ("heat [MW]", {"column: heat": "column: heat, scale: 1000"}, None),
        ("heat [MW]", {"column: heat": "column: heat, scale: 1"}, None),
        ("heat [MW]", {"demand: demand": "demand: {series: demand, scale: 1000}"}, None),
    ],
)
def test_a_unit_that_does_not_fit_is_noticed_not_converted(write, tmp_path, title, changes, remedy):
    (tmp_path / "data.csv").write_text(DATA.replace("heat", title), "utf-8")
    loaded = load_plant_file(write(changes))
    assert loaded.plant.series["demand"].values[0] == 50 * loaded.sources["demand"].scale
    told = [notice for notice in loaded.notices if "the plant counts in" in notice]
    assert [remedy in notice for notice in told] == ([True] if remedy else [])


def test_accents_have_one_spelling(write):
    assert load_plant_file(write({"ü": "u\u0308"})).plant.name == "süd"


def test_a_series_without_a_source_arrives_live(write):
    plant = load_plant_file(write({" {file: data.csv, column: heat}": ""})).plant
    assert plant.series["demand"].is_empty


@pytest.mark.parametrize("name", ["on", "no", "NO", "1", "010", "1.10", "true", "06:00", "2024"])
def test_names_stay_as_they_are_spelt(write, name):
    plant = load_plant_file(write({"power": name, "süd": name})).plant
    assert plant.name == plant.components["grid"].node == next(iter(plant.nodes)) == name


@pytest.mark.parametrize(("text", "number"), [("1e3", 1000), ("010", 10), ('"2.5"', 2.5)])
def test_numbers_are_decimal(write, text, number):
    plant = load_plant_file(write({"price: spot": f"price: {text}"})).plant
    assert plant.components["grid"].buy_price == number


def test_anchors_and_merge_keys_work(write):
    changes = {
        "nodes:": "x-unit: &unit {type: converter, start_cost: 5, stop_cost: 5}\nnodes:",
        "    type: converter": "    stop_cost: 7\n    <<: *unit",
    }
    pump = load_plant_file(write(changes)).plant.components["pump"]
    assert (pump.start_cost, pump.stop_cost) == (5, 7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("node: heat", "node: haet", "13: components.house.node: unknown node 'haet'; add it"),
        ("price: spot", "price: sopt", "12: components.grid.buy_price: unknown series 'sopt'"),
        ("[40, 80]", "[80, 40]", "17: components.pump.outputs: the first output (heat) must rise"),
        ("[10, 20]", "[-1]", "16: components.pump.inputs.power[0]: -1 is too small; write 0 or"),
        ("0.1, 0.3", ".nan, 0.3", "6: series.spot.values[0]: nan is not a finite number"),
        ("data.csv", "dat.csv", "7: series.demand.file: dat.csv: no such file; did you mean"),
        ("column: heat", "column: hat", "7: series.demand.column: data.csv has no column 'hat'"),
        ("column: heat", "column: cold", "7: series.demand.column: data.csv:2: 'NaN'"),
        ("column", "colum", "7: series.demand.colum: unknown key; did you mean 'column'?"),
        ("buy_price", "buyprice", "12: components.grid.buyprice: unknown key; did you mean 'buy_"),
        ("nodes:", "node:", "8: node: unknown key; did you mean 'nodes'?"),
        ("80]}", "80]}\n    initial: {runing: true}", "18: components.pump.initial.runing: unk"),
        ("price: spot", "price: 0,3", "12: components.grid.3: unknown key; if the comma before"),
        ("price: spot", "price: 3 ct", "12: components.grid.buy_price: '3 ct' is not a number"),
        (", demand: demand", "", "13: components.house: `demand` is missing"),
        ("type: load", "type: laod", "13: components.house: unknown type 'laod'; did you mean"),
        ("step: 1h", "step: 06:00", "3: step: '06:00' is not a duration"),
        ("step: 1h", "step:", "3: step: has no value"),
        ("2h", "2h\npower_unit: kw", "5: power_unit: 'kw' is not allowed; did you mean 'kW'?"),
        ("2h", "2h\ntimezone: localtime", "5: timezone: this zone differs from host to host"),
        ("start: 2026-01-12T00:00:00Z, ", "", "6: series.spot: `start` is missing"),
        ("2026-01-12T00:00:00Z", "monday", "6: series.spot.start: 'monday' is not a time"),
        ("  house:", "  grid:", "13: components.grid: appears twice, first on line 12"),
        ("  house:", "\thouse:", "13: the line is indented with a tab"),
        ("  house:", "\u3000house:", "13: found a special space"),
        ("name: ", "name:\u200b", "2: found a special space"),
        ("version", "```yaml\nversion", "1: this code fence"),
        ("[10, 20]", "[10, 20", "16: not valid YAML"),
        ("süd", "!!python/name:os.getcwd ''", "2: the tag"),
        ("süd", "*other", "2: *other refers to nothing"),
        pytest.param("süd", "[" * 100_000, "2: nested more than", id="deep"),
        pytest.param("version", BOMB + "version", "17: more than 500,000 values", id="aliases"),
        pytest.param("süd", "x" * (9 << 20), " larger than the limit", id="huge"),
        pytest.param(PLANT, "", "1: this is not a plant file", id="empty"),
    ],
)
def test_a_mistake_is_told_once_with_its_place(write, old, new, message):
    (problem,) = problems_of(write({old: new}))
    assert problem.startswith(f"plant.yaml:{message}")


def test_all_errors_come_at_once_in_the_order_of_their_lines(write):
    changes = {"2h": "90min", "data.csv": "gone.csv", "{heat: [40, 80]}": "{haet: [80, 40]}"}
    lines = [problem.split(":")[1] for problem in problems_of(write(changes))]
    assert lines == ["4", "7", "17", "17"]


def test_no_value_of_the_wrong_kind_crashes_the_loader(write):
    for passage in ("süd", "1h", "data.csv", "[0.1, 0.3]", "converter", "{power: [10, 20]}"):
        for wrong in ("[[]]", "{a: {b: }}", "~", "''"):
            assert problems_of(write({passage: wrong}))[0].startswith("plant.yaml:")


def test_oddities_are_noticed(write):
    changes = {"grid, node: power, buy_price: spot": "load, node: power, demand: 1"}
    assert load_plant_file(write(changes | {"0.1, 0.3": "0,1, 0,3"})).notices == (
        "plant.yaml:6: series.spot.values: read as 4 numbers; "
        "if a comma marks decimals, write a point",
        "plant.yaml:6: series.spot: no component uses this series",
        "plant.yaml:9: nodes.power: nothing can supply this node",
    )


def test_a_registered_section_is_checked_like_the_rest(write, monkeypatch, tmp_path):
    class Meter(Spec):
        node: NodeName
        log: RelativePath

    monkeypatch.setitem(loader.SECTIONS, "meters", dict[str, Meter])
    path = tmp_path / write({"nodes:": "meters:\n  a: {node: heat, log: a.csv}\nnodes:"})
    assert load_plant_file(path).sections["meters"]["a"].log == tmp_path / "a.csv"
    assert problems_of(write({"nodes:": "meters:\n  a: {node: haet, logs: a.csv}\nnodes:"})) == (
        "plant.yaml:9: meters.a.node: unknown node 'haet'; "
        "add it under `nodes`, or did you mean 'heat'?",
        "plant.yaml:9: meters.a.logs: unknown key; did you mean 'log'?",
    )


def test_a_file_is_parsed_once_for_all_its_series(monkeypatch):
    calls, read_tables = [], reader.read_tables
    monkeypatch.setattr(
        reader, "read_tables", lambda *given: calls.append(1) or read_tables(*given)
    )
    assert len(load_plant_file(shared("cases/branch/branch-5.yaml")).plant.series) > 50
    assert len(calls) == 1


def test_a_year_in_local_time_has_every_quarter_hour():
    loaded = load_plant_file(shared("cases/real/district.yaml"))
    start = parse_time("2019-12-31T23:00Z")
    assert loaded.plant.series["spot"].edges.tolist() == [
        start + 900 * i for i in range(366 * 96 + 1)
    ]
    assert loaded.notices == ()


def test_check_summarises_a_good_plant(write, capsys):
    assert main(["check", write({"price: spot": "price: 1"})]) == 0
    output = capsys.readouterr().out
    assert "2026-01-12T00:00:00Z to 2026-01-12T02:00:00Z, every 1h, values 50 to 60" in output
    assert "no component uses this series" in output


def test_check_exits_with_2_on_a_bad_or_missing_file(write, capsys):
    assert main(["check", write({"node: heat": "node: haet"})]) == 2
    assert main(["check", "gone.yaml"]) == 2
    output = capsys.readouterr()
    assert output.out == ""
    assert "unknown node" in output.err
    assert "gone.yaml: no such file" in output.err


def test_check_loads_no_solver(write):
    script = (
        "import sys; from hubdispatch.cli.main import main; main(['check', sys.argv[1]]); "
        "assert not {'pyomo', 'pandas'} & set(sys.modules)"
    )
    assert b"is valid" in run_python("-c", script, write())


def test_the_zone_of_the_host_changes_no_plan(write):
    path = write({"00Z": "00", "2h": "2h\ntimezone: Europe/Berlin"})
    arguments = ("-m", "hubdispatch", "plan", path, "--at", "2026-01-12T00:00", "--json")
    plan = json.loads(run_python(*arguments, TZ="Australia/Brisbane"))
    assert plan["time"] == ["2026-01-11T23:00:00Z", "2026-01-12T00:00:00Z"]
    assert plan["cost"] == pytest.approx(2 * 50 / 4 + 4 * 60 / 4)


def run_python(*arguments, **variables):
    environment = os.environ | {"PYTHONPATH": str(ROOT), **variables}
    return subprocess.check_output([sys.executable, *arguments], env=environment)
