"""The manual's walk from a spreadsheet to shadow mode, with its own commands."""

import re
import shlex
import signal
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from hubdispatch.cli.main import main
from tests.support import ROOT
from tests.waiting import wait_for


def write_generated_year(folder):
    book, tariff = openpyxl.Workbook(), ["Zeit;Strompreis [ct/kWh]"]
    book.active.append(["Datum", "Uhrzeit", "Wärmebedarf [kW]", "Strombedarf [kW]"])
    for hour in range(8760):
        moment = datetime(2024, 12, 31, 23, tzinfo=UTC) + timedelta(hours=hour)
        local = moment.astimezone(ZoneInfo("Europe/Berlin"))
        busy = local.weekday() < 5 and 6 <= local.hour < 18
        heat = 40 + abs(hour - 4380) / 20 + 60 * busy
        book.active.append([local.date(), local.time(), heat, 40 + 70 * busy + hour % 7])
        tariff.append(f"{local:%d.%m.%Y %H:%M};{'31,5' if 6 <= local.hour < 22 else '19,8'}")
    book.save(folder / "demand.xlsx")
    (folder / "tariff.csv").write_text("\n".join(tariff))


@pytest.mark.slow
def test_the_walk_works_as_written(broker, launch, tmp_path, monkeypatch, capsys):
    (site := tmp_path / "site").mkdir()
    monkeypatch.chdir(site)
    write_generated_year(site)
    manual = (ROOT / "docs/own-data.md").read_text()
    manual = manual.replace("mqtt://localhost", broker.url).replace("--http 8080", "--http 0")
    init, check, backtest, run, status = map(
        shlex.split, re.findall(r"^hubdispatch (.*)", manual, re.MULTILINE)
    )
    assert (main(init), main(check), main(backtest)) == (0, 0, 0)
    assert capsys.readouterr().out.splitlines()[-1].startswith("saving")
    daemon = launch(*run)
    wait_for(lambda: "not sent" in daemon.stderr)
    assert main(status) == 0
    assert "site: shadow" in capsys.readouterr().out
    assert daemon.exit_status(signal.SIGTERM) == 0
