"""`hubdispatch test` in one process: each event has its effect, and each limit can fail."""

import json
import re
from xml.etree import ElementTree

import pytest

from hubdispatch.cli.main import main
from hubdispatch.controller.planner import Planner
from hubdispatch.errors import NoPlanError
from hubdispatch.simulator.dynamics.plant import DynamicPlant
from tests.support import ROOT

# The heater's heat costs 0.05 and the boiler's 0.1, so the heater gives all 40 kW.
PLANT = """
version: 1
name: test
step: 15min
horizon: 1h
series:
  demand: {start: 2026-01-12T06:00, values: &ones [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1], scale: 40}
  spot: {start: 2026-01-12T06:00, values: *ones, scale: 0.05}
nodes: {heat: {}, gas: {}, power: {}}
components:
  house: {type: load, node: heat, demand: demand}
  gas: {type: grid, node: gas, buy_price: 0.1}
  grid: {type: grid, node: power, buy_price: spot, max_import: 50}
  heater: {type: converter, inputs: {power: [10, 50]}, outputs: {heat: [10, 50]}}
  boiler: {type: converter, inputs: {gas: [5, 50]}, outputs: {heat: [5, 50]}}
"""
TANK = "  tank: {type: storage, node: heat, capacity: 20, max_charge: 10, max_discharge: 10,\n"
TANK += "         initial: {level: 10}}\n"
SPAN = "start: 2026-01-12T06:00\nduration: 2h\n"
TRIP = "{at: 30min, for: 30min, fault: trip, component: heater}"
HOLDS = "{figure: unserved, max: 0}"


class Bench:
    def __init__(self, folder, capsys):
        self.folder, self._capsys, self.junit = folder, capsys, folder / "junit.xml"
        self.plant = self.write("plant.yaml", PLANT)

    def write(self, name, text):
        (self.folder / name).write_text(text, encoding="utf-8")
        return self.folder / name

    def scenario(self, events, limits, head=SPAN, name="scenario.yaml"):
        lists = ("".join(f"\n  - {entry}" for entry in entries) for entries in (events, limits))
        return self.write(name, head + "events:{}\nlimits:{}\n".format(*lists))

    def call(self, *arguments):
        status = main(["test", *map(str, (self.plant, *arguments, "--junit", self.junit))])
        self.out, self.err = self._capsys.readouterr()
        return status

    def run(self, events, limits, *flags):
        status = self.call(self.scenario(events, limits), "--json", *flags)
        assert status != 2, self.err
        (result,) = json.loads(self.out)["scenarios"]
        assert status == (result["verdict"] != "passed")
        return result

    def passes(self, events, limits, *flags):
        result = self.run(events, limits, *flags)
        assert result["verdict"] == "passed", result["limits"]
        return result["figures"]

    def counts(self):
        root = ElementTree.parse(self.junit).getroot()
        counts = tuple(len(root.findall(f".//{tag}")) for tag in ("testcase", "failure", "error"))
        assert counts == tuple(int(root.get(key)) for key in ("tests", "failures", "errors"))
        return counts


@pytest.fixture
def bench(tmp_path, capsys):
    (tmp_path / "coarse.yaml").write_text("sub_step: 5min\n")
    (tmp_path / "bare.yaml").write_text("sub_step: 5min\nlocal_control: false\n")
    bench = Bench(tmp_path, capsys)
    bench.coarse, bench.bare = (("--mismatch", tmp_path / f"{n}.yaml") for n in ("coarse", "bare"))
    return bench


def power(name, value, window="", kind="telemetry"):
    return f"{{signal: {kind}/{name}/power, min: {value}, max: {value}, {window}}}"


def test_the_example_passes(bench):
    bench.plant = ROOT / "examples/first-plant.yaml"
    assert bench.call(ROOT / "examples/rig/first-scenario.yaml") == 0
    assert "PASSED: 8 of 8 limits held" in bench.out
    assert "out_of_service of heat_pump, overridden of boiler" in bench.out
    assert bench.counts() == (8, 0, 0)


