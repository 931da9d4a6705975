"""An alarm, and the codes by which programs know it. A code keeps its name and meaning."""

from dataclasses import dataclass
from typing import Literal

Severity = Literal["info", "warning", "critical"]

SEVERITIES: dict[str, Severity] = {
    # Equipment is not commanded as it should be.
    "broker_denies": "critical",
    "broker_lost": "critical",
    "device_unreachable": "critical",
    "etcd_lost": "critical",
    "foreign_setpoints": "critical",
    "no_setpoints": "critical",
    "orders_unknown": "critical",
    "setpoints_unconfirmed": "critical",
    "setpoints_withheld": "critical",
    "withdrawal_unconfirmed": "critical",
    # Control goes on, but somebody should look.
    "acl_incomplete": "warning",
    "bid_failed": "warning",
    "clock_stepped": "warning",
    "correction_failed": "warning",
    "device_slow": "warning",
    "fallback": "warning",
    "feed_failed": "warning",
    "forecast_biased": "warning",
    "forecasts_failed": "warning",
    "input_doubted": "warning",
    "input_refused": "warning",
    "limit_breached": "warning",
    "meter_faulty": "warning",
    "not_following": "warning",
    "order_refused": "warning",
    "out_of_service": "warning",
    "override_dropped": "warning",
    "plan_undelivered": "warning",
    "plan_warning": "warning",
    "position_missing": "warning",
    "reload_refused": "warning",
    "second_daemon": "warning",
    "setpoint_left": "warning",
    "shifts_failed": "warning",
    "signal_failed": "warning",
    "solver_failed": "warning",
    "storage_failed": "warning",
    "telemetry_silent": "warning",
    "wear": "warning",
    "yearly_figures_lacking": "warning",
    # It is as somebody has ordered.
    "overridden": "info",
}


@dataclass(frozen=True, slots=True)
class Alarm:
    code: str  # a key of `SEVERITIES`
    text: str
    component: str | None = None
    source: str = ""  # tells apart alarms of one code and component, while their text may change
