"""Yearly rules in the daemon."""

import json
import signal

import pytest

from hubdispatch.adapters.host.clock import WallClock
from hubdispatch.adapters.host.jobs import BackgroundJobs
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.state.codec import dumps, loads
from hubdispatch.adapters.state.reader import Journal
from hubdispatch.cli.main import main
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.controller.planner import Planner
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, HOUR
from hubdispatch.runtime.dispatch_status import status_of
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.plant_setup import ControlSettings
from hubdispatch.runtime.saved_state import SavedState
from tests.studies.annual.sites import END, ENGINE
from tests.waiting import forecast, wait_for

RULES = """
rules:
  service: {type: running_hours, unit: boiler, at_most: 100, initial: {hours: 100}}
  wear: {type: running_hours, unit: heater, at_most: 8784}
"""
STEP = 6 * HOUR


def test_it_steers_aside_and_keeps_figures_and_course_when_renewal_fails_after_a_restart(
    broker, connect, launch, plant_path, tmp_path
):
    def wear(status):
        return status["annual"][1]["figure"] if status["annual"] else 0

    live = plant_path.read_text() + RULES
    plant_path.write_text(live.replace("{scale: 1000}", "{start: 2020-01-01, values: [50]}"))
    peer, command = connect(broker), ("run", plant_path, "--broker", broker.url)
    peer.publish("forecast/demand", forecast() | {"values": [50] * 1000}, retain=True)
    daemon = launch(*command, "--state-dir", tmp_path / "state")
    assert not peer.expect("setpoint/boiler")["running"]  # though the year is not planned yet
    wait_for(lambda: "setpoints" in daemon.stderr.partition("the year is planned")[2])
    counted = wear(peer.expect("status", wear))
    assert daemon.exit_status(signal.SIGTERM) == 0

    plant_path.write_text(live.replace("{scale: 1000}", "{}"))
    peer = connect(broker)
    daemon = launch(*command, "--state-dir", tmp_path / "state")
    peer.expect_alarm("the last steering holds", "demand has no year to expect")
    assert wear(peer.heard("status")[-1]) >= counted
    assert not any(setpoint["running"] for setpoint in peer.heard("setpoint/boiler"))
    assert daemon.exit_status(signal.SIGTERM) == 0
    assert main(["replay", str(tmp_path / "state")]) == 0


@pytest.fixture
def engine_path(tmp_path):
    series = f"series: {{heat: {{start: 2025-12-28, values: {[10] * 8 + [125] * 20}}}}}\n"
    rule = "{type: overall_efficiency, units: chp, power: power, at_least: 0.75}"
    (tmp_path / "engine.yaml").write_text(f"{ENGINE}{series}rules:\n  overall: {rule}\n")
    return tmp_path / "engine.yaml"


@pytest.mark.slow
def test_lockstep_steers_as_the_backtest_does(broker, launch, capsys, engine_path, tmp_path):
    span = ["--from", "2025-12-28", "--to", "2026-01-02", "--json"]
    assert main(["backtest", str(engine_path), *span]) == 0
    expected = json.loads(capsys.readouterr().out)
    assert len(set(expected["components"]["chp"]["running"])) == 2
    common = engine_path, "--broker", broker.url, "--lockstep"
    launch("run", *common, "--state-dir", tmp_path / "state")
    simulator = launch("simulate", *common, *span)
    assert simulator.exit_status() == 0
    assert json.loads(simulator.stdout)["cost"] == pytest.approx(expected["cost"])
    wait_for(lambda: len(list(Journal(tmp_path / "state").cycles())) == 20)
    assert main(["replay", str(tmp_path / "state")]) == 0


class Counting:
    """A dispatcher that only counts, and a plant that follows unless readings say otherwise."""

    def __init__(self, path, before=None, jobs=None):
        file = load_plant_file(path)
        controller = Controller(file.plant, Planner(file.plant, Options()))
        self.dispatcher = Dispatcher(
            file, lambda: controller, WallClock(), ControlSettings(steering=bool(jobs)), jobs
        )
        if before:
            self.dispatcher.resume(loads(SavedState, dumps(before.dispatcher.memory())))

    def step(self, now, **powers):
        for name, power in powers.items():
            reading = Reading(now, power=power)
            assert not self.dispatcher.image.supervisor.observe(name, reading, now)
        record = self.dispatcher.cycle(now)
        if record.decision:
            self.dispatcher.commanded(record.snapshot, record.decision.commands)
        self.status = status_of(self.dispatcher, now, [])
        return self.status.annual[0].figure


