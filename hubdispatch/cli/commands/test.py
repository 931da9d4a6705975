"""Run scenarios of timed events and faults, and judge the limits that must hold.

Exits with 0 if all limits hold, 1 if one fails or a run breaks off, and 2 on bad input.
"""

from __future__ import annotations

import argparse
import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from hubdispatch.cli import arguments as flags
from hubdispatch.cli.broker import add_broker_arguments, broker_address
from hubdispatch.cli.logs import log_to_stderr
from hubdispatch.errors import InputError

if TYPE_CHECKING:
    from hubdispatch.adapters.plant_file.loader import PlantFile
    from hubdispatch.bootstrap.scenarios import InProcess, ThroughBroker
    from hubdispatch.cli.verdicts import JUnitFile


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_plant_argument(parser)
    parser.add_argument(
        "files", metavar="SCENARIO", nargs="+", type=Path, help="a scenario file (YAML)"
    )
    flags.add_json_argument(parser)
    parser.add_argument(
        "--junit",
        metavar="FILE",
        type=Path,
        help="also write JUnit XML, with a case for each limit",
    )
    _add_local_arguments(parser)
    add_broker_arguments(parser, required=False)
    parser.add_argument(
        "--lockstep",
        action="store_true",
        help="with --broker: follow the ticks of the rig's clock, instead of real time",
    )


def _add_local_arguments(parser: argparse.ArgumentParser) -> None:
    """Those that describe a run in this process."""
    flags.add_true_plant_arguments(parser)
    flags.add_forecast_argument(parser)
    flags.add_solver_arguments(parser)
    flags.add_steering_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    from hubdispatch.cli.verdicts import JUnitFile

    junit = JUnitFile(arguments.junit)
    junit.write_error("the run did not finish")  # stands if it is killed
    try:
        with _signals_as_interrupt():
            return _test(arguments, junit)
    except (InputError, OSError) as error:  # the latter if an FMU does not even start
        junit.write_error(str(error))
        raise


def _test(arguments: argparse.Namespace, junit: JUnitFile) -> int:
    from hubdispatch.bootstrap.scenarios import unjudged, verdict_on
    from hubdispatch.cli import inputs, summary, verdicts
    from hubdispatch.simulator.scenarios.verdict import worst

    loaded = inputs.loaded_plant(arguments)
    way = _way(arguments, loaded)
    files, console = way.load(arguments.files), summary.plain_console()
    results = [unjudged(file, "the run did not finish") for file in files]
    for i, file in enumerate(files):
        junit.write(results)
        with summary.progress_bar(verdicts.as_label(file.name)) as progress:
            results[i] = verdict_on(file, way, loaded.plant, progress)
        if not arguments.json:
            verdicts.print_verdict(console, loaded.plant, results[i])
    junit.write(results)
    outcome = worst([each.verdict for each in results])
    if arguments.json:
        summary.print_json({"verdict": outcome, "scenarios": [each.to_json() for each in results]})
    else:
        verdicts.print_total(console, results)
    return 0 if outcome == "passed" else 1


def _way(arguments: argparse.Namespace, loaded: PlantFile) -> InProcess | ThroughBroker:
    from hubdispatch.adapters.field.mqtt.daemon_client import DaemonClient
    from hubdispatch.bootstrap.scenarios import InProcess, ThroughBroker
    from hubdispatch.cli import inputs, output
    from hubdispatch.runtime.plant_setup import ControlSettings

    if arguments.broker is None:
        for key in ("lockstep", "password_file", "ca_file", "cert_file", "key_file"):
            if getattr(arguments, key):
                raise InputError(f"{_flag(key)}: it is for a running daemon; add --broker URL")
        options, builtin = flags.solver_options(arguments), arguments.forecast == "builtin"
        settings = ControlSettings(options, builtin, arguments.steering, blind=builtin)
        return InProcess(inputs.true_plant(arguments, loaded), settings)
    _add_local_arguments(local := argparse.ArgumentParser())
    for key, default in vars(local.parse_args([])).items():
        if getattr(arguments, key) != default:
            command = "simulate" if key in ("fmu", "mismatch") else "run"
            raise InputError(
                f"{_flag(key)}: with --broker, the daemon and the rig run by themselves; "
                f"give this flag to `hubdispatch {command}`"
            )
    log_to_stderr(logging.ERROR)
    client = DaemonClient(broker_address(arguments), loaded.plant)
    return ThroughBroker(loaded, client, arguments.lockstep, output.note)


def _flag(key: str) -> str:
    return "--no-steering" if key == "steering" else f"--{key.replace('_', '-')}"


@contextmanager
def _signals_as_interrupt() -> Iterator[None]:
    """Orders have to be undone also if a CI job is cancelled, or a terminal is closed."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
