"""Files of trades as exchanges and traders write them, for a plant in Berlin."""

import numpy as np
import pytest

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.errors import InputError
from hubdispatch.models.times import format_time
from tests.runtime.trading import write_plant


@pytest.fixture
def read(tmp_path):
    def rows(text, options=""):
        """Of each row: its start in UTC, its minutes and its power."""
        (tmp_path / "trades.csv").write_text(text.replace("|", "\n"))
        path = write_plant(tmp_path, "later: {}", f"later: {{file: trades.csv, {options}}}")
        series = load_plant_file(path).plant.series["later"]
        found = zip(series.edges[:-1], np.diff(series.edges) / 60, series.values, strict=True)
        return [(format_time(t)[11:16], n, power) for t, n, power in found if not np.isnan(power)]

    return rows


@pytest.mark.parametrize(
    "text",
    [
        "start,end,kW|2026-01-13 08:00,2026-01-13 09:00,90|2026-01-13 23:45,2026-01-14 00:00,-50",
        "from,to,kW|2026-01-13 08:00,2026-01-13 08:59,90|2026-01-13 23:45,2026-01-13 23:59:59,-50",
        "end,start,kW|2026-01-13T08:00Z,2026-01-13T07:00Z,90|2026-01-13T23:00Z,2026-01-13T22:45Z,-50",
        "time,kW|13.01.2026 08:00 - 13.01.2026 09:00,90|13.01.2026 23:45 - 14.01.2026 00:00,-50",
        "time,kW|2026-01-13 08:00 - 09:00,90|2026-01-13 23:45 - 24:00,-50",
        "Datum;von;bis;kW|13.01.2026;08:00;09:00;90|13.01.2026;23:45;00:00;-50",
        "date,product,kW|2026-01-13,23:45-00:00,-50|2026-01-13,08:00-09:00,90",
        "traded,DeliveryStart,DeliveryEnd,side,kW"
        "|2026-01-13 06:12,2026-01-13 08:00,2026-01-13 09:00,Buy,90"
        "|2026-01-13 06:13,2026-01-13 23:45,2026-01-14 00:00,Sell,-50",
    ],
)
def test_a_trade_holds_until_its_end(read, text):
    assert read(text) == [("07:00", 60, 90), ("22:45", 15, -50)]


@pytest.mark.parametrize(
    ("day", "product", "start", "minutes"),
    [
        ("2026-03-29", "01:45-03:00", "00:45", 15),
        ("2026-03-29", "01:45-02:00", "00:45", 15),
        ("2026-03-29", "00:00-06:00", "23:00", 300),
        ("2026-10-25", "02:45-02:00", "00:45", 15),
        ("2026-10-25", "02:45-03:00", "00:45", 15),
        ("2026-10-25", "00:00-03:00", "22:00", 240),
        ("2026-10-25", "00:00-24:00", "22:00", 1500),
    ],
)
def test_an_end_at_a_clock_change(read, day, product, start, minutes):
    assert read(f"date,product,kW|{day},{product},90") == [(start, minutes, 90)]


def test_sales_may_be_positive_if_the_scale_turns_them(read):
    assert read("time,side,kW|2026-01-13 08:00,sell,90", "scale: -1") == [("07:00", 15, -90)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,kW|2026-01-13 08:00,50|2026-01-13 08:00,50", "net of all trades"),
        ("time,kW|2026-01-13 08:00,50|2026-01-13 08:00,20", "the net of all trades"),
        ("time,kW|2026-01-13 08:00 - 09:00,50|2026-01-13 08:15 - 08:30,20", "covered by line 2"),
        ("time,side,kW|2026-01-13 08:00,Buy,50|2026-01-13 09:00,Sell,20", "says 'Sell'"),
        (
            "start,end,kW|2026-01-13 07:00,2026-01-13 08:00,5|2026-01-13 09:00,2026-01-13 08:00,2",
            "no time after the row's start",
        ),
    ],
)
def test_what_would_be_misread_is_refused_with_its_line(read, text, message):
    with pytest.raises(InputError, match=f"trades.csv:3: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("day", "title", "count", "first", "minutes"),
    [
        ("2026-01-13", "Period", 96, "23:00", 15),
        ("2026-03-29", "ISP", 92, "23:00", 15),
        ("25.10.2026", "Viertelstunde", 100, "22:00", 15),
        ("2026-01-13", "SettlementPeriod", 48, "23:00", 30),
        ("2026-10-25", "Hour", 25, "22:00", 60),
        ("2026-03-29", "Hour", 23, "23:00", 60),
    ],
)
def test_periods_count_from_local_midnight(read, day, title, count, first, minutes):
    rows = read("|".join([f"date,{title},kW", *(f"{day},{n},{n}" for n in range(1, count + 1))]))
    assert rows[0][0] == first
    assert [row[1:] for row in rows] == [(minutes, n) for n in range(1, count + 1)]


def test_single_periods_need_a_known_length(read):
    assert read("date,quarter hour,kW|2026-01-13,33.0,90") == [("07:00", 15, 90)]
    with pytest.raises(InputError, match="title the column `quarter hour`"):
        read("date,period,kW|2026-01-13,33,90")
    with pytest.raises(InputError, match="1 to 96 of 15min, but no 97"):
        read("date,period,kW|2026-01-13,97,90")


@pytest.mark.parametrize(
    "text",
    [
        "time,buy,sell|2026-01-13 08:00,90,|2026-01-13 08:15,10,60",
        "Zeit;Verkauf [kW];Kauf [kW];Preis|13.01.2026 08:00;0;90;3|13.01.2026 08:15;-50;0;4",
        "date,qh,BuyVolume,SellVolume,BuyPrice|2026-01-13,33,90,0,7|2026-01-13,34,,50,8",
    ],
)
def test_purchases_and_sales_in_two_columns_are_netted(read, text):
    assert read(text) == [("07:00", 15, 90), ("07:15", 15, -50)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,buy [kW],sell [MW]|2026-01-13 08:00,90,1", "differ in their unit"),
        ("time,buy,sell|2026-01-13 08:00,-90,1", "side in doubt"),
        ("time,buy price,sell price|2026-01-13 08:00,90,1", "`column` is missing"),
    ],
)
def test_two_columns_in_doubt_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
