"""Play the plant over MQTT: follow setpoints on the true curves and publish telemetry."""

from __future__ import annotations

import argparse
import json
import logging
import math
from collections import deque
from typing import TYPE_CHECKING

from hubdispatch.cli.arguments import add_span_arguments, add_true_plant_arguments, optional_span
from hubdispatch.cli.broker import add_plant_and_broker, broker_address
from hubdispatch.cli.logs import add_log_argument, log_to_stderr
from hubdispatch.cli.service import Service
from hubdispatch.errors import InputError

if TYPE_CHECKING:
    from hubdispatch.adapters.field.simulated_equipment import SimulatedStep
    from hubdispatch.models.plant import Plant

log = logging.getLogger(__name__)

_MOST_STEPS_SUMMED = 50_000  # without --json, so that a run without an end stays within memory


def configure(parser: argparse.ArgumentParser) -> None:
    add_plant_and_broker(parser)
    pace = parser.add_mutually_exclusive_group()
    pace.add_argument(
        "--speed",
        type=float,
        metavar="N",
        help="run N times as fast as real time; needs `run --lockstep`",
    )
    pace.add_argument(
        "--lockstep",
        action="store_true",
        help="take each step as soon as its setpoints are in; needs `run --lockstep`",
    )
    first = "with --speed or --lockstep: the first step (default: where the data begins, or now)"
    add_span_arguments(parser, first, "when to stop, exclusive")
    parser.add_argument(
        "--json", action="store_true", help="on stopping, write what the plant did as JSON"
    )
    parser.add_argument(
        "--devices",
        "--modbus",
        action="store_true",
        help="also serve the plant file's Modbus and OPC UA devices, on loopback",
    )
    parser.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="KIND:COMPONENT[@AFTER][+LASTING]",
        help="inject a fault, like trip:chp@10min+1h; the kinds are trip, stuck, silent, stale, "
        "nan, zero, sign and unit",
    )
    add_true_plant_arguments(parser)
    add_log_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    service = Service()
    log_to_stderr(style=arguments.log_format)
    broker = broker_address(arguments)
    if arguments.speed is not None and not 0 < arguments.speed < math.inf:
        raise InputError(f"--speed: {arguments.speed:g} is no speed; write a number above 0")
    is_simulated = bool(arguments.speed or arguments.lockstep)
    if arguments.devices and is_simulated:
        raise InputError("--devices: devices have no clock; leave out --speed and --lockstep")
    if arguments.start is not None and not is_simulated:
        raise InputError("--from: real time starts now; add --lockstep or --speed, or leave it out")

    from hubdispatch.adapters.field.simulated_equipment import result_of
    from hubdispatch.adapters.plant_file.loader import load_plant_file
    from hubdispatch.bootstrap.simulation import build_simulation, simulated_span
    from hubdispatch.cli.inputs import true_plant
    from hubdispatch.simulator.faults import Fault

    plant_file = load_plant_file(arguments.plant)
    plant = plant_file.plant
    start, end = simulated_span(plant, not is_simulated, *optional_span(arguments, plant.timezone))
    if not is_simulated:
        _warn_of_past_data(plant, start)
    try:
        faults = [Fault.parse(text, plant) for text in arguments.fault]
    except ValueError as error:
        raise InputError(f"--fault: {error}") from None
    with true_plant(arguments, plant_file).opened_if_needed() as simulated:
        devices = arguments.devices
        rig = build_simulation(plant_file, broker, faults, devices=devices, simulated=simulated)
        if arguments.lockstep:
            steps = rig.lockstep(start, end)
        elif arguments.speed:
            steps = rig.accelerated(start, end, arguments.speed)
        else:
            steps = rig.real_time(end)
        kept: deque[SimulatedStep] = deque(maxlen=None if arguments.json else _MOST_STEPS_SUMMED)

        def work() -> None:
            for step in steps:
                _log_step(plant, step)
                kept.append(step)

        try:
            service.start(work)
            service.wait()
        finally:
            rig.close()
        service.join(5.0)
    if arguments.json:
        if not kept:
            log.error("stopped before the first step, so there is no result")
            return 1
        print(json.dumps(result_of(plant, list(kept)).to_json()))
    elif kept:
        from hubdispatch.cli import summary

        result = result_of(plant, list(kept))
        summary.print_plan(summary.plain_console(), plant, result, "what the simulated plant did")
    return 0


def _warn_of_past_data(plant: Plant, now: int) -> None:
    from hubdispatch.models.times import format_time

    for name in plant.series_in_use:
        series = plant.series[name]
        if not series.is_empty and series.end <= now:
            log.warning(
                "series %s ends at %s, and real time needs today's; to play that data, add "
                "--lockstep here and to `run`",
                name,
                format_time(series.end),
            )


def _log_step(plant: Plant, step: SimulatedStep) -> None:
    from hubdispatch.models.times import format_time

    powers = ", ".join(
        f"{name} {action.power + 0.0:.4g}" + ("" if name in step.commands else " (local)")
        for name, action in step.outcome.actions.items()
        if plant.components[name].takes_commands
    )
    log.info("step %s, in %s: %s", format_time(step.truth.start), plant.power_unit, powers)
