"""A broker, a daemon with its web server, and a simulated plant that the test steps."""

import threading
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

import httpx

from hubdispatch.adapters.field.mqtt.broker import embedded_broker
from hubdispatch.adapters.web.server import serving
from hubdispatch.bootstrap.daemon import DaemonService, DaemonSettings
from hubdispatch.bootstrap.simulation import build_simulation
from hubdispatch.models.solvers.options import Options
from hubdispatch.runtime.daemon import Daemon
from hubdispatch.runtime.plant_setup import ControlSettings
from tests.support import START
from tests.waiting import PATIENCE, wait_for

TOKEN = "a-token-for-the-tests"
PLANT = """
version: 1
name: workshop
step: 1h
horizon: 6h
timezone: Europe/Berlin
series:
  demand: {start: 2026-01-12T00:00:00Z, values: [DEMAND]}
  price: {start: 2026-01-12T00:00:00Z, values: [PRICE]}
nodes: {heat: {carrier: heat}, power: {carrier: electricity}}
components:
  radiators: {type: load, node: heat, demand: demand}
  grid: {type: grid, node: power, buy_price: price}
  heat_pump: {type: converter, inputs: {power: [5, 10, 20]}, outputs: {heat: [18, 40, 60]}}
  heater: {type: converter, inputs: {power: [0, 100]}, outputs: {heat: [0, 98]}}
  tank: {type: storage, node: heat, capacity: 120, max_charge: 40, max_discharge: 40,
         initial: {level: 20}}
""".replace("DEMAND", ", ".join(["25, 30, 45, 50, 40, 30"] * 8)).replace(
    "PRICE", ", ".join(["0.1, 0.12, 0.4, 0.45, 0.3, 0.15"] * 8)
)

HEATER = """<img src=x onerror="window.hacked=1">'"""
TANK = '=cmd()|"a\\b" <!--<script>'
HOSTILE_PLANT = (
    PLANT.replace("heater:", "'" + HEATER.replace("'", "''") + "':")
    .replace("tank:", f"'{TANK}':")
    .replace("name: workshop", "name: '<u>&amp;'\ncurrency: '</script></title><u>'")
    .replace("carrier: heat", "carrier: '</script><u>__proto__'")
)


@dataclass
class Site:
    url: str
    http: httpx.Client
    daemon: Daemon
    rig: object
    server: ExitStack  # closing it stops the web server alone
    equipment: object

    def step(self, count=1):
        """The last of the steps, once the web server has heard of its cycle."""
        done = [next(self.rig) for _ in range(count)][-1]
        wait_for(lambda: self.figures_time() == done.truth.start)
        return done

    def figures_time(self):
        axis = self.http.get("/page/figures").json().get("axis")
        return axis and axis["start"] + axis["now"] * axis["step"]


@contextmanager
def running_site(path, token=None, start=START, state_dir=None, faults=(), shadow=False):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    control = ControlSettings(Options(time_limit=5), shadow=shadow)
    with embedded_broker() as broker, ExitStack() as server:
        settings = DaemonSettings(
            path, broker, control, lockstep=True, solver_process=False, state_dir=state_dir
        )
        service = DaemonService(settings)
        url = server.enter_context(serving(service.daemon, "127.0.0.1", 0, token, state_dir))
        with (
            service.serving(),
            closing(build_simulation(service.plant_file, broker, faults)) as rig,
            httpx.Client(base_url=url, headers=headers, timeout=PATIENCE, trust_env=False) as http,
        ):
            threading.Thread(target=service.run, daemon=True).start()
            yield Site(url, http, service.daemon, rig.lockstep(start, None), server, rig)