def test_each_kind_of_limit_fails_and_says_when_how_long_and_by_how_much(bench):
    failures = {
        "{signal: telemetry/heater/power, min: 30}": (
            "outside for 30min, first at 30min; at worst 0 kW at 30min, which is 30 kW below 30"
        ),
        "{signal: telemetry/boiler/running, max: 0, tolerate: 25min}": (
            "outside for 30min, first at 30min; at worst 1 at 30min, which is 1 above 0; "
            "25min tolerated"
        ),
        "{signal: telemetry/boiler/flow/gas, min: -25, from: 50min}": (
            "outside for 10min, first at 50min; at worst -40 kW at 50min, which is 15 kW below -25"
        ),
        "{signal: setpoint/boiler/power, max: 39}": (
            "outside for 30min, first at 30min; at worst 40 kW at 30min, which is 1 kW above 39"
        ),
        "{figure: cost, max: 2.5}": (
            "5 EUR, which is 2.5 EUR above 2.5; it passed that in the step at 45min"
        ),
        "{figure: cost, min: 3, from: 1h}": "2 EUR, which is 1 EUR below 3",
        "{figure: starts, max: 2}": "3, which is 1 above 2; it passed that in the step at 1h",
        "{alarm: out_of_service, to: 15min}": "it came at 30min, 15min late",
        "{alarm: out_of_service, from: 45min}": "it came at 30min, 15min early",
        "{alarm: out_of_service, component: boiler}": "it never came",
        "{no_alarm: any, from: 40min}": (
            "alarms stood for 20min, first at 40min (out_of_service: heater is out of service)"
        ),
    }
    holding = [
        "{signal: telemetry/heater/power, min: 30, tolerate: 30min}",
        "{signal: telemetry/heater/power, min: 30, to: 30min}",
        "{signal: telemetry/heater/power, min: 30, from: 1h}",
        "{figure: starts, component: boiler, min: 1, max: 1}",
        "{alarm: out_of_service, component: heater, from: 30min, to: 31min}",
        "{no_alarm: out_of_service, tolerate: 30min}",
        "{no_alarm: any, to: 30min}",
        "{no_alarm: any, from: 1h}",
    ]
    result = bench.run([TRIP], [*failures, *holding], *bench.coarse)
    judged = [(limit["verdict"], limit["text"]) for limit in result["limits"]]
    assert judged[: len(failures)] == [("failed", text) for text in failures.values()]
    assert {verdict for verdict, _ in judged[len(failures) :]} == {"passed"}
    assert [limit["line"] for limit in result["limits"]] == list(range(6, 6 + len(judged)))
    assert bench.counts() == (len(judged), len(failures), 0)
    assert bench.run([TRIP], [*failures, *holding], *bench.coarse) == result


def test_a_load_step_is_served_only_if_the_controller_knows_of_it(bench):
    step = "{at: 1h, for: 30min, series: demand, offset: 30%s}"
    limits = ["{figure: unserved, node: heat, max: 1}", power("house", -40, "from: 90min")]
    blind = bench.run([step % ""], limits[:1], *bench.bare)
    assert blind["verdict"] == "failed"
    assert blind["figures"]["unserved"]["heat"] > 7  # 30 kW lack, until the meters have told
    limits.append(power("house", -70, "from: 1h, to: 90min"))
    bench.passes([step % ", known_from: 0s"], limits, *bench.bare)


@pytest.mark.parametrize(
    ("known", "cost"), [("", 3 + 20), (", known_from: 75min", 3 + 10 + 1), (", known_from: 0s", 5)]
)
def test_a_price_spike_is_paid_until_it_is_known(bench, known, cost):
    spike = f"{{at: 1h, for: 30min, series: spot, value: 1{known}}}"
    assert bench.passes([spike], [HOLDS], *bench.coarse)["cost"] == pytest.approx(cost)


