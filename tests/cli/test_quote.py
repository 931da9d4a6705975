"""`hubdispatch quote`, for an engine of 1,000 kW whose power costs 0.10."""

import csv
import json

import pytest

from hubdispatch.cli.main import main
from tests.runtime.trading import write_plant

POSITION = "traded: {start: 2026-01-12T10:00:00Z, values: [-100, -790, 0]}"
AT = "--at", "2026-01-12T11:00"


@pytest.fixture
def quote(tmp_path, capsys):
    def run(*flags, changes=()):
        path = write_plant(tmp_path, "traded: {}", POSITION, *changes)
        return main(["quote", str(path), *AT, "--power", "50", *flags]), capsys.readouterr()

    return run


def test_the_table_the_json_and_the_csv_agree(quote, tmp_path):
    status, printed = quote("--json", "--csv", str(tmp_path / "quotes.csv"))
    assert status == 0
    assert json.loads(printed.out) == {
        "grid": "grid",
        "power": 50,
        "time": [f"2026-01-12T10:{minute:02}:00Z" for minute in (0, 15, 30, 45)],
        "position": [-100, -790, 0, None],
        "planned": [-100, -790, 0, 0],
        "buy": [0.1, 0.1, None, None],
        "sell": [0.1, None, 0.1, 0.1],
        "warnings": [],
    }
    rows = list(csv.reader((tmp_path / "quotes.csv").read_text("utf-8-sig").splitlines()))
    assert rows[0][2:] == ["position [kW]", "planned [kW]", "buy [EUR/kWh]", "sell [EUR/kWh]"]
    assert rows[2] == [
        "2026-01-12T10:15:00Z",
        "2026-01-12T11:15:00+01:00",
        "-790",
        "-790",
        "0.1",
        "",
    ]
    table = [line.split() for line in quote()[1].out.splitlines()]
    assert ["Mon", "11:45", "open", "0", "-", "0.1"] in table


def test_a_span_chooses_the_steps_that_begin_in_it(quote):
    printed = quote("--from", "2026-01-12T11:05", "--to", "2026-01-12T11:45", "--json")[1]
    assert json.loads(printed.out)["position"] == [-790, 0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        *((f"--power={size}", "give a number above 0") for size in ("0", "-5", "nan", "inf")),
        ("--grid gas", "--grid: 'gas' is no grid with a market"),
        ("--to 2026-01-13", "--to: the horizon is from 2026-01-12T10:00:00Z to"),
        ("--from 2026-01-13", "--from: no step begins in that span"),
        ("--to 2026-01-11", "--to: no step begins in that span"),
        ("--from 2026-01-12T11:30 --to 2026-01-12T11:15", "--from: no step begins"),
        ("--from soon", "--from"),
    ],
)
def test_bad_arguments_are_named(quote, flags, message):
    status, printed = quote(*flags.split())
    assert (status, printed.out) == (2, "") and message in printed.err


@pytest.mark.parametrize(("held", "price"), [(640, 0.1), (660, None)])
def test_a_sale_leaves_the_reserve_its_room(quote, held, price):
    rule = f"rules: {{up: {{type: reserve, node: power, units: [engine], power: {held}}}}}\nnodes:"
    changes = "nodes:", rule, "-790", "-100"
    assert json.loads(quote("--json", changes=changes)[1].out)["sell"][0] == price