def test_meters_overrule_setpoints_and_a_restart_loses_no_step(engine_path):
    first, start = Counting(engine_path), END - 4 * DAY
    assert first.step(start) is None
    assert first.step(start + STEP) == pytest.approx(110 / 250)
    figure = Counting(engine_path, first).step(start + 2 * STEP, chp=80, homes=-60)
    assert figure == pytest.approx((110 + 140) / (250 + 200))


def test_the_year_begins_afresh_but_a_clock_that_jumps_loses_nothing(engine_path):
    plant = Counting(engine_path)
    plant.step(END - STEP)
    assert plant.step(END) is None and plant.status.annual[0].year == 2026
    assert plant.step(END - STEP) == pytest.approx(0.9) and plant.status.annual[0].year == 2025


def test_new_initial_figures_correct_the_count_after_a_gap(engine_path):
    text = engine_path.read_text()
    engine_path.write_text(text.replace("0.75", "0.75, initial: {fuel: 0}"))
    plant, start = Counting(engine_path), END - 4 * DAY
    plant.step(start)
    plant.step(start + 2 * DAY)
    assert any("lack 42 h" in alarm for alarm in plant.status.alarms)
    initial = "0.75, initial: {fuel: 1000, power: 400, heat: 400}"
    engine_path.write_text(text.replace("0.75", initial))
    plant = Counting(engine_path, plant)
    assert plant.step(start + 2 * DAY) == pytest.approx(0.8)
    assert not any("lack" in alarm for alarm in plant.status.alarms)
    later = Counting(engine_path, plant).step(start + 2 * DAY + STEP)
    assert later == pytest.approx((800 + 6 * 225) / (1000 + 6 * 250))


def test_corrected_emissions_also_reach_the_cap_that_an_unsteered_cycle_keeps(engine_path):
    text = engine_path.read_text().replace("buy_price: 0.04", "buy_price: 0.04, co2: 0.2")
    text = text[: text.index("rules:")] + "carbon: {cap: 9000, per: year, initial: {emitted: %d}}"
    engine_path.write_text(text % 9000)
    plant, start = Counting(engine_path), END - 4 * DAY
    plant.step(start)
    assert any("above its cap" in alarm for alarm in plant.status.alarms)
    engine_path.write_text(text % 1000)
    plant = Counting(engine_path, plant)
    assert plant.step(start + STEP) == 1000
    assert not any("above its cap" in alarm for alarm in plant.status.alarms)


def test_a_start_within_the_year_asks_for_its_figures_and_zeros_will_do(engine_path):
    plant, start = Counting(engine_path), END - 4 * DAY
    plant.step(start)
    assert any("overall lack 8664 h" in alarm for alarm in plant.status.alarms)
    engine_path.write_text(engine_path.read_text().replace("0.75", "0.75, initial: {fuel: 0}"))
    plant = Counting(engine_path, plant)
    plant.step(start + STEP)
    assert not any("lack" in alarm for alarm in plant.status.alarms)
    plant.step(END + 2 * DAY)
    assert any("lack 48 h" in alarm for alarm in plant.status.alarms)


def test_a_name_that_passes_to_another_unit_does_not_take_the_hours_along(engine_path):
    text = engine_path.read_text().split("rules:")[0]
    rule = "rules: {service: {type: running_hours, unit: chp, at_most: 100}}"
    engine_path.write_text(text + rule)
    plant, start = Counting(engine_path), END - 4 * DAY
    plant.step(start)
    assert plant.step(start + STEP) == 6
    engine_path.write_text(text + rule.replace("chp", "boiler"))
    assert Counting(engine_path, plant).step(start + STEP) == 0


def test_a_step_that_cannot_be_counted_costs_no_setpoint(engine_path, monkeypatch):
    plant, start = Counting(engine_path), END - 4 * DAY
    plant.step(start)
    monkeypatch.setattr("hubdispatch.runtime.annual_accounting.metered_step", lambda *_: 1 / 0)
    assert plant.step(start + STEP) is None
    assert plant.dispatcher.last.setpoints and plant.status.mode == "optimising"


def test_a_renewal_that_raises_costs_no_setpoint(engine_path, monkeypatch):
    monkeypatch.setattr("hubdispatch.adapters.host.jobs.call_in_process", lambda *_: 1 / 0)
    plant, start = Counting(engine_path, jobs=BackgroundJobs(blocking=True)), END - 4 * DAY
    plant.step(start)
    plant.dispatcher.start_background_jobs(start)
    plant.step(start + STEP)
    assert plant.dispatcher.last.setpoints
    assert any("year could not be planned" in alarm for alarm in plant.status.alarms)
