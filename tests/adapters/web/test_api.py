import re
import time
from urllib.parse import quote

import pytest
import schemathesis
import yaml
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance, status_code_conformance

from hubdispatch.adapters.host import jobs
from hubdispatch.adapters.web import monitor
from tests.adapters.web.site import HEATER, HOSTILE_PLANT, PLANT, TANK, TOKEN, running_site
from tests.support import ROOT, START
from tests.waiting import stamp


def drawn(site, section, label):
    sections = {one["title"]: one for one in site.http.get("/page/figures").json()["sections"]}
    lines = sections[section]["charts"][0]["lines"]
    return next(line["values"] for line in lines if line["label"] == label)


def test_a_forecast_changes_the_plan_and_history_sets_it_against_the_meter(open_site):
    site = open_site()
    assert site.http.get("/api/plan").status_code == 404
    site.step()
    forecast = {"start": "2026-01-12T01:00:00Z", "step": "1h", "values": [36]}
    assert site.http.post("/api/forecasts/demand", json=forecast).json() == {"warnings": []}
    site.step()
    plan = site.http.get("/api/plan").json()
    assert plan["time"][0] == forecast["start"]
    assert plan["components"]["radiators"]["flows"]["heat"][:2] == [-36, -45]

    site.step()
    assert site.http.get("/api/status").json()["mode"] == "optimising"
    history = site.http.get("/api/history", params={"from": forecast["start"]}).json()
    assert history["time"] == [forecast["start"], "2026-01-12T02:00:00Z"]
    corrected = pytest.approx(40.8, abs=0.05)  # the meter has read 30 for the 36
    assert history["values"]["forecast/demand"] == [36, corrected]
    assert history["values"]["power/radiators"] == [-30, None]
    assert drawn(site, "forecast against actual", "forecast")[:3] == [25, 36, corrected]
    assert drawn(site, "forecast against actual", "measured")[:3] == [25, 30, None]


def test_overrides_are_listed_and_refusals_say_why(open_site):
    site = open_site()
    site.step()
    for name, body, status, words in [
        ("heatr", {"power": 5, "duration": "1h"}, 404, "did you mean 'heater'"),
        ("heater", {"power": 5}, 422, "needs one end"),
        ("heater", {"power": 500, "duration": "1h"}, 422, "outside 0 to 98"),
        ("radiators", {"power": 5, "duration": "1h"}, 422, "takes no commands"),
    ]:
        answer = site.http.put(f"/api/overrides/{name}", json=body)
        assert (answer.status_code, words in answer.json()["detail"]) == (status, True)
    assert site.http.get("/api/overrides").json() == {}
    answer = site.http.put("/api/overrides/heat_pump", json={"power": 5, "duration": "2h"})
    effect = {
        "asked": 5,
        "given": 18,
        "reason": "It cannot run below its minimum load.",
        "reason_until": None,
        "start": "2026-01-12T01:00:00Z",
        "until": "2026-01-12T03:00:00Z",
    }
    assert answer.json() == {"warnings": [], "override": effect}
    command = {"power": 5, "running": None, "mode": None, "flows": {}}
    assert site.http.get("/api/overrides").json() == {
        "heat_pump": command | effect | {"available": True}
    }
    late = site.http.delete("/api/overrides/heat_pump", params={"expires": stamp(1)})
    assert (late.status_code, "expired" in late.json()["detail"]) == (422, True)


def test_the_past_comes_back_from_the_journal_after_a_restart(tmp_path):
    path = tmp_path / "plant.yaml"
    path.write_text(PLANT)
    with running_site(path, state_dir=tmp_path / "state") as site:
        steps = [site.step() for _ in range(3)]
    with running_site(path, state_dir=tmp_path / "state", start=START + 3 * 3600) as site:
        site.step()
        used = [step.outcome.actions["heat_pump"].flows["power"] for step in steps]
        assert drawn(site, "electricity", "heat_pump")[:3] == pytest.approx(used, abs=0.01)
        history = site.http.get("/api/history").json()
        assert history["values"]["forecast/demand"][:3] == [25, 30, 45]


