"""The Prometheus metrics. Gauges are read from the daemon's view at each scrape."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from hubdispatch.adapters.web.savings import RunningSaving
from hubdispatch.runtime.daemon import Daemon
from hubdispatch.runtime.messages import AlarmDetail
from hubdispatch.runtime.records import CycleRecord

_MODES = ("waiting", "optimising", "fallback", "shadow", "paused", "standby")
_LEARNT = (
    ("learnt_efficiency_ratio", "As a factor on the plant file's", "efficiency"),
    ("learnt_capacity_ratio", "As a factor on the plant file's", "capacity"),
    ("learnt_loss_per_hour", "The share of its level that a store loses", "loss_per_hour"),
)
_BUCKETS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, float("inf"))


class Metrics(Collector):
    def __init__(
        self, daemon: Daemon, savings: RunningSaving, is_healthy: Callable[[], bool]
    ) -> None:
        self._daemon, self._savings, self._is_healthy = daemon, savings, is_healthy
        self._cycles = dict.fromkeys(("plan", "previous_plan", "rules", "none"), 0)
        self._durations = (dict.fromkeys(_BUCKETS, 0), 0.0)  # counts up to each bound; the sum
        self._sent = 0.0

    def count_correction(self, record: CycleRecord, _sent: bool) -> None:
        count = self._cycles.get("correction", 0) + (not record.is_repeat)
        self._cycles = self._cycles | {"correction": count}

    def count(self, record: CycleRecord, sent: bool) -> None:
        self._cycles[record.figures.source if record.figures else "none"] += 1
        if record.figures:
            (counts, total), seconds = self._durations, record.figures.seconds
            counts = {bound: count + (seconds <= bound) for bound, count in counts.items()}
            self._durations = counts, total + seconds
        # An ACL of version 0.1.0 lets setpoints out, but not come back.
        status = self._daemon.view.status
        codes = {alarm.code for alarm in status.alarm_details}
        is_blind = "acl_incomplete" in codes and "broker_lost" not in codes
        if sent or (is_blind and status.mode in ("optimising", "fallback")):
            self._sent = time.time()

    def text(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        view = self._daemon.view
        plant, status, cycle = view.plant, view.status, view.cycle

        def gauge(name: str, text: str, value: float | None) -> Metric:
            family = GaugeMetricFamily(f"hubdispatch_{name}", text, labels=["plant"])
            if value is not None:
                family.add_metric([plant.name], value)
            return family

        def gauges(name: str, text: str, label: str, values: Mapping[str, float | None]) -> Metric:
            family = GaugeMetricFamily(f"hubdispatch_{name}", text, labels=["plant", label])
            for key, value in values.items():
                if value is not None:
                    family.add_metric([plant.name, key], value)
            return family

        cycles = CounterMetricFamily(
            "hubdispatch_cycles", "Cycles, by what decided them", labels=["plant", "source"]
        )
        for source, count in self._cycles.items():
            cycles.add_metric([plant.name, source], count)
        durations = HistogramMetricFamily(
            "hubdispatch_cycle_seconds", "From snapshot to verified setpoints", labels=["plant"]
        )
        counts, total = self._durations
        buckets = [(str(bound).replace("inf", "+Inf"), count) for bound, count in counts.items()]
        durations.add_metric([plant.name], buckets, total)
        yield from (cycles, durations)

        cost, gap = (status.cycle.cost, status.cycle.gap) if status.cycle else (None, None)
        states = cycle.snapshot.states if cycle and cycle.snapshot else {}
        powers = {name: s.power for name, s in cycle.setpoints.items()} if cycle else {}
        modes = {mode: mode == status.mode for mode in _MODES}
        yield gauge("healthy", "1 while /healthz answers 200", self._is_healthy())
        yield gauges("mode", "1 for the present mode", "mode", modes)
        yield gauge("step_seconds", "The control step", plant.step)
        yield gauge("last_sent_timestamp_seconds", "When setpoints last went out", self._sent)
        yield gauge("alarms", "Alarms that stand now", len(status.alarms))
        yield _alarms(plant.name, status.alarm_details)
        yield gauge("overrides", "Components that are overridden", len(view.overrides))
        yield gauges("input_age_seconds", "Since an input was last heard", "input", status.ages)
        yield gauge("plan_cost", "Over the horizon, in the currency", cost)
        yield gauge("plan_gap_ratio", "The last plan's proven gap, which its check narrows", gap)
        live, shadow = self._savings.tallies.live, self._savings.tallies.shadow
        yield gauge("saving", "So far, over the rules", live.saving(by_twin=False).amount)
        if shadow.seconds:
            missed = shadow.saving(by_twin=True).amount
            yield gauge("shadow_saving", "What the plans would have saved in shadow mode", missed)
        yield gauges("setpoint_power", "In the plant's power unit", "component", powers)
        levels = {name: state.level for name, state in states.items()}
        yield gauges("storage_level", "In the plant's energy unit", "component", levels)
        out = {name for name, hold in view.overrides.items() if hold.is_outage}
        available = {name: state.available and name not in out for name, state in states.items()}
        yield gauges("component_available", "0 while out of service", "component", available)
        for name, text, field in _LEARNT if status.learnt else ():
            learnt = {component: getattr(each, field) for component, each in status.learnt.items()}
            yield gauges(name, text, "component", learnt)


def _alarms(plant: str, alarms: list[AlarmDetail]) -> Metric:
    labels = ["plant", "code", "severity", "component"]
    family = GaugeMetricFamily("hubdispatch_alarm", "Alarms that stand now, by kind", labels=labels)
    kinds = Counter((alarm.code, alarm.severity, alarm.component or "") for alarm in alarms)
    for kind, count in kinds.items():
        family.add_metric([plant, *kind], count)
    return family