def test_changes_of_one_series_act_on_top_of_each_other(bench):
    events = ["{at: 1h, series: demand, offset: 5}", "{at: 30min, series: demand, scale: 0.5}"]
    limits = [power("house", -20, "from: 30min, to: 1h"), power("house", -25, "from: 1h")]
    bench.passes(events, limits, *bench.coarse)


@pytest.mark.parametrize("realtime", ["", "realtime: {interval: 5min}\n"])
def test_the_latest_override_holds_and_then_the_earlier_one_again(bench, realtime):
    bench.write("plant.yaml", PLANT + realtime)
    events = [
        "{at: 15min, for: 75min, override: boiler, power: 10}",
        "{at: 45min, for: 15min, override: boiler, power: 20}",
    ]
    windows = {"to: 15min": 0, "from: 15min, to: 45min": 10, "from: 45min, to: 1h": 20}
    windows |= {"from: 1h, to: 90min": 10, "from: 90min": 0}
    limits = [power("boiler", value, window) for window, value in windows.items()]
    bench.passes(events, [*limits, "{no_alarm: any}", "{alarm: overridden}"], *bench.coarse)


def test_under_realtime_an_override_acts_within_a_step(bench):
    bench.write("plant.yaml", PLANT + "realtime: {interval: 5min}\n")
    limits = [power("boiler", 0, "to: 20min"), power("boiler", 10, "from: 20min, to: 25min")]
    limits.append(power("boiler", 0, "from: 25min"))
    bench.passes(["{at: 20min, for: 5min, override: boiler, power: 10}"], limits)


@pytest.mark.parametrize("realtime", ["", "realtime: {interval: 5min}\n"])
@pytest.mark.parametrize("event", ["mode: paused", "mode: shadow", "fault: link_lost"])
def test_without_setpoints_local_control_takes_over(bench, event, realtime):
    bench.write("plant.yaml", PLANT + realtime)
    events = ["{override: boiler, power: 40}", f"{{at: 30min, for: 1h, {event}}}"]
    limits = [power("boiler", 40, "to: 30min"), power("boiler", 40, "from: 90min"), HOLDS]
    limits += [power("heater", 40, "from: 45min, to: 90min")]
    limits += [power("boiler", 40, window, "setpoint") for window in ("", "from: 45min, to: 1h")]
    *held, lapsed, never = bench.run(events, limits, *bench.coarse)["limits"]
    assert [limit["verdict"] for limit in held] == ["passed"] * 4
    assert (lapsed["verdict"], never["verdict"]) == ("failed", "failed")
    assert "no value for 5" in lapsed["text"] and "first at 3" in lapsed["text"]
    assert never["text"] == "no value came between 45min and 1h"


def test_a_run_that_is_paused_throughout_is_judged(bench):
    assert bench.passes(["{mode: paused}"], [HOLDS], *bench.coarse)["cost"] == pytest.approx(4)


def test_one_component_can_lose_its_link(bench):
    limits = ["{alarm: telemetry_silent, component: boiler}", power("heater", 40, "", "setpoint")]
    limits.append("{no_alarm: any, component: heater}")
    bench.passes(["{at: 30min, fault: link_lost, component: boiler}"], limits, *bench.coarse)


@pytest.mark.parametrize(
    ("fault", "alarm"),
    {
        "silent": "telemetry_silent",
        "stale": "telemetry_silent",
        "nan": "input_refused",
        "sign": "input_refused",
        "unit": "input_refused",
        "zero": "not_following",
    }.items(),
)
def test_a_sensors_fault_reaches_the_controller_but_not_the_judge(bench, fault, alarm):
    limits = [f"{{alarm: {alarm}, component: heater, from: 15min}}"]
    limits.append(power("heater", 40, "to: 45min"))
    bench.passes([f"{{at: 15min, fault: {fault}, component: heater}}"], limits, *bench.coarse)


def test_a_meters_error_does_not_reach_the_judge(bench):
    mismatch = bench.write("m.yaml", "sub_step: 5min\ncomponents: {grid: {meter: {scale: 0.5}}}")
    bench.passes([], [power("grid", 40)], "--mismatch", mismatch)