def test_health_fails_until_cycles_run_and_when_they_stop(open_site, monkeypatch):
    site = open_site()
    assert site.http.get("/healthz").status_code == 503
    site.step()
    assert site.http.get("/healthz").text == "ok\n"
    monkeypatch.setattr(monitor, "SLACK_SECONDS", 0.01 - 2 * 3600)  # two steps are over at once
    time.sleep(0.02)
    assert site.http.get("/healthz").status_code == 503
    assert "over two steps" in site.http.get("/page/pulse").json()["ailment"]


def test_metrics_keep_names_as_text_and_hold_all_that_the_alerts_use(open_site):
    site = open_site(HOSTILE_PLANT)
    site.step()
    site.http.put(f"/api/overrides/{quote(HEATER)}", json={"power": 5, "duration": "2h"})
    step = site.step()
    families = text_string_to_metric_families(site.http.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples]
    values = {(s.name, *(v for k, v in s.labels.items() if k != "plant")): s.value for s in samples}
    assert {sample.labels["plant"] for sample in samples} == {"<u>&amp;"}
    assert all(sample.name.startswith("hubdispatch_") for sample in samples)
    assert values["hubdispatch_cycles_total", "plan"] == 2
    assert values["hubdispatch_cycle_seconds_count",] == 2
    assert values["hubdispatch_alarm", "overridden", HEATER, "info"] == 1
    assert values["hubdispatch_setpoint_power", HEATER] == step.commands[HEATER].power
    assert values["hubdispatch_storage_level", TANK] == pytest.approx(step.truth.states[TANK].level)
    rules = yaml.safe_load((ROOT / "deploy/prometheus-alerts.yaml").read_text())["groups"][0][
        "rules"
    ]
    used = {name for rule in rules for name in re.findall(r"hubdispatch_\w+", rule["expr"])}
    assert used and used <= {sample.name for sample in samples}
    spared = r'unless on \(job, instance\) hubdispatch_mode{mode=~?"[\w|]*standby"} == 1$'
    others = {rule["alert"] for rule in rules if not re.search(spared, rule["expr"])}
    assert {alert.removeprefix("Hubdispatch") for alert in others} == {
        "Down",
        "OnFallback",  # a standby has no such mode
        "CriticalAlarm",  # without etcd, all stand by
        "NobodyCommands",
    }


def test_schemathesis_finds_no_server_error(open_site, monkeypatch):
    monkeypatch.setattr(jobs, "call_in_process", lambda work, *_: work())  # for its previews
    site = open_site(token=TOKEN)
    site.step(2)
    schema = schemathesis.openapi.from_dict(site.http.get("/openapi.json").json())
    checks = [not_a_server_error, status_code_conformance, response_schema_conformance]
    operations, statuses = [found.ok() for found in schema.get_all_operations()], set()
    assert len(operations) == 15
    # Random text is never a name or a time, and would not get beyond the first check.
    names = {"series": ["demand", "price"], "component": ["heater", "tank", "grid", "radiators"]}
    names["grid"] = ["grid"]
    times = {"start": "2026-01-12T03:00Z", "step": "1h", "duration": "2h", "until": None}

    for operation in operations:
        modes = list(GenerationMode) if operation.body else [GenerationMode.POSITIVE]

        @seed(7)
        @settings(
            max_examples=40,
            deadline=None,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(st.one_of([operation.as_strategy(generation_mode=m) for m in modes]), st.data())
        def ask(case, data):
            if case.path_parameters and data.draw(st.integers(0, 4)):
                keys = case.path_parameters
                case.path_parameters = {k: data.draw(st.sampled_from(names[k])) for k in keys}
                if isinstance(case.body, dict) and data.draw(st.booleans()):
                    case.body |= {key: time for key, time in times.items() if key in case.body}
            headers = {"Authorization": f"Bearer {TOKEN}"}
            answer = case.call(base_url=site.url, headers=headers)
            statuses.add((case.method, answer.status_code))
            case.validate_response(answer, checks=checks)

        ask()
    assert {("POST", 200), ("POST", 422), ("PUT", 422), ("DELETE", 200), ("GET", 200)} <= statuses
    assert site.step().planned
