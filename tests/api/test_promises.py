"""The public names. Each may be added to, but none may be changed or removed."""

import inspect
import re
from dataclasses import fields, is_dataclass

import hubdispatch
from hubdispatch.api.dispatch import _Options
from hubdispatch.bootstrap.options import OPTION_NAMES
from tests.adapters.web.site import PLANT, running_site
from tests.support import ROOT

RESULT = "co2 cost gap method status times to_dict() to_frame() warnings"
PYTHON = {
    "load_plant": "(path)",
    "build_plant": "(description)",
    "plan": "(plant, at=None, *, forecast='perfect', steering=True, **options)",
    "backtest": "(plant, start, end, *, forecast='perfect', steering=True, check=0, "
    "mismatch=None, **options)",
    "register_component": "(name)",
    "Controller": "step(at,*,telemetry=None,forecasts=None)",
    "Plant": "components horizon name notices step",
    "Plan": f"{RESULT} reasons setpoints",
    "Backtest": f"{RESULT} saving",
    "Setpoint": "power running mode flows",
    "Reason": "kind text until",
}
OPTIONS = "method gap time_limit uncertainty scenarios cvar cvar_weight budget"
ROUTES = {
    "get /api/status": "get_status",
    "get /api/plan": "get_plan",
    "get /api/bids/{grid}": "get_bid",
    "get /api/reasons": "get_reasons",
    "get /api/history": "get_history",
    "get /api/overrides": "get_overrides",
    "put /api/overrides/{component}": "set_override",
    "delete /api/overrides/{component}": "clear_override",
    "get /api/bookings": "get_bookings",
    "post /api/previews/{component}": "preview_override",
    "delete /api/learnt": "reset_learning",
    "delete /api/learnt/{component}": "reset_learning_of",
    "post /api/forecasts/{series}": "send_forecast",
    "get /healthz": "get_health",
    "get /metrics": "get_metrics",
}
KEYS = {
    "Status": "time mode alarms cycle ages annual",
    "DayAheadBid": "grid day made gate_closure run time curves forecast warnings",
    "CycleFigures": "sequence source status method cost gap seconds",
    "Plan": "status method cost co2 gap seconds warnings time components nodes market",
    "ComponentPlan": "flows running level mode position",
    "MarketResult": "day_ahead intraday imbalance reserve fees short_energy long_energy "
    "imbalance_surcharge",
    "NodePlan": "unserved dumped price",
    "Reason": "kind text until",
    "History": "time values",
    "ActiveOverride": "power running mode flows until available",
    "Booking": "component start until available power running mode flows",
    "Preview": "start until cost money error unserved energy summary warnings",
    "Receipt": "warnings",
    "Refusal": "detail",
}
METRICS = {
    "counter": "cycles_total",
    "histogram": "cycle_seconds",
    "gauge": "healthy mode step_seconds last_sent_timestamp_seconds alarms overrides "
    "input_age_seconds plan_cost plan_gap_ratio saving setpoint_power storage_level "
    "component_available",
}


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(inspect.Signature(bare))


def surface(thing):
    if not inspect.isclass(thing):
        return {signature(thing)}
    if is_dataclass(thing):
        return {field.name for field in fields(thing)}
    return {
        name + (signature(member).replace(" ", "") if inspect.isfunction(member) else "")
        for name, member in inspect.getmembers(thing)
        if not name.startswith("_")
    }


def test_the_python_names():
    assert set(hubdispatch.__all__) == {*PYTHON, "InputError", "NoPlanError"}
    for name, promised in PYTHON.items():
        expected = {promised} if promised.startswith("(") else set(promised.split())
        assert surface(getattr(hubdispatch, name)) == expected, name
    assert (
        signature(hubdispatch.Controller)
        == "(plant, *, forecast='given', steering=True, **options)"
    )
    assert set(OPTIONS.split()) <= set(OPTION_NAMES) == set(_Options.__annotations__)


def test_the_routes_their_keys_and_the_metrics(tmp_path):
    (tmp_path / "plant.yaml").write_text(PLANT)
    with running_site(tmp_path / "plant.yaml") as site:
        site.step()
        document, metrics = site.http.get("/openapi.json").json(), site.http.get("/metrics").text
        assert site.http.head("/healthz").status_code == 200
        first = site.http.get("/api/history?from=2026-01-12T01:00+01:00").json()["time"]
        assert first == ["2026-01-12T00:00:00Z"]
        assert set(KEYS["Plan"].split()) - {"market"} <= site.http.get("/api/plan").json().keys()
    assert {
        f"{method} {path}": operation["operationId"]
        for path, operations in document["paths"].items()
        for method, operation in operations.items()
    } == ROUTES
    for name, keys in KEYS.items():
        assert set(keys.split()) <= document["components"]["schemas"][name]["properties"].keys()

    promised = {(name, kind) for kind, names in METRICS.items() for name in names.split()}
    assert promised <= set(re.findall(r"# TYPE hubdispatch_(\w+) (\w+)", metrics))
    manual = (ROOT / "docs/http.md").read_text()
    assert all(f"`{name}`" in manual for name, _ in promised)
