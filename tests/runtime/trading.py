"""A plant that trades: an engine whose power costs 0.10, behind a connection of 800 kW."""

from datetime import date

from hubdispatch.models.contracts import span_of
from hubdispatch.models.times import format_time

ZONE = "Europe/Berlin"
PLANT = """
version: 1
name: test
timezone: Europe/Berlin
step: 15min
horizon: 1h
series: {traded: {}, later: {}, paid: {}}
nodes: {power: {}, gas: {}}
components:
  grid:
    type: grid
    node: power
    buy_price: 0
    sell_price: 0
    max_import: 800
    max_export: 800
    market: {price: 0.05, position: traded, intraday: later, intraday_price: paid,
             short_price: 0.25, long_price: 0.02}
  gas: {type: grid, node: gas, buy_price: 0.04}
  engine: {type: converter, inputs: {gas: [0, 2500]}, outputs: {power: [0, 1000]}}
"""


GATE = "{price: 0.05, ", '{price: 0.05, gate_closure: "12:00", '  # a change for `write_plant`


def write_plant(folder, *changes, text=PLANT):
    """`changes` are old and new texts in turn."""
    path = folder / "plant.yaml"
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)
    return path


def quarters(day):
    return range(*span_of(date.fromisoformat(day), ZONE), 900)


def whole_day(day, power, **more):
    """A message with one power for each quarter-hour of a local day."""
    times = quarters(day)
    return {"start": format_time(times[0]), "step": "15min", "values": [power] * len(times), **more}


def rows(day, power):
    return [f"{format_time(time)},{power}" for time in quarters(day)]


def write_rows(path, lines, title="position"):
    path.with_suffix(".new").write_text("\n".join([f"time,{title}", *lines]) + "\n")
    path.with_suffix(".new").replace(path)
