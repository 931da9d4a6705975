"""The operator's orders, the forecasts and the meter's readings, with a note of each."""

import random
import time
from datetime import UTC, datetime

import httpx

from benchmarks.takeovers.member import Member
from benchmarks.takeovers.plant import STEP
from benchmarks.takeovers.record import Input
from benchmarks.takeovers.site import Site
from tests.waiting import PATIENCE, wait_for


def stamp(instant: float) -> str:
    return datetime.fromtimestamp(int(instant), UTC).isoformat()


class Operator:
    """Nothing that it sends is retained."""

    def __init__(self, site: Site, seed: int) -> None:
        self._site, self._random = site, random.Random(seed)
        self._http = httpx.Client(trust_env=False, timeout=PATIENCE)
        self.inputs: list[Input] = []  # an order's id is its index
        self.refusals: list[str] = []
        self.mode, self._peak = "live", 100

    def send_prices(self, seconds: int) -> None:
        prices = [self._random.choice((0, 40)) for _ in range(seconds // (2 * STEP))]
        start = stamp(time.time() // STEP * STEP - STEP)
        forecast = {"start": start, "step": f"{2 * STEP}s", "values": prices}
        self._site.publish("forecast/price", forecast)

    def send_demand(self) -> None:
        demand, now = self._random.randint(400, 600), time.time()
        self.inputs.append(Input("steam", demand, now, now))
        forecast = {"start": stamp(now - 60), "step": "1h", "values": [demand]}
        self._site.publish("forecast/demand", forecast)

    def raise_peak(self) -> None:
        now = time.time()
        if any(each.subject == "grid" and now - each.sent < 2 * STEP for each in self.inputs):
            return  # two readings in a step would count by their mean
        self._peak += 1
        self.inputs.append(Input("grid", self._peak, now, now + STEP))  # once its step is over
        self._site.publish("telemetry/grid", {"time": stamp(now), "power": self._peak})

    def set_mode(self, mode: str, *, wait: bool = True) -> None:
        self.mode = mode
        self._order("control", {"mode": mode}, Input("mode", mode, time.time()), wait)

    def override(self, over_http: Member | None = None, *, wait: bool = True) -> None:
        """Gives or clears one."""
        power = self._random.randint(1, 1000) if self._random.random() < 0.75 else 0
        order = {"power": power, "duration": "1h"} if power else {"clear": True}
        given = Input("boiler", power, time.time())
        if over_http is None:
            self._order("override/boiler", order, given, wait)
            return
        self.inputs.append(given)
        url = f"http://127.0.0.1:{over_http.http_port}/api/overrides/boiler"
        answer = self._http.put(url, json=order) if power else self._http.delete(url)
        if answer.status_code == 200:
            given.binding, given.confirmed_by = time.time(), over_http.name
        else:
            self.refusals.append(answer.text)

    def act(self, commander: Member | None) -> None:
        """Does one thing. Without a `commander` to ask, it awaits no answer."""
        draw, wait = self._random.random(), commander is not None
        if self.mode == "paused" and draw < 0.4:
            self.set_mode("live", wait=wait)
        elif draw < 0.1:
            self.set_mode("paused", wait=wait)
        elif draw < 0.7:
            self.override(self._random.choice((commander, None)), wait=wait)
        elif draw < 0.85:
            self.send_demand()
        else:
            self.raise_peak()

    def _order(self, topic: str, order: dict, given: Input, wait: bool) -> None:
        self._site.publish(topic, order | {"id": str(len(self.inputs))})
        self.inputs.append(given)
        if wait:
            wait_for(lambda: self.note_replies() or given.binding)

    def note_replies(self) -> None:
        for act in (act for member in self._site.members for act in member.published.acts()):
            if act.place == "reply" and not (given := self.inputs[int(act.value["id"])]).binding:
                if refusal := act.value.get("refused"):
                    raise AssertionError(f"an order was refused: {refusal}")
                given.binding, given.confirmed_by = act.time, act.daemon
