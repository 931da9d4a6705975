"""Built-in forecasts, on generated series."""

from datetime import datetime
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.forecasts.forecaster import Forecaster
from hubdispatch.controller.forecasts.settings import ForecastSettings
from hubdispatch.controller.outlook import Outlook
from hubdispatch.controller.planner import Planner
from hubdispatch.models.series import Series
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, HOUR, parse_time
from hubdispatch.simulator.backtest import backtest
from tests.support import START, make_plant, shared

SITE = """
timezone: Europe/Berlin
step: {step}
horizon: {horizon}
nodes: {{power: {{}}}}
components:
  grid: {{type: grid, node: power, buy_price: spot, demand_charge: 10}}
  site: {{type: load, node: power, demand: demand}}
  pv: {{type: source, node: power, available: sun}}
  battery: {{type: storage, node: power, capacity: 100}}
"""
HOURS = np.arange(90 * 24)
NOW = START + 60 * DAY + 9 * HOUR
WEATHER = {"demand": ForecastSettings(weather="temperature")}


def drift(seed, memory=12):
    noise = np.random.default_rng(seed).normal(size=len(HOURS))
    kernel = np.exp(-np.arange(5 * memory) / memory)
    return np.convolve(noise, kernel / np.linalg.norm(kernel))[: len(HOURS)]