def test_a_stuck_unit_breaches_a_limit_that_falls(bench):
    limit = "  cap: {start: 2026-01-12T06:00, values: *ones, scale: 50}\nnodes:"
    bench.write("plant.yaml", PLANT.replace("import: 50", "import: cap").replace("nodes:", limit))
    cut = "{at: 1h, for: 30min, series: cap, value: 30, known_from: 0s}"
    limits = ["{figure: over_import, component: grid, max: 0}"]
    bench.passes([cut], limits, *bench.bare)
    stuck = bench.run([cut, "{at: 30min, fault: stuck, component: heater}"], limits, *bench.bare)
    assert stuck["limits"][0]["text"].startswith("5 kWh, which is 5 kWh above 0")


def test_a_level_is_judged_in_each_sub_step(bench):
    bench.write("plant.yaml", PLANT + TANK)
    limits = ["{signal: telemetry/tank/level, min: 5, to: 1h}"]
    result = bench.run(["{for: 1h, override: tank, power: 6}"], limits, *bench.coarse)
    assert result["limits"][0]["text"].startswith(
        "outside for 10min, first at 50min; at worst 4 kWh"
    )


def test_fallbacks_are_counted(bench, monkeypatch):
    def fail(*_):
        raise NoPlanError("no luck")

    monkeypatch.setattr(Planner, "plan", fail)
    result = bench.run([], ["{figure: fallbacks, max: 0}", "{no_alarm: fallback}"], *bench.coarse)
    assert result["figures"]["fallbacks"] == 8
    assert bench.counts() == (2, 2, 0)


@pytest.mark.parametrize("failure", [ZeroDivisionError, KeyboardInterrupt])
def test_a_run_that_breaks_off_is_an_error_and_replaces_an_earlier_pass(
    bench, monkeypatch, failure
):
    short = bench.scenario([], [HOLDS], SPAN.replace("2h", "30min"), "short.yaml")
    long = bench.scenario([], [HOLDS, HOLDS])
    assert bench.call(short, long, *bench.coarse) == 0
    begin = DynamicPlant.begin

    def break_at_seven(plant, outlook):
        if outlook.start % 86400 == 7 * 3600:
            raise failure
        begin(plant, outlook)

    monkeypatch.setattr(DynamicPlant, "begin", break_at_seven)
    assert bench.call(short, long, short, *bench.coarse) == 1
    if failure is ZeroDivisionError:
        assert "the run broke off after 1h: ZeroDivisionError()" in bench.out
        assert "ERROR: 2 of 4 limits held, and 2 could not be judged" in bench.out
    assert bench.counts() == (4, 0, 2 if failure is ZeroDivisionError else 3)
    assert bench.call(bench.folder / "absent.yaml") == 2
    assert bench.counts() == (1, 0, 1)


def test_a_forecast_that_the_daemon_refuses_is_an_error(bench):
    bench.write("plant.yaml", PLANT + "signals: {forecast/spot: {max: 0.5}}\n")
    result = bench.run(["{series: spot, value: 1, known_from: 0s}"], [HOLDS], *bench.coarse)
    assert result["verdict"] == "error" and "forecast/spot was refused" in result["error"]


def test_no_other_file_is_overwritten(bench):
    bench.junit = bench.plant
    assert bench.call(bench.scenario([], [HOLDS])) == 2
    assert "is no JUnit file" in bench.err and bench.plant.read_text() == PLANT


def test_names_stay_text(bench):
    name = r'"<b>&\"[red]x[/] \e[2J\0\n]]>"'
    limits = [f"{{name: {name}, figure: cost, max: 0}}"] * 2
    assert bench.call(bench.scenario([], limits, f"name: {name}\n{SPAN}"), *bench.coarse) == 1
    shown = r'<b>&"[red]x[/] \x1b[2J\x00\n]]>'
    assert bench.out.count(shown) == 3 and "\x1b" not in bench.out
    (suite,) = ElementTree.parse(bench.junit).getroot()
    assert suite.get("name") == shown
    assert [case.get("name") for case in suite.iter("testcase")] == [shown, f"{shown} (2)"]


