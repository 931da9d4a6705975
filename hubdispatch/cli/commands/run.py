"""Control a plant: plan every step and publish setpoints over MQTT."""

import argparse
import logging
import math
from pathlib import Path

from hubdispatch.cli.arguments import add_solver_arguments, add_steering_argument, solver_options
from hubdispatch.cli.broker import add_plant_and_broker, broker_address
from hubdispatch.cli.etcd import add_etcd_arguments, etcd_cluster
from hubdispatch.cli.logs import add_log_argument, log_to_stderr
from hubdispatch.cli.service import Service
from hubdispatch.cli.web import add_web_arguments, web_settings
from hubdispatch.errors import InputError

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_plant_and_broker(parser)
    parser.add_argument(
        "--forecast",
        choices=["given", "builtin"],
        default="given",
        help="what to plan on: only the series of files, feeds and messages (default), or also "
        "built-in forecasts where those end",
    )
    add_solver_arguments(parser)
    parser.add_argument(
        "--check-time",
        metavar="SECONDS",
        type=float,
        default=60.0,
        help="the most time to bound and improve a plan after its setpoints are out; 0 for no "
        "checks (default: 60)",
    )
    add_steering_argument(parser)
    parser.add_argument("--shadow", action="store_true", help="plan, but command nothing")
    parser.add_argument(
        "--lockstep",
        action="store_true",
        help="follow the clock of `simulate --lockstep` or `--speed`; never on a real plant",
    )
    parser.add_argument(
        "--state-dir", metavar="DIR", type=Path, help="where to keep the state and the journal"
    )
    parser.add_argument(
        "--keep", metavar="DURATION", default="30d", help="how long cycles are kept (default: 30d)"
    )
    parser.add_argument(
        "--keep-mb",
        metavar="N",
        type=int,
        default=1000,
        help="the journal's size at which older cycles go early (default: 1000)",
    )
    add_etcd_arguments(parser)
    add_web_arguments(parser)
    parser.add_argument(
        "--home-assistant",
        metavar="PREFIX",
        nargs="?",
        const="homeassistant",
        help="announce sensors by MQTT discovery (default prefix: homeassistant)",
    )
    add_log_argument(parser)


def run(arguments: argparse.Namespace) -> None:
    service = Service()
    service.handle_hangup()
    log_to_stderr(style=arguments.log_format)
    broker, options = broker_address(arguments), solver_options(arguments)

    from hubdispatch.adapters.state.store import Retention
    from hubdispatch.bootstrap.daemon import DaemonService, DaemonSettings
    from hubdispatch.models.times import parse_duration
    from hubdispatch.runtime.plant_setup import ControlSettings

    try:
        retention = Retention(parse_duration(arguments.keep), arguments.keep_mb * 1_000_000)
    except ValueError as error:
        raise InputError(f"--keep: {error}") from None
    if arguments.keep_mb < 1:
        raise InputError(f"--keep-mb: {arguments.keep_mb} is no size; write 1 or more")
    if not 0 <= (seconds := arguments.check_time) < math.inf:
        raise InputError(f"--check-time: {seconds:g} is no number of seconds; write 0 or more")
    builtin, (http, token) = arguments.forecast == "builtin", web_settings(arguments)
    settings = DaemonSettings(
        arguments.plant,
        broker,
        ControlSettings(options, builtin, arguments.steering, shadow=arguments.shadow),
        lockstep=arguments.lockstep,
        check_seconds=arguments.check_time,
        state_dir=arguments.state_dir,
        retention=retention,
        http=http,
        token=token,
        home_assistant=arguments.home_assistant,
        etcd=etcd_cluster(arguments),
    )
    daemon = DaemonService(settings)
    if arguments.state_dir is None and not arguments.lockstep:
        log.info("without --state-dir, nothing survives a restart")

    def poll() -> None:
        daemon.poll()
        if service.hung_up:
            service.hung_up = False
            service.hung_up |= not daemon.reload()

    with daemon.serving():
        service.start(daemon.run)
        service.wait(meanwhile=poll)
    log.info("stopped")
    service.finish()
