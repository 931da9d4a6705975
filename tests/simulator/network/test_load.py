"""A network's load as the plant's series."""

import pickle

import numpy as np
import pandas as pd
import pytest
import yaml

import hubdispatch
from hubdispatch.adapters.state.entries import RecordedPlant
from hubdispatch.bootstrap.outlooks import checked_outlook
from hubdispatch.errors import InputError
from hubdispatch.models.series import Series
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, HOUR
from hubdispatch.simulator.network import district
from tests.simulator.network.town import MORNING, NOON, load_town, write_town
from tests.support import START

LIVE = {"morning": {}, "noon": {}}


def demand_of(result):
    return -np.array(result.to_dict()["components"]["buildings"]["flows"]["heat"])


def test_a_backtest_serves_the_buildings_and_the_losses(tmp_path):
    plant = hubdispatch.load_plant(write_town(tmp_path))
    served = demand_of(hubdispatch.backtest(plant, "2026-01-13", "2026-01-14"))
    own = 320 * MORNING + 80.5 * NOON
    most_loss = (900 * 0.35 + 150 * 0.2 + 420.5 * 0.25 + 60 * 0.2) * (70 + 45) / 1000
    assert 0.8 * most_loss < (served - own).mean() < most_loss
    assert (served - own)[10] > 2 * most_loss  # the night's cold water comes back


def test_builtin_forecasts_do_not_see_the_buildings_future(tmp_path):
    now, seen, true = START + 3 * DAY + 4 * HOUR, [], []
    for factor in (1, 3):
        values = np.tile(MORNING, 5)
        values[(now - START) // 1800 :] *= factor
        series = {"morning": {"start": "2026-01-12T00:00Z", "values": values.tolist()}}
        loaded = load_town(tmp_path, days=5, series=series)
        for builtin, found in [(True, seen), (False, true)]:
            outlook = checked_outlook(loaded, Options(), builtin, now)
            found.append(outlook.snapshot(now, {}).series["town"])
    assert seen[0] == pytest.approx(seen[1], rel=1e-6)
    assert true[1].sum() > 2 * true[0].sum()


def test_only_the_days_that_are_read_are_simulated_and_their_order_does_not_matter(
    tmp_path, monkeypatch
):
    steps, simulate = [], district.simulate

    def counted(pipework, conditions, content):
        steps.append(len(conditions.supply))
        return simulate(pipework, conditions, content)

    monkeypatch.setattr(district, "simulate", counted)
    loaded = load_town(tmp_path, days=60)
    load = loaded.plant.series["town"]
    assert not steps
    late = load.sample(START + 50 * DAY, 300, 12)
    assert 0 < sum(steps) <= 16 * 288
    copy = pickle.loads(pickle.dumps(load_town(tmp_path, days=60).plant.series["town"]))
    assert np.array_equal(copy.values[50 * 288 :][:12], late)
    at_once = loaded.networks["town"].load(loaded.plant.series, load.start, load.end)
    assert copy.values == pytest.approx(at_once.values, rel=0.01)
    assert copy.values.sum() == pytest.approx(at_once.values.sum(), rel=1e-5)


def test_a_gap_in_one_demand_takes_the_day_before(tmp_path):
    loaded = load_town(tmp_path)
    series, holed = loaded.plant.series, np.tile(MORNING, 2)
    holed[55:65] = np.nan
    with_gap = series | {"morning": Series.regular(START, 1800, holed)}
    assert loaded.networks["town"].whole_load(with_gap).values == pytest.approx(
        series["town"].values
    )


def test_temperatures_follow_series_and_units_follow_the_plant(tmp_path):
    usual = load_town(tmp_path).plant.series["town"].values
    curve = {"supply_temperature": {"series": "noon", "table": {0: 60, 2: 65}}}
    assert load_town(tmp_path, network=curve).plant.series["town"].values.sum() < usual.sum()
    series = {
        name: {"start": "2026-01-12T00:00Z", "values": np.tile(day, 2).tolist(), "scale": 0.001}
        for name, day in [("morning", MORNING), ("noon", NOON)]
    }
    in_mw = load_town(tmp_path, series=series, power_unit="MW").plant.series["town"].values
    assert 1000 * in_mw == pytest.approx(usual)


def test_demands_may_come_from_pandas_or_arrive_in_ones_own_loop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = demand_of(
        hubdispatch.plan(hubdispatch.load_plant(write_town(tmp_path)), "2026-01-12")
    )
    path = write_town(tmp_path, series=LIVE)
    index = pd.date_range("2026-01-12", periods=48, freq="30min", tz="UTC")
    given = {"morning": pd.Series(MORNING, index), "noon": pd.Series(NOON, index)}
    built = hubdispatch.build_plant(yaml.safe_load(path.read_text()) | {"series": given})
    assert demand_of(hubdispatch.plan(built, "2026-01-12")) == pytest.approx(expected)

    live = hubdispatch.load_plant(path)
    with pytest.raises(InputError, match=r"network town has no data, since series morning"):
        hubdispatch.plan(live, "2026-01-12")
    with pytest.raises(InputError, match=r"network town: series noon has no data yet"):
        hubdispatch.Controller(live).step("2026-01-12", forecasts={"morning": MORNING})
    for forecast in ("given", "builtin"):
        controller = hubdispatch.Controller(live, forecast=forecast)
        first = controller.step("2026-01-12", forecasts={"morning": MORNING, "noon": NOON})
        assert demand_of(first) == pytest.approx(expected, rel=0.01)
        colder = controller.step("2026-01-12T00:30", forecasts={"morning": 2 * MORNING[1:]})
        assert demand_of(colder).sum() > 1.5 * expected.sum()


def test_a_demand_that_runs_out_before_the_others_is_named(tmp_path):
    controller = hubdispatch.Controller(hubdispatch.load_plant(write_town(tmp_path, series=LIVE)))
    plan = controller.step("2026-01-12", forecasts={"morning": MORNING, "noon": NOON[:4]})
    assert any("series noon has no data from 2026-01-12T02:00" in text for text in plan.warnings)


def test_the_journal_can_rebuild_the_plant(tmp_path):
    loaded = load_town(tmp_path)
    recorded = RecordedPlant.of(loaded.path, Options(), "", loaded.plant.series)
    assert recorded.rebuild().series_in_use == ("town",)
