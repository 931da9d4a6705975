"""Sampling, overlaying and the spelling of times."""

import numpy as np
import pytest

from hubdispatch.models.series import Series
from hubdispatch.models.times import (
    HOUR,
    format_duration,
    format_time,
    local_months,
    parse_duration,
    parse_time,
)


def random_series(random):
    edges = random.integers(0, 40) + random.integers(1, 9, random.integers(2, 9)).cumsum()
    values = random.normal(size=edges.size - 1)
    return Series(edges, np.where(random.random(values.size) < 0.2, np.nan, values))


def by_second(series):
    seconds = np.full(200, np.nan)
    seconds[series.start : series.end] = np.repeat(series.values, np.diff(series.edges))
    return seconds


def test_finer_data_is_averaged_and_coarser_data_held():
    assert Series.regular(0, 900, [10, 20, 30, 40]).sample(0, HOUR, 1).tolist() == [25]
    assert Series.regular(0, HOUR, [10, 20]).sample(0, 1800, 4).tolist() == [10, 10, 20, 20]


def test_sampling_conserves_energy_on_any_grid():
    random = np.random.default_rng(1)
    for _ in range(300):
        series, start, step = random_series(random), random.integers(60), random.integers(1, 12)
        seconds = by_second(series)[start : start + 10 * step].reshape(10, step)
        means = np.ma.masked_invalid(seconds).mean(axis=1).filled(np.nan)
        np.testing.assert_allclose(series.sample(start, step, 10), means, atol=1e-12)


def test_newer_data_overrides_only_where_it_has_values():
    random = np.random.default_rng(2)
    for _ in range(300):
        old, new = random_series(random), random_series(random)
        expected = np.where(np.isnan(by_second(new)), by_second(old), by_second(new))
        np.testing.assert_equal(by_second(old.overlaid(new)), expected)


def test_between_keeps_the_intervals_that_reach_into_the_span():
    series = Series.regular(0, 10, [1, 2, 3, 4])
    assert series.between(10, 21).values.tolist() == [2, 3]
    assert series.between(40, 50).is_empty


@pytest.mark.parametrize(("text", "seconds"), [("2s", 2), ("90min", 5400), ("3d", 259200)])
def test_durations_round_trip(text, seconds):
    assert parse_duration(text) == seconds
    assert format_duration(seconds) == text


@pytest.mark.parametrize("text", [15, "15", "-1h", "0.5s", "1m"])
def test_unclear_durations_are_refused(text):
    with pytest.raises(ValueError, match="is not a"):
        parse_duration(text)


def test_a_stamp_without_offset_is_local():
    assert format_time(parse_time("2026-07-01 02:00", "Europe/Berlin")) == "2026-07-01T00:00:00Z"
    assert parse_time("2026-07-01t00:00z", "Europe/Berlin") == parse_time("2026-07-01")


@pytest.mark.parametrize("stamp", ["2026-03-29 02:30", "2026-10-25 02:30", "0001-01-01", "noon"])
def test_unclear_stamps_are_refused(stamp):
    with pytest.raises(ValueError, match=stamp):
        parse_time(stamp, "Europe/Berlin")


def test_months_turn_at_local_midnight():
    instants = parse_time("2026-12-31T22:00Z") + HOUR * np.arange(2)
    assert (local_months(instants, "Europe/Berlin") % 12).tolist() == [11, 0]
