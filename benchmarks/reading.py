"""Time and memory of reading a file, and one ten times its size. The data is generated."""

import io
import json
import tempfile
import time
import tracemalloc
import zipfile
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from statistics import median
from zoneinfo import ZoneInfo

import openpyxl

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.errors import InputError
from hubdispatch.models.times import parse_time

_REPEATS = 3
_PLANT = """\
version: 1
name: reading
timezone: Europe/Berlin
step: 15min
horizon: 1h
series: {{heat: {series}}}
nodes: {{heat: {{}}}}
components:
  grid: {{type: grid, node: heat, buy_price: heat}}
"""


def _rows(count: int) -> list[tuple[datetime, float]]:
    start, zone = parse_time("2020-01-01"), ZoneInfo("Europe/Berlin")
    moments = (datetime.fromtimestamp(start + 900 * i, zone) for i in range(count))
    return [(m.replace(tzinfo=None), 1000 + i * 37 % 991 / 4) for i, m in enumerate(moments)]


def _iso_csv(count: int) -> bytes:
    return ("time,heat\n" + "".join(f"{t},{v}\n" for t, v in _rows(count))).encode()


def _german_csv(count: int) -> bytes:
    rows = (f"{t:%d.%m.%Y %H:%M};{str(v).replace('.', ',')}\r\n" for t, v in _rows(count))
    return ("Zeit;Wärme\r\n" + "".join(rows)).encode("cp1252")


def _json(count: int) -> bytes:
    return json.dumps([{"time": str(t), "heat": v} for t, v in _rows(count)]).encode()


def _xlsx(count: int) -> bytes:
    book, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet()
    for row in [("time", "heat"), *_rows(count)]:
        sheet.append(row)
    book.save(content)
    return content.getvalue()


def _with_data(make: Callable[[int], bytes]) -> Callable[[Path, int], None]:
    def write(plant: Path, count: int) -> None:
        plant.with_suffix("").write_bytes(make(count))
        plant.write_text(_PLANT.format(series=f"{{file: {plant.stem}}}"))

    return write


def _large_plant(plant: Path, count: int) -> None:
    loads = (f"  load_{i}: {{type: load, node: heat, demand: {i}}}\n" for i in range(count))
    plant.write_text(_PLANT.format(series="{}") + "".join(loads))


def _zip_bomb(megabytes: int) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(megabytes << 20))
    return content.getvalue()


def _huge_file(plant: Path, megabytes: int) -> None:
    _with_data(_iso_csv)(plant, 1)
    with plant.with_suffix("").open("r+b") as file:
        file.truncate(megabytes << 20)


_SIZES = {
    "CSV, ISO stamps": (_with_data(_iso_csv), 10_000),
    "CSV, German": (_with_data(_german_csv), 10_000),
    "JSON": (_with_data(_json), 10_000),
    "XLSX": (_with_data(_xlsx), 3_500),
    "plant file": (_large_plant, 1_000),
}
_REFUSALS = {
    "1 GB file": (_huge_file, 1024),
    "XLSX that unpacks to 100 MB": (_with_data(_zip_bomb), 100),
    "JSON a million levels deep": (_with_data(lambda depth: b"[" * depth), 1_000_000),
    "YAML a million levels deep": (lambda plant, depth: plant.write_text("[" * depth), 1_000_000),
}


def _cpu_seconds(plant: Path, loads: int) -> float:
    began = time.process_time()
    for _ in range(loads):
        load_plant_file(plant)
    return (time.process_time() - began) / loads


def _peak_megabytes(plant: Path) -> float:
    tracemalloc.start()
    try:
        load_plant_file(plant)
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def _compared(small: Path, large: Path) -> dict[str, float]:
    """Ten small loads take turns with one large, so that both meet the same noise."""
    turns = [(_cpu_seconds(small, 10), _cpu_seconds(large, 1)) for _ in range(_REPEATS)]
    megabytes = _peak_megabytes(large)
    return {
        "seconds": median(long for _, long in turns),
        "megabytes": megabytes,
        "time_ratio": median(long / short for short, long in turns),
        "memory_ratio": megabytes / _peak_megabytes(small),
    }


def _seconds_to_refuse(plant: Path) -> float:
    began = time.process_time()
    with suppress(InputError):
        load_plant_file(plant)
        raise AssertionError("the file was not refused")
    return time.process_time() - began


def run() -> dict[str, dict[str, float]]:
    figures: dict[str, dict[str, float]] = {}
    with tempfile.TemporaryDirectory() as folder:
        small, plant = Path(folder, "small.yaml"), Path(folder, "large.yaml")
        print(f"{'':18}{'rows':>8}{'seconds':>9}{'MB':>9}{'time ×':>9}{'memory ×':>9}")
        for name, (write, count) in _SIZES.items():
            write(small, count)
            write(plant, 10 * count)
            found = _compared(small, plant)
            figures[name] = {"rows": 10 * count, **found}
            print(f"{name:18}{10 * count:8}", *(f"{figure:8.2f}" for figure in found.values()))
        for name, (write, size) in _REFUSALS.items():
            write(plant, size)
            figures[name] = {"seconds": _seconds_to_refuse(plant)}
            print(f"{name}: refused in {figures[name]['seconds']:.3f} s")
    return figures


if __name__ == "__main__":
    run()
