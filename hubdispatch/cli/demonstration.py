"""The demo: a broker, the daemon and the simulated plant in one process, joined only by MQTT."""

import statistics
import time
from contextlib import closing
from pathlib import Path

from rich.console import Console
from rich.text import Text

from hubdispatch.adapters.field.mqtt.broker import LOOPBACK, embedded_broker
from hubdispatch.adapters.field.simulated_equipment import SimulatedStep, result_of
from hubdispatch.adapters.plant_file.mismatch import load_mismatch
from hubdispatch.bootstrap.daemon import DaemonService, DaemonSettings
from hubdispatch.bootstrap.simulation import build_simulation
from hubdispatch.cli.service import Service
from hubdispatch.cli.summary import share_text
from hubdispatch.models.plant import Plant
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, HOUR, format_time
from hubdispatch.runtime.plant_setup import ControlSettings
from hubdispatch.runtime.records import CycleRecord
from hubdispatch.simulator.baseline import backtest_rules
from hubdispatch.simulator.dynamics.mismatch import Mismatch
from hubdispatch.simulator.dynamics.plant import DynamicPlant
from hubdispatch.simulator.saving import saving_over_rules

PLANT_PATH = Path(__file__).parent.parent / "demo_plant" / "plant.yaml"
MISMATCH_PATH = PLANT_PATH.with_name("mismatch.yaml")
SPAN = 2 * DAY
SECONDS_A_STEP = 0.7  # slow enough to open the page, and to follow on a terminal
MOST_SECONDS = 38.0

_POWERS = {
    "pv": ("PV", "yellow"),
    "chp": ("CHP", "red"),
    "heat_pump": ("h.pump", "cyan"),
    "boiler": ("boiler", "magenta"),
    "grid": ("grid", "blue"),
}
_STORES = {"tank": "red", "battery": "green"}
_BAR = 8
_SHOWN_MOVE = 40  # kW


def demonstrate(service: Service, pace: float | None = None) -> None:
    """`pace` is the seconds that a simulated hour lasts."""
    console = Console(highlight=False, soft_wrap=True)
    most_seconds = MOST_SECONDS + (pace or 0.0) * SPAN / HOUR
    step_seconds = SECONDS_A_STEP * console.is_terminal if pace is None else pace
    steps: list[SimulatedStep] = []
    seconds: list[float] = []
    corrections: dict[int, CycleRecord] = {}  # the first of each step

    def note_cycle(record: CycleRecord, _sent: bool) -> None:
        if record.figures:
            seconds.append(record.figures.seconds)

    def note_correction(record: CycleRecord, _sent: bool) -> None:
        planned = record.situation.planned if record.situation else {}
        moves = (abs(record.setpoints[n].power - planned[n].power) for n in record.corrected)
        if max(moves, default=0.0) > _SHOWN_MOVE:
            corrections.setdefault(record.start, record)

    def play() -> None:
        began, start = time.monotonic(), plant.series["spot"].start
        for step in rig.lockstep(start, start + SPAN):
            if len(steps) % 24 == 0:
                console.print(_heading(step), style="bold")
            steps.append(step)
            console.print(_row(plant, step))
            if correction := corrections.pop(step.truth.start, None):
                console.print(_correction(correction), style="bold")
            time.sleep(max(began + step_seconds * len(steps) - time.monotonic(), 0.0))

    with embedded_broker() as broker:
        console.print(
            "[bold]An invented campus, on generated data.[/bold] Each hour the controller plans a "
            f"day ahead\nand sends setpoints to the simulated plant through {broker}.\n"
            "That plant is not the model: its load jumps, and its CHP is worn. Between the plans,\n"
            "corrections hold its import limit, and the tank's band.\n"
            "The spot price is in EUR/MWh. Heat demand and outputs (CHP: electric) are in kW."
        )
        control, http = ControlSettings(Options(time_limit=2.0)), (LOOPBACK, 0)
        daemon = DaemonService(
            DaemonSettings(
                PLANT_PATH, broker, control, lockstep=True, solver_process=False, http=http
            )
        )
        daemon.daemon.observers.append(note_cycle)
        daemon.daemon.correction_observers.append(note_correction)
        plant = daemon.plant_file.plant
        mismatch = load_mismatch(MISMATCH_PATH, plant)
        rig = build_simulation(daemon.plant_file, broker, simulated=DynamicPlant(plant, mismatch))
        with daemon.serving() as url, closing(rig):
            console.print(f"[bold]Watch it, and override a unit, at {url}[/bold]")
            service.start(daemon.run)
            service.start(play)
            service.wait(most_seconds)
        service.join(1.0)
    if service.stopped:
        console.print("\nStopped.")
    elif steps and seconds:
        _print_saving(console, plant, mismatch, steps, seconds)
        for alarm in daemon.daemon.view.status.alarm_details:
            if alarm.code == "wear":
                console.print(f"Learnt from the meters: {alarm.text}.", markup=False)
        console.print("For more time with the live page, run: hubdispatch demo --pace 10")
        console.print(f"Start your own plant from a copy of {PLANT_PATH}", markup=False)
    else:
        raise OSError(f"the demo took no step in {most_seconds:g} s; is loopback traffic blocked?")


def _heading(step: SimulatedStep) -> str:
    powers = "".join(f"{label:>7}" for label, _ in _POWERS.values())
    stores = "".join(f"  {name:<{_BAR}}" for name in _STORES)
    return f"\n{format_time(step.truth.start)[:10]} price   heat{powers}{stores}"


def _row(plant: Plant, step: SimulatedStep) -> Text:
    series, actions = step.truth.series, step.outcome.actions
    row = Text(f"{format_time(step.truth.start)[11:16]:>10}")
    row.append(f"{series['spot'][0] * 1000:6.0f}{series['heat_demand'][0]:7.0f}")
    for name, (_, colour) in _POWERS.items():
        power = round(actions[name].power)
        row.append(f"{power or '-':>7}", colour if power else "dim")
    for name, colour in _STORES.items():
        store = plant.components[name].store
        assert store is not None
        filled = round(_BAR * (actions[name].level or 0.0) / store.capacity)
        row.append("  " + "#" * filled, colour).append("." * (_BAR - filled), "dim")
    return row


def _correction(record: CycleRecord) -> str:
    situation = record.situation
    assert situation is not None
    moves = ", ".join(
        f"{name} {situation.planned[name].power + 0.0:.0f} to {record.setpoints[name].power:.0f}"
        for name in record.corrected
    )
    return f"{'':>12}{format_time(situation.time)[11:16]} corrected: {moves}"


def _print_saving(
    console: Console,
    plant: Plant,
    mismatch: Mismatch,
    steps: list[SimulatedStep],
    seconds: list[float],
) -> None:
    done = result_of(plant, steps)
    simulated = DynamicPlant(plant, mismatch)
    rules = backtest_rules(plant, done.start, done.times.stop, simulated=simulated)
    saving, currency = saving_over_rules(plant, done, rules), plant.currency
    console.print(
        f"\n{done.steps} hours, with a median cycle of {statistics.median(seconds) * 1000:.0f} ms\n"
        f"  cost on rules        {saving.rules_cost:7.0f} {currency}\n"
        f"  cost with hubdispatch{saving.cost:7.0f} {currency}\n"
        f"  more left in stores  {saving.stored_value:7.0f} {currency}\n"
        f"[bold green]  saving               {saving.amount:7.0f} {currency}"
        f"{share_text(saving.share)}[/]\n"
    )
