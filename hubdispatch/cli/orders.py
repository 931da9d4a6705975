"""The client of the commands that talk to a running daemon. It loads little, so they are quick."""

import argparse
import logging

from hubdispatch.adapters.field.mqtt.daemon_client import DaemonClient
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.cli.broker import broker_address
from hubdispatch.cli.logs import log_to_stderr
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import format_local
from hubdispatch.runtime.messages import Booking


def daemon_client(arguments: argparse.Namespace) -> DaemonClient:
    log_to_stderr(logging.ERROR)
    return DaemonClient(broker_address(arguments), load_plant_file(arguments.plant).plant)


def booking_line(booking: Booking, plant: Plant) -> str:
    name = booking.component if booking.component.isprintable() else ascii(booking.component)
    what = f"at {booking.power:g} {plant.power_unit}" if booking.available else "out of service"
    start, until = (format_local(t, plant.timezone) for t in (booking.start, booking.until))
    return f"booked: {name} {what} from {start} until {until}"
