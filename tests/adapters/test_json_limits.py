"""JSON that would take far more memory parsed than as text, in messages, files and replies."""

import json
import subprocess
import sys
import tracemalloc
from contextlib import contextmanager

import pytest

from hubdispatch.adapters.series import reader
from hubdispatch.adapters.series.reader import Reply, SeriesReader, SeriesSource
from hubdispatch.errors import InputError
from hubdispatch.models import json_limits
from hubdispatch.models.json_limits import check_json_size, measure_json
from hubdispatch.runtime.messages import Forecast, Tick, decode

START = "2026-01-12T06:00:00Z"


def flood(item, count):
    return b"[" + (item + b",") * count + item + b"]"


def read(content):
    source = SeriesSource(url="http://127.0.0.1/prices")
    return SeriesReader([source], 3600, "UTC").read(source, Reply("host", content)).series


@contextmanager
def within(most_bytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < most_bytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("key", [b"values", b"unknown"])
@pytest.mark.parametrize(
    ("item", "named"),
    [
        (b"[]", "lists and objects"),
        (b"{}", "lists and objects"),
        (b"0", "values"),
        (b'""', "values"),
        (b"{" + b'"":0,' * 99 + b'"":0}', "keys"),
    ],
    ids=["lists", "objects", "numbers", "strings", "keys"],
)
def test_a_flood_in_a_message_is_refused_unparsed(key, item, named):
    items = flood(item, 3_900_000 // (len(item) + 1))
    payload = b'{"start":"%s","step":"1h","values":[1],"%s":%s}' % (START.encode(), key, items)
    with within(2 * len(payload)), pytest.raises(ValueError, match=f"{named}, and the limit is"):
        decode(Forecast, payload, "UTC")


@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce the cap")
def test_a_flood_of_90_megabytes_is_refused_under_a_cap_on_memory(tmp_path):
    (tmp_path / "prices.json").write_bytes(flood(b"[]", 30_000_000))
    (tmp_path / "plant.yaml").write_text(
        "version: 1\nname: a\nstep: 1h\nhorizon: 1h\nseries: {p: {file: prices.json}}\n"
        "nodes: {a: {}}\ncomponents: {grid: {type: grid, node: a, buy_price: p}}"
    )
    capped = 'ulimit -v 1500000; OPENBLAS_NUM_THREADS=1 "$0" -m hubdispatch plan plant.yaml'
    command = ["sh", "-c", capped, sys.executable]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (ended.returncode, "30,000,002 lists and objects" in ended.stderr) == (2, True)


def test_the_messages_of_a_large_plant_pass():
    reading = {"time": START, "level": 1, "running": True, "power": 1, "available": True, "x": [1]}
    tick = {"time": START, "telemetry": {f"unit{n}": reading for n in range(5000)}}
    assert len(decode(Tick, json.dumps(tick).encode(), "UTC").telemetry) == 5000
    forecast = {"start": START, "step": "1s", "values": [1] * 100_000, "times": [START] * 100_000}
    assert len(decode(Forecast, json.dumps(forecast).encode(), "UTC").values) == 100_000
    check_json_size(flood(flood(b"0.0", 95), 10_300))  # a plan of 4 MB, in its densest form


@pytest.mark.parametrize("chunk", [1, 2, 3, 1000])
def test_text_is_not_counted_wherever_a_chunk_ends(monkeypatch, chunk):
    monkeypatch.setattr(json_limits, "_CHUNK", chunk)
    document = json.dumps({"a\\": ['\\"[{:,', "é\\\\"], '"': {"b": [1]}}, ensure_ascii=False)
    for form in (document, document.encode()):
        size = measure_json(form)
        assert (size.depth, size.containers, size.keys, size.values) == (3, 4, 3, 3)


@pytest.mark.parametrize(
    ("form", "item", "count", "named"),
    [
        (b"%s", b"[]", 2_000_000, "next to nothing"),
        (b"%s", b"\n      {}", 600_000, "next to nothing"),
        (b'{"unknown":%s}', b"[0]", 1_500_000, "next to nothing"),
        (b'{"unknown":%s}', b"0", 21_000_000, "20,000,000 cells"),
        (b"%s", b'""', 21_000_000, "20,000,000 cells"),
    ],
)
def test_a_flood_in_a_series_is_refused_unparsed(form, item, count, named):
    content = form % flood(item, count)
    with within(3 * len(content)), pytest.raises(InputError, match=named):
        read(content)


@pytest.mark.parametrize("form", [b"%s", b'{"unknown":%s}'])
def test_a_repeated_number_takes_little_memory(form):
    content = form % flood(b"10", 200_000)
    with within(6 * len(content)), pytest.raises(InputError, match="no times and values"):
        read(content)


def test_the_densest_table_is_no_flood():
    times = range(1_768_176_000, 1_768_176_000 + 900 * 120_000, 900)
    frame = {"columns": ["x"], "index": list(times), "data": [[0]] * len(times)}
    assert len(read(json.dumps(frame, separators=",:").encode()).values) == len(times)


@pytest.mark.parametrize("stage", ["read_tables", "read_timeline"])
def test_running_out_of_memory_is_a_refusal(monkeypatch, stage):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(reader, stage, exhaust)
    with pytest.raises(InputError, match="host: there is too little memory"):
        read(json.dumps({"start": START, "step": "1h", "values": [1, 2]}).encode())
