"""`hubdispatch bid`, for an engine of 1,000 kW whose power costs 0.10."""

import csv
import json

import numpy as np
import pytest

from hubdispatch.cli.main import main
from tests.runtime.trading import write_plant
from tests.support import ROOT

HOURLY = "step: 15min", "step: 1h"
BOILER = (
    "gas: {}}",
    "gas: {}, heat: {dump: true}}",
    "components:",
    """components:
  boiler: {type: converter, inputs: {power: [0, 300]}, outputs: {heat: [0, 300]}}""",
)


@pytest.fixture
def bid(tmp_path, capsys):
    def run(*flags, day="2026-01-12", changes=HOURLY):
        status = main(["bid", str(write_plant(tmp_path, *changes)), "--day", day, *flags])
        printed = capsys.readouterr()
        if "--json" in flags and status == 0:
            return json.loads(printed.out)
        return status, printed

    return run


def cleared(document, price):
    points = ([(p["price"], p["power"]) for p in curve] for curve in document["curves"])
    return {float(np.interp(price, *np.array(curve).T)) for curve in points}


@pytest.mark.parametrize(
    ("day", "count", "first"),
    [
        ("2026-03-29", 92, "2026-03-28T23:00:00Z"),
        ("2026-10-25", 100, "2026-10-24T22:00:00Z"),
    ],
)
def test_a_day_on_which_the_clocks_change_has_its_own_quarter_hours(bid, day, count, first):
    document = bid("--json", day=day, changes=())
    assert len(set(document["time"])) == len(document["curves"]) == count
    assert document["time"][0] == first
    assert (cleared(document, 0.099), cleared(document, 0.101)) == ({0}, {-800})


@pytest.mark.parametrize("forecast", ["0.05", "0", "-0.03"])
def test_it_buys_at_negative_prices_whatever_the_forecast(bid, forecast):
    document = bid("--json", changes=(*HOURLY, *BOILER, "{price: 0.05", f"{{price: {forecast}"))
    assert [cleared(document, price) for price in (-0.02, 0.02, 0.13)] == [{300}, {0}, {-800}]


def test_a_schedule_has_one_power_at_any_price(bid):
    document = bid("--json", "--form", "schedule", changes=(*HOURLY, "price: 0.05", "price: 0.2"))
    assert document["curves"] == 24 * [[{"price": 0.2, "power": -800}]]


def test_the_csv_has_each_point_in_the_exchanges_terms(bid, tmp_path):
    terms = [
        "--price-tick",
        "0.03",
        "--power-tick",
        "300",
        "--min-price",
        "-0.5",
        "--max-price",
        "4",
    ]
    status, printed = bid(*terms, "--csv", str(tmp_path / "bid.csv"))
    assert status == 0
    assert ["00:00", "0.05", "0", "0", "-600.0"] in [
        line.split() for line in printed.out.split("\n")
    ]
    rows = list(csv.reader((tmp_path / "bid.csv").read_text("utf-8-sig").splitlines()))
    assert rows[0][2:] == ["period", "price [EUR/kWh]", "power [kW]"]
    assert rows[1][:3] == ["2026-01-11T23:00:00Z", "2026-01-12T00:00:00+01:00", "1"]
    points = [(float(row[3]), float(row[4])) for row in rows[1:]]
    assert points == 24 * [(-0.48, 0), (0.09, 0), (0.12, -600), (3.99, -600)]


@pytest.mark.parametrize(
    ("flags", "day", "message"),
    [
        ((), "12.1.2026", "--day: '12.1.2026' is no day; write it like 2026-01-12"),
        (("--at", "2026-01-13"), "2026-01-12", "2026-01-12 is over"),
        (("--at", "2026-01-01"), "2026-01-12", "more than a week away"),
        (("--grid", "gas"), "2026-01-12", "--grid: 'gas' is no grid with a market"),
        (("--price-tick", "0"), "2026-01-12", "--price-tick: "),
        (("--max-points", "1"), "2026-01-12", "--max-points: "),
        (("--min-price", "1", "--max-price", "0"), "2026-01-12", "--max-price: leaves no room"),
    ],
)
def test_bad_arguments_are_named(bid, flags, day, message):
    status, printed = bid(*flags, day=day)
    assert status == 2
    assert message in printed.err


def test_the_example_town_sells_less_at_a_lower_price(capsys):
    example = str(ROOT / "examples" / "trading-town.yaml")
    assert main(["bid", example, "--day", "2025-03-12", "--forecast", "builtin", "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    assert max(cleared(document, 0.2)) < 0 < min(cleared(document, -0.1))


@pytest.mark.parametrize(("day", "warns"), [("2026-01-12", False), ("2026-01-16", True)])
def test_it_warns_of_a_history_that_ended_days_before_the_gate_closure(bid, day, warns):
    changes = (
        *HOURLY,
        *("{price: 0.05", "{price: spot"),
        *("series: {", f"series: {{spot: {{start: 2026-01-08, values: {[0.05] * 72}}}, "),
    )
    status, printed = bid("--forecast", "builtin", "--form", "schedule", day=day, changes=changes)
    assert status == 0
    assert ("series spot ends at 2026-01-10T23:00:00Z" in printed.err) == warns


@pytest.mark.parametrize(
    ("forecast", "bonus", "begins"),
    [(0.05, 0.13, 0), (0.002, 0.13, 0), (-0.02, 0.13, 0), (0.05, 0.08, 0.02)],
)
def test_it_counts_on_no_bonus_at_prices_at_which_that_lapses(bid, forecast, bonus, begins):
    rule = f"type: chp_bonus, units: engine, power: power, bonus: {bonus}, market_price: spot"
    changes = (
        *HOURLY,
        *("{price: 0.05", "{price: spot"),
        *("series: {", f"series: {{spot: {{start: 2026-01-11, values: {[forecast] * 72}}}, "),
        *("gas: {}}", "gas: {}, heat: {}}"),
        *("[0, 1000]}}", f"[0, 1000], heat: [0, 1000]}}}}\nrules: {{premium: {{{rule}}}}}"),
        *(
            "components:",
            "components:\n  buyer: {type: grid, node: heat, buy_price: 1, sell_price: 0}",
        ),
    )
    document = bid("--json", changes=changes)
    assert cleared(document, begins - 0.001) == {0}
    assert cleared(document, begins and begins + 0.001) == {-800}