BAD_EVENTS = {
    "{fault: tripp, component: heater}": "did you mean 'trip'",
    "{fault: trip}": "`component` is missing",
    "{fault: trip, component: heatr}": "did you mean 'heater'",
    "{fault: stuck, component: house}": "it follows no setpoint",
    "{fault: trip, component: house}": "it follows no setpoint",
    "{series: spare, value: 1}": "nothing uses spare",
    "{falt: trip}": "did you mean 'fault'",
    "{at: 1h}": "this is no event",
    "trip": "this is no event",
    "{at: 2h, mode: paused}": "the scenario ends after 2h",
    "{at: 10min, mode: paused}": "write a multiple, like 15min",
    "{at: 10, mode: paused}": "is not a duration",
    "{for: 0s, mode: paused}": "it has to last",
    "{mode: paused, duration: 1h}": "unknown key",
    "{mode: pause}": "did you mean 'paused'",
    "{series: demnd, value: 1}": "did you mean 'demand'",
    "{series: demand}": "give either `value`",
    "{series: demand, value: 1, scale: 2}": "give either `value`",
    "{series: demand, value: .nan}": "finite",
    "{for: 1h, series: spot, value: 1, known_from: 1h}": "the change is over by then",
    "{override: boiler}": "nothing is commanded",
    "{override: boiler, power: 500}": "power",
    "{override: house, power: 5}": "takes no commands",
    "{variable: x, value: 1}": "add --fmu",
    "{publish: rig/fault, payload: x}": "add --broker",
    "{publish: rig/#, payload: x}": "this is no topic",
    "{publish: hubdispatch/test/setpoint/boiler, payload: x}": "only telemetry may be sent",
}
BAD_LIMITS = {
    "{signal: telemetry/heater/level, max: 1}": "has no signal",
    "{signal: setpoint/house/power, max: 1}": "has no signal",
    "{signal: telemetry/heater/power}": "it has no bound",
    "{signal: telemetry/heater/power, min: 2, max: 1}": "swap the two",
    "{signal: telemetry/heater/power, max: 1, from: 1h, to: 1h}": "the window is empty",
    "{signal: telemetry/heater/power, max: 1, from: 2h}": "the scenario ends after 2h",
    "{signal: telemetry/heater/power, max: 1, to: 3h}": "the scenario ends after 2h",
    "{signal: telemetry/heater/power, max: 1, from: 1h, tolerate: 1h}": "nothing could fail",
    "{variable: x, max: 1}": "add --fmu",
    "{figure: costs, max: 1}": "did you mean 'cost'",
    "{figure: cost, max: 1, component: gas}": "is not counted by component",
    "{figure: cost, max: 1, to: 20min}": "write a multiple, like 30min",
    "{figure: unserved, max: 1, node: steam}": "is not counted for 'steam'",
    "{figure: starts, max: 1, component: house}": "is not counted for 'house'",
    "{figure: over_import, max: 1, component: gas}": "has no `max_import`",
    "{alarm: out_of_servce}": "did you mean 'out_of_service'",
    "{no_alarm: device_unreachable}": "only a running daemon raises it",
    "{no_alarm: fallback, component: boiler}": "names no component",
    "{no_alarm: correction_failed, component: boiler}": "names no component",
    "{figure: unserved, min: 0}": "it is always at least 0",
    "{signal: telemetry/heater/running, max: 1}": "it is always at most 1",
    "{figure: co2, max: 1}": "nothing emits",
    "{no_alarm: any, component: pump}": "has no component 'pump'",
}


def assert_each_is_named(bench, events, limits, *flags):
    path = bench.scenario(events, limits)
    assert bench.call(path, *flags) == 2
    lines = [*range(4, 4 + len(events)), *range(5 + len(events), 5 + len(events) + len(limits))]
    expected = zip(lines, [*events.values(), *limits.values()], strict=True)
    problems = [told for told in bench.err.splitlines() if not told.startswith(str(bench.plant))]
    for told, (line, words) in zip(problems, expected, strict=True):
        assert told.startswith(f"{path}:{line}: ") and words in told


