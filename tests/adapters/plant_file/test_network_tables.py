"""Networks as users write them, and get them wrong."""

import jsonschema
import numpy as np
import pytest
import yaml

from hubdispatch.adapters.plant_file.json_schema import plant_schema
from hubdispatch.cli.main import main
from hubdispatch.errors import InputError
from tests.simulator.network.town import NODES, PIPES, load_town, write_town
from tests.support import ROOT, START


def problems(folder, **changes):
    with pytest.raises(InputError) as refusal:
        load_town(folder, **changes)
    return [text.replace(f"{folder}/", "") for text in refusal.value.problems]


def test_all_faults_are_told_at_once_with_row_and_remedy(tmp_path, capsys):
    pipes = PIPES.replace("150,43.1", "150,0").replace("fork,flats", "fork,flat")
    assert main(["check", str(write_town(tmp_path, pipes=pipes))]) == 2
    told = capsys.readouterr().err.replace(f"{tmp_path}/", "").splitlines()
    assert [text.partition("networks.town: ")[2] for text in told] == [
        "nodes.csv:5: building 'flats' is cut off from the plant, along with café; "
        "add a pipe to it in pipes.csv, or remove it",
        "pipes.csv:3: diameter_mm is 0; write a number from 5 to 3000, and mind the unit",
        "pipes.csv:4: unknown node 'flat'; add it to nodes.csv, or did you mean 'flats'?",
    ]


@pytest.mark.parametrize(
    ("table", "old", "new", "said"),
    [
        ("nodes", "fork,junction,,\n", "fork,junction,,\n" * 2, "4: node 'fork' stands in line 3"),
        ("nodes", "fork,junction", "fork,plant", "3: a network has one plant"),
        ("nodes", "works,plant", "works,junction", "no node is a plant"),
        ("nodes", "works,plant", "works,plants", "2: unknown kind 'plants'; did you mean 'plant'"),
        ("nodes", "junction,,", "junction,noon,", "3: a junction has no demand"),
        ("nodes", "noon", "non", "6: the demand of 'café' is no series 'non'"),
        ("nodes", "120", "n/a", "4: scale is n/a"),
        ("nodes", "120", "-120", "4: scale is -120"),
        ("nodes", "scale", "scael", "1: unknown column scael; rename it to scale"),
        ("nodes", "scale", "earlier_h", "1: unknown column earlier_h; rename it to earlier_min"),
        ("pipes", "length_m", "length_km", "1: unknown column length_km; rename it to length_m"),
        ("pipes", "length_m", "cost", "1: column length_m is missing"),
        ("pipes", "82.5", "0.0825", "2: diameter_mm is 0.0825"),
        ("pipes", "900", "", "2: length_m is missing"),
        ("pipes", "900", "far", "2: 'far' in column 'length_m' is not a number"),
        ("pipes", "900", "9 km", "pipes.csv:2: "),
        ("pipes", "0.35", "", "2: the heat loss is unknown"),
        ("pipes", "0.35", "0,35", "2: more cells than the header's 6"),
        ("pipes", "2.6\n", "2.6\nschool,fork,150,43.1,0.2\n", "4: the pipe repeats line 3"),
        ("pipes", "2.6\n", "2.6\nfork,fork,10,43.1,0.2\n", "4: the pipe leads from 'fork' to it"),
        ("pipes", PIPES, "", "1: the header is missing"),
    ],
)
def test_a_fault_in_a_table_is_told_once(tmp_path, table, old, new, said):
    text = {"nodes": NODES, "pipes": PIPES}[table].replace(old, new, 1)
    (problem,) = problems(tmp_path, **{table: text})
    assert said in problem and f"{table}.csv:" in problem


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"network": {"spread": 0}}, "spread: 0 is not from 1 to 150 K"),
        ({"network": {"spread": 85}}, "would return at -5 °C"),
        ({"network": {"supply_temperature": 353}}, "is no temperature of water in °C"),
        ({"network": {"supply_temperature": "town"}}, "unknown series 'town'"),
        ({"network": {"earlier": 30}}, "30 is not a duration"),
        ({"network": {"pipes": "pipe.csv"}}, "no such file; did you mean 'pipes.csv'"),
        ({"series": {"town": {}}}, "a series has this name too"),
        ({"shifts": {"objective": "money"}}, "shifts.objective"),
    ],
)
def test_a_fault_in_the_section_is_told_once(tmp_path, changes, said):
    (problem,) = problems(tmp_path, **changes)
    assert said in problem


def test_a_spreadsheets_export_gives_the_same_load(tmp_path):
    def exported(text):
        text = text.replace("length_m", "Length (m)").replace(",", ";").replace(".", ",")
        return ("Netz Süd;;\n\n" + text + ";;;\n").replace("\n", "\r\n").encode("cp1252")

    plain = load_town(tmp_path).plant.series["town"].values
    loaded = load_town(tmp_path, nodes=exported(NODES), pipes=exported(PIPES))
    assert np.array_equal(loaded.plant.series["town"].values, plain)
    assert loaded.networks["town"].buildings[-1].name == "café"


def test_a_last_row_of_sums_is_skipped_and_a_node_of_that_name_is_not(tmp_path):
    plain = load_town(tmp_path).plant.series["town"].values
    summed = {"nodes": NODES + "Total,,,420\n", "pipes": PIPES + ",Summe:,1530\n"}
    renamed = {"nodes": NODES.replace("café", "Total"), "pipes": PIPES.replace("café", "Total")}
    for tables in (summed, renamed):
        assert np.array_equal(load_town(tmp_path, **tables).plant.series["town"].values, plain)
    renamed["pipes"] += "Total,school,100,,0.2\n"
    assert "diameter_mm is missing" in problems(tmp_path, **renamed)[0]


def test_demands_come_from_the_columns_of_one_file(tmp_path):
    nodes = "node,kind\nworks,plant\nfork,junction\nschool,building\nflats,building\ncafé,building"
    rows = "2026-01-12 00:00,1000,2000,3000\n2026-01-12 01:00,1000,2000,3000\n"
    (tmp_path / "meters.csv").write_text("time,school,flats,café\n" + rows, "utf-8")
    changes = {"nodes": nodes, "network": {"demands": {"file": "meters.csv", "scale": 0.1}}}
    series = load_town(tmp_path, **changes).plant.series
    assert series["café"].at(np.array([START])) == 300
    assert 600 < series["town"].values.min() <= series["town"].values.max() < 670

    (tmp_path / "meters.csv").write_text("time,school,flat,café\n" + rows, "utf-8")
    (problem,) = problems(tmp_path, **changes)
    assert "networks.town.demands: " in problem and "no column 'flats'" in problem


def test_check_shows_the_network_and_what_is_odd(tmp_path, capsys):
    unfed = {"buildings": {"type": "load", "node": "heat", "demand": 5}}
    path = write_town(tmp_path, pipes=PIPES.replace("82.5", "21.7"), components=unfed)
    assert main(["check", str(path)]) == 0
    said = capsys.readouterr().out
    assert "4, a tree; 1,530 m of route" in said and "865 kW at 2026-01-12T05:30:00Z" in said
    assert "too fast, so check the diameters" in said and "nothing feeds it" in said
    assert "no component uses this series" not in said


def test_the_schema_knows_networks():
    example = yaml.safe_load((ROOT / "examples/demand-response.yaml").read_text())
    schema = jsonschema.Draft202012Validator(plant_schema())
    schema.validate(example)
    example["networks"]["town"]["sprad"] = 30
    assert not schema.is_valid(example)
