"""A broker, a daemon with its web server, and a simulated plant that the test steps."""

import threading
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

import httpx

from hubdispatch.adapters.field.mqtt.broker import embedded_broker
from hubdispatch.adapters.field.rig import Rig, rig_connection
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.web.server import serving
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.planner import Planner
from hubdispatch.models.solvers.options import Options
from hubdispatch.runtime.daemon import Daemon, daemon_connection
from hubdispatch.runtime.dispatcher import Dispatcher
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

    def step(self, count=1):
        """The last of the steps, once the web server has heard of its cycle."""
        done = [next(self.rig) for _ in range(count)][-1]
        wait_for(lambda: self.figures_time() == done.truth.start)
        return done

    def figures_time(self):
        axis = self.http.get("/page/figures").json().get("axis")
        return axis and axis["start"] + axis["now"] * axis["step"]


@contextmanager
def running_site(path, token=None, start=START, persistence=None):
    plant_file, observers = load_plant_file(path), []
    plant = plant_file.plant
    planner = Planner(plant, Options(time_limit=5))
    dispatcher = Dispatcher(plant_file, lambda: Controller(plant, planner), lockstep=True)
    state_dir = persistence and persistence.store.folder
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    with embedded_broker() as broker, ExitStack() as server:
        daemon = Daemon(
            dispatcher, daemon_connection(broker, plant), observers, persistence=persistence
        )
        url = server.enter_context(serving(daemon, observers, "127.0.0.1", 0, token, state_dir))
        threading.Thread(target=daemon.run, daemon=True).start()
        with (
            closing(daemon),
            closing(rig_connection(broker, plant)) as connection,
            httpx.Client(base_url=url, headers=headers, timeout=PATIENCE, trust_env=False) as http,
        ):
            yield Site(url, http, daemon, Rig(plant_file, connection).lockstep(start, None), server)