def test_all_problems_are_named_at_once_with_their_lines(bench):
    bench.write("plant.yaml", PLANT.replace("series:", "series:\n  spare: {}"))
    assert_each_is_named(bench, BAD_EVENTS, BAD_LIMITS)


def test_an_event_that_is_hidden_or_has_nothing_to_change_is_refused(bench):
    rows = [f"2026-01-12T{time}Z,40" for time in ("06:00", "06:15", "18:00", "18:15")]
    bench.write("demand.csv", "\n".join(["time,demand", *rows]))
    plant = re.sub(r"demand: \{start.*", "demand: {file: demand.csv}", PLANT)
    bench.write("plant.yaml", plant.replace("*ones", str([1] * 12)))
    events = ["{at: 15min, series: demand, offset: 5}", "{for: 1h, override: boiler, power: 10}"]
    events += ["{override: boiler, power: 20}", "{series: spot, value: 1}"]
    assert bench.call(bench.scenario(events, [HOLDS])) == 2
    *_, hole, hidden = bench.err.splitlines()
    assert ":4: events[0].series: it has no data to change at 30min" in hole
    assert ":5: events[1]: later events replace it" in hidden


def test_a_pass_cannot_hide_the_failure_of_a_scenario_with_its_name(bench):
    head = "name: Copy\n" + SPAN.replace("2h", "15min")
    limits = [f"{{name: Cheap, figure: cost, max: {most}}}" for most in (9, 0)]
    files = [bench.scenario([], [limit], head, f"{i}.yaml") for i, limit in enumerate(limits)]
    assert bench.call(*files, *bench.coarse) == 1
    cases = ElementTree.parse(bench.junit).iter("testcase")
    assert [case.get("classname") for case in cases] == ["Copy", "Copy (2)"]


def test_what_cannot_go_through_a_broker_is_refused_before_connecting(bench, stopped_broker):
    events = {
        TRIP: "a fault cannot be sent",
        "{series: spot, value: 1}": "only a forecast can be sent",
        "{variable: x, value: 1}": "use `publish` instead",
        "{publish: rig/fault, payload: x, for: 1h}": "a message does not last",
    }
    limits = {HOLDS: "only of a simulated plant", "{no_alarm: broker_lost}": "no status can carry"}
    assert_each_is_named(bench, events, limits, "--broker", stopped_broker.url)
    assert bench.call("s.yaml", "--broker", stopped_broker.url, "--gap", "0") == 2
    assert "--gap: with --broker" in bench.err
    assert bench.call("s.yaml", "--lockstep") == 2 and "add --broker" in bench.err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "this is not a scenario"),
        (PLANT, "this is a plant file"),
        ("seed: 1", "this is a mismatch file"),
        ("dear: {components.gas.buy_price: 1}", "`hubdispatch sweep --cases`"),
        (SPAN, "`limits` is missing"),
        (SPAN + "limits: []", "has no entries"),
        (SPAN + "limits:", "has no value"),
        (f"duration: 1h\nlimits: [{HOLDS}]", "`start` is missing"),
        (f"{SPAN.replace('2h', '20min')}limits: [{HOLDS}]", "write a multiple, like 30min"),
        (
            f"{SPAN.replace('2026', '2027')}limits: [{HOLDS}]",
            ":1: start: series demand has no data",
        ),
        (f"{SPAN.replace('2026-01-12T', '')}limits: [{HOLDS}]", "is not a time"),
    ],
)
def test_a_file_that_is_no_whole_scenario_is_refused(bench, text, words):
    assert bench.call(bench.write("scenario.yaml", text)) == 2
    assert words in bench.err


def test_sweep_names_a_test_scenario(bench, capsys):
    assert main(["sweep", str(bench.plant), "--cases", str(bench.scenario([], [HOLDS]))]) == 2
    assert "this scenario is for `hubdispatch test`" in capsys.readouterr().err
