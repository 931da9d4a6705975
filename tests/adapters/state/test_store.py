"""The state directory: what it keeps, for how long, and what it does when it is hurt."""

import math
import pickle
import shutil
import sqlite3
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from hubdispatch.adapters.host.clock import WallClock
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.state.codec import dumps, loads
from hubdispatch.adapters.state.entries import RecordedPlant
from hubdispatch.adapters.state.reader import Journal
from hubdispatch.adapters.state.store import Retention, Store
from hubdispatch.cli.main import main
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.planner import Planner
from hubdispatch.errors import InputError
from hubdispatch.models.snapshot import Command, Hold, Snapshot, State
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, HOUR, parse_time
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.persistence import StatePersistence
from hubdispatch.runtime.plant_setup import ControlSettings
from tests.runtime.bench import Bench, SoleAuthority, at
from tests.support import ROOT

FORMAT_1 = Path(__file__).parent / "stored" / "format-1"


@contextmanager
def running(plant_path, folder, retention=None, **options):
    store = Store(folder, retention)
    try:
        yield Bench(plant_path, store=store, **options)
    finally:
        store.flush(30)
        store.close()


def quarter(n):
    return f"{12 + n // 4}:{n % 4 * 15:02}:00"


def test_a_snapshot_comes_back_as_it_was():
    hold = Hold(Command(1 / 3, True, "cool", {"heat": -2.0}), 7)
    states = {"a": State(), "dtype": State(False, 0.0, False, 5, memory={"x": math.inf}, hold=hold)}
    snapshot = Snapshot(1, 2, 3, "UTC", {"s": np.array([0.1, 1e-300, -3])}, states, ("w",))
    back = loads(Snapshot, dumps(snapshot))
    assert (back.states, back.warnings) == (states, ("w",))
    assert back.series["s"].tolist() == [0.1, 1e-300, -3]


@pytest.mark.parametrize(
    "path", [*ROOT.glob("examples/*.yaml"), *ROOT.glob("tests/cases/*.yaml")], ids=lambda p: p.stem
)
def test_a_recorded_plant_is_rebuilt_without_its_file(path):
    plant = load_plant_file(path).plant
    recorded = RecordedPlant.of(path, Options(), "", plant.series)
    rebuilt = loads(RecordedPlant, dumps(recorded)).rebuild()
    assert rebuilt.model_dump(exclude={"series"}) == plant.model_dump(exclude={"series"})
    assert list(rebuilt.series) == list(plant.series)


def test_what_the_loader_forgives_is_recorded_as_it_was_meant(plant_path):
    text = plant_path.read_text().replace("name: test", "name: 010").replace("gas: {}", "gas: ")
    plant_path.write_text(text.replace("type: storage", "type: Storage"))
    assert RecordedPlant.of(plant_path, Options(), "").rebuild().name == "010"


def test_a_plant_with_presets_and_modes_restarts_and_replays(tmp_path):
    plant_file, options = load_plant_file(ROOT / "examples/trigeneration.yaml"), Options()
    plant = plant_file.plant
    planner = Planner(pickle.loads(pickle.dumps(plant)), options)  # as the worker gets it
    start = max(series.start for series in plant.series.values())
    for now in range(start, start + 2 * plant.step, plant.step):
        dispatcher = Dispatcher(
            plant_file, partial(Controller, plant, planner), WallClock(), ControlSettings()
        )
        persistence = StatePersistence(
            Store(tmp_path), RecordedPlant.of(plant_file.path, options, ""), SoleAuthority()
        )
        persistence.restore(dispatcher)
        carried, record = planner.warm_start(), dispatcher.cycle(now)
        dispatcher.image.supervisor.commanded(record.snapshot, record.decision.commands)
        persistence.save(dispatcher)
        persistence.record(dispatcher, record, True, carried, [])
        persistence.store.flush(30)
        persistence.store.close()
    assert any(state.memory for state in record.snapshot.states.values())
    assert main(["replay", str(tmp_path)]) == 0


def test_a_directory_in_format_1_still_opens(plant_path, tmp_path, capsys):
    """Never regenerate it: it stands for the directories on users' plants."""
    folder = shutil.copytree(FORMAT_1, tmp_path / "state")
    assert main(["replay", str(folder), "--gap", "0"]) == 0
    assert "cycles replayed: 2;" in capsys.readouterr().out
    with running(plant_path, folder, forecast=False) as bench:
        sent = bench.turn("12:30:00")
    assert sent["setpoint/heater"]["power"] == pytest.approx(20)
    assert sent["setpoint/boiler"]["power"] == pytest.approx(20)
    assert sent["setpoint/boiler"]["sequence"] == 3
    assert (bench.state("boiler").duration, bench.state("gas").peak) == (1800, 300)
    assert bench.state("tank").level == pytest.approx(75)


def test_a_newer_format_or_another_plants_state_is_refused(plant_path, tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "state")
    plant_path.write_text(plant_path.read_text().replace("name: test", "name: other"))
    with pytest.raises(InputError, match="state of the plant 'test'"), running(plant_path, folder):
        pass
    with closing(sqlite3.connect(folder / "state.sqlite")) as connection:
        connection.execute("PRAGMA user_version = 2")
    before = (folder / "state.sqlite").read_bytes()
    with pytest.raises(InputError, match=r"format 2.*upgrade"):
        Store(folder)
    assert (folder / "state.sqlite").read_bytes() == before


def test_a_damaged_journal_is_kept_and_its_history_saved(plant_path, tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "state")
    with closing(sqlite3.connect(folder / "journal.sqlite")) as connection:
        [(page,)] = connection.execute("SELECT rootpage FROM sqlite_master WHERE name = 'cycles'")
    with (folder / "journal.sqlite").open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xff" * 4096)
    with running(plant_path, folder) as bench:
        assert bench.turn("12:30:00")["setpoint/heater"]["power"] == pytest.approx(20)
        bench.store.flush(30)
        assert "journal.sqlite.damaged-1" in bench.store.alarms[0]
    assert len(list(Journal(folder).cycles())) == 1
    assert Journal(folder).history(0, 2**40, 900)["level/tank"].values.tolist() == [80, 77.5, 75]


def test_old_cycles_go_but_history_stays(plant_path, tmp_path):
    with running(plant_path, tmp_path / "state", Retention(seconds=HOUR)) as bench:
        for n in range(41):
            bench.post("telemetry/gas", time=at(quarter(n)), power=n)
            bench.turn(quarter(n))
    journal, noon = Journal(tmp_path / "state"), parse_time(at("12:00:00"))
    assert journal.span() == (noon + 9 * HOUR, noon + 10 * HOUR)
    history = journal.history(noon, noon + DAY, 900)
    assert history["forecast/demand"].sample(noon, 900, 41).tolist() == [50] * 41
    assert history["power/gas"].sample(noon, 900, 40).tolist() == list(range(1, 41))


def test_the_size_limit_holds_whatever_the_age(plant_path, tmp_path):
    with running(plant_path, tmp_path / "state", Retention(size=1)) as bench:
        for n in range(21):
            bench.turn(quarter(n))
    assert len(list(Journal(tmp_path / "state").cycles())) == 1


def test_a_clock_that_jumps_ahead_deletes_nothing(plant_path, tmp_path):
    with running(plant_path, tmp_path / "state", Retention(seconds=DAY)) as bench:
        for n in range(20):
            bench.turn(quarter(n))
        bench.turn("12:00:00", day=17)
        assert "the clock skipped" in bench.alarms()
    assert len(list(Journal(tmp_path / "state").cycles())) == 21