def site(step="1h", horizon="24h", **changes):
    daylight = np.maximum(-np.cos(HOURS * np.pi / 12) - 0.2, 0)
    working = (HOURS // 24 % 7 < 5) * (daylight > 0)
    series = {
        "demand": 100 + 40 * working - 15 * drift(1) + 3 * drift(2),
        "temperature": 5 + 4 * drift(1),
        "sun": 50 * daylight * np.clip(0.6 + 0.25 * drift(3), 0, 1),
        "spot": 0.2 + 0.05 * daylight + 0.02 * drift(4),
    } | changes
    plant = make_plant(SITE.format(step=step, horizon=horizon), **series)
    hourly = {name: Series.regular(START, HOUR, values) for name, values in series.items()}
    return plant.model_copy(update={"series": hourly})


def forecast(plant, now=NOW, section=None):
    forecaster = Forecaster(plant, section)
    return forecaster.forecast(now, forecaster.known_at(now), with_errors=True)


def truth(plant, name, now=NOW):
    return plant.series[name].sample(now, plant.step, plant.steps)


def with_changed(plant, name, start, end, value):
    patch = Series(np.array([start, end]), np.array([value], float))
    series = plant.series | {name: plant.series[name].overlaid(patch)}
    return plant.model_copy(update={"series": series})


@pytest.mark.parametrize(
    ("step", "uncertainty", "age"),
    [
        *product(["1h"], [None, "stochastic", "robust"], [0, 3 * HOUR, 30 * DAY]),
        ("5min", "robust", 0),
        ("5min", None, 3 * HOUR),
        pytest.param("5min", "stochastic", 30 * DAY, marks=pytest.mark.slow),
    ],
)
def test_changing_the_future_changes_no_forecast(step, uncertainty, age):
    plant, now = site(step, "48h"), START + age + (300 if step == "5min" else 0)
    section = {**WEATHER, "temperature": ForecastSettings(known="past")}
    midnight = now - now % DAY + 23 * HOUR

    def seen(plant):
        outlook = Outlook(plant, Options(uncertainty=uncertainty), section, builtin=True)
        outlook.snapshot(now - plant.step, plant.initial_states())
        snapshot = outlook.snapshot(now, plant.initial_states())
        parts = (snapshot.series, snapshot.scenarios, snapshot.margins)
        return np.concatenate([np.ravel(values) for part in parts for values in part.values()])

    other = plant
    for name in plant.series:
        other = with_changed(other, name, midnight if name == "spot" else now, NOW, 77.0)
    assert np.array_equal(seen(other), seen(plant))
    assert not np.array_equal(
        seen(with_changed(plant, "spot", midnight - HOUR, NOW, 7)), seen(plant)
    )


@pytest.mark.parametrize(
    ("local", "settings", "until"),
    [
        ("2026-03-28T12:00", {}, "2026-03-29T00:00"),
        ("2026-03-28T13:00", {}, "2026-03-30T00:00"),  # a day of 23 hours
        ("2026-03-28T13:00", {"published": "16:30"}, "2026-03-29T00:00"),
        ("2026-03-28T13:00", {"known": "past"}, "2026-03-28T13:00"),
        ("2026-03-28T13:00", {"known": "always"}, "2026-04-12T02:00"),
    ],
)
def test_prices_are_known_to_the_end_of_the_published_day(local, settings, until):
    now, until = (parse_time(stamp, "Europe/Berlin") for stamp in (local, until))
    known = Forecaster(site(), {"spot": ForecastSettings(**settings)}).known_at(now)
    assert (known["spot"].end, known["demand"].end, known["sun"].end) == (until, now, now)


def test_forecasts_beat_last_week_and_weather_helps_and_quantiles_hold():
    plant, misses, inside = site(), np.zeros(3), []
    for now in range(START + 50 * DAY, START + 88 * DAY, 35 * HOUR):
        real, plain = truth(plant, "demand", now), forecast(plant, now)["demand"]
        guesses = forecast(plant, now, WEATHER)["demand"].values, plain.values
        misses += abs(np.array([*guesses, truth(plant, "demand", now - 7 * DAY)]) - real).mean(1)
        inside.append((plain.quantile(0.1) < real) & (real < plain.quantile(0.9)))
    assert misses[0] < 0.5 * misses[1] < 0.4 * misses[2]
    assert 0.68 < np.mean(inside) < 0.9


def test_the_sun_does_not_shine_at_night_in_any_future():
    plant = site()
    paths, dark = forecast(plant)["sun"].paths, truth(plant, "sun") == 0
    assert dark.any()
    assert not paths[:, dark].any()
    assert paths.min() >= 0
    assert paths[:, 3].std() > 1


def test_a_timer_is_followed_through_a_clock_change():
    zone = ZoneInfo("Europe/Berlin")
    local = np.array([datetime.fromtimestamp(START + t * HOUR, zone).hour for t in HOURS.tolist()])
    plant, now = site(demand=10.0 + 50 * (local == 7)), parse_time("2026-03-28T20:00Z")
    assert forecast(plant, now)["demand"].values == pytest.approx(truth(plant, "demand", now))


@pytest.mark.parametrize(("step", "since"), [("1h", 2 * HOUR), ("1min", 120)])
def test_the_latest_measurement_corrects_the_first_steps(step, since):
    plant, now = site(step, "12h"), NOW + (420 if step == "1min" else 0)
    raised = with_changed(plant, "demand", now - since, now, truth(plant, "demand")[0] + 30)
    change = forecast(raised, now)["demand"].values - forecast(plant, now)["demand"].values
    assert change[0] > 15
    assert abs(change[-1]) < 0.6 * change[0]


@pytest.mark.parametrize("ago", [HOUR, DAY - 2 * HOUR, 7 * DAY])
def test_a_spike_is_ignored(ago):
    plant = site()
    spiky = with_changed(plant, "demand", NOW - ago, NOW - ago + HOUR, 1e6)
    assert forecast(spiky)["demand"].values == pytest.approx(
        forecast(plant)["demand"].values, abs=15
    )


def test_gaps_are_bridged():
    values = site().series["demand"].values.copy()
    values[np.random.default_rng(0).random(len(values)) < 0.2] = np.nan
    values[58 * 24 : 60 * 24 + 9] = np.nan
    found = forecast(site(demand=values))["demand"]
    assert abs(found.values - truth(site(), "demand")).mean() < 25
    assert np.isfinite(found.paths).all()


@pytest.mark.parametrize(("step", "horizon"), [("1h", "24h"), ("10s", "5min"), ("7h", "14d")])
@pytest.mark.parametrize("samples", [1, 5])
def test_a_cold_start_goes_on_with_what_was_measured(step, horizon, samples):
    plant = site(step, horizon, demand=np.full(len(HOURS), 80.0))
    found = forecast(plant, START + samples * plant.step)["demand"]
    assert found.values == pytest.approx(80)
    assert 0 <= found.quantile(0.1)[-1] < 80 < found.quantile(0.9)[-1]


def test_without_any_history_a_typical_value_stands_in_or_the_user_is_told():
    plant, section = site(), {"demand": ForecastSettings(typical=90)}
    outlook = Outlook(plant, Options(uncertainty="robust"), section, builtin=True)
    snapshot = outlook.snapshot(START, plant.initial_states())
    assert snapshot.series["demand"] == pytest.approx(90)
    assert outlook.blind == ("sun",)
    assert "series sun has no history yet" in snapshot.warnings[0]


def test_a_given_forecast_stands_and_is_continued():
    plant = site()
    forecaster = Forecaster(plant)
    known = forecaster.known_at(NOW)
    known["demand"] = known["demand"].overlaid(Series.regular(NOW, HOUR, [1, 2, 3]))
    values = forecaster.forecast(NOW, known)["demand"].values
    assert values[:3].tolist() == [1, 2, 3]
    assert values[3:] == pytest.approx(forecast(plant)["demand"].values[3:])


def test_scenarios_keep_the_ties_between_steps_and_between_series():
    plant = site(spot=1 + 0.1 * drift(5), demand=100 + 10 * drift(5))
    section, options = {"spot": ForecastSettings(known="past")}, Options(uncertainty="stochastic")
    snapshot = Outlook(plant, options, section, builtin=True).snapshot(NOW, plant.initial_states())
    demand, spot = (snapshot.scenarios[n] - snapshot.series[n] for n in ("demand", "spot"))
    assert demand.shape == (6, 24)
    assert np.corrcoef(demand.ravel(), spot.ravel())[0, 1] > 0.95
    assert np.corrcoef(demand[:, 1:].ravel(), demand[:, :-1].ravel())[0, 1] > 0.7
    assert demand.mean(axis=1).min() < -3 < 3 < demand.mean(axis=1).max()


def test_errors_do_not_ratchet_a_paid_peak_up():
    noise = np.random.default_rng(0).normal(0, 3, len(HOURS))
    cheap_nights = np.where(HOURS % 24 < 6, 0.1, 0.3)
    plant = site(horizon="12h", demand=100 + noise, spot=cheap_nights, sun=0.0 * HOURS)
    grid = plant.components["grid"]
    paid = grid.model_copy(update={"initial": grid.initial.model_copy(update={"peak": 115})})
    plant = plant.model_copy(update={"components": plant.components | {"grid": paid}})
    controller, outlook = (
        Controller(plant, Planner(plant, Options())),
        Outlook(plant, Options(), builtin=True),
    )
    plan = backtest(plant, NOW, NOW + 3 * DAY, controller, outlook=outlook).plan
    assert 108 < plan.schedule.components["grid"].power.max() < 117


@pytest.mark.parametrize(
    ("day", "builtin", "peak"), [("03-02", True, 150), ("02-27", True, 100), ("03-02", False, 100)]
)
def test_a_peak_is_not_held_down_at_any_price_early_in_the_month(day, builtin, peak):
    """Shaving costs 4 a unit each day, and saves 10 once."""
    text = SITE.format(step="1h", horizon="24h").split("  pv:")[0]
    text += "  engine: {type: grid, node: power, buy_price: 1.2, max_import: 50}"
    demand = 100 + 50.0 * (abs(HOURS % 24 - 11.5) < 2)
    plant = make_plant(text, demand=demand, spot=0.2 + 0 * HOURS)
    now = parse_time(f"2026-{day}", plant.timezone)
    snapshot = Outlook(plant, Options(), builtin=builtin).snapshot(now, plant.initial_states())
    plan = Planner(plant, Options()).plan(snapshot)
    assert plan.schedule.components["grid"].power.max() == pytest.approx(peak, abs=2)
    assert plan.costs["grid"]["demand charge"].sum() == pytest.approx(10 * peak, abs=20)


@pytest.mark.parametrize("case", ["campus", "district"])
def test_forecasts_beat_last_week_on_measured_data(case):
    from benchmarks.forecasts import accuracy
    from hubdispatch.adapters.plant_file.loader import load_plant_file

    errors = accuracy(load_plant_file(shared(f"cases/real/{case}.yaml")).plant, every=733 * HOUR)
    for name in ("power_demand", "heat_demand"):
        assert errors[name]["builtin"] < errors[name]["last_week"]
