"""A slice of the stateful property test, and faults of version 0.1.0 that it has to find."""

import pytest

from benchmarks.four_rules import judge
from benchmarks.four_rules.search import describe, first_failure, play
from benchmarks.four_rules.site import Event
from benchmarks.four_rules.storage import Store
from hubdispatch.adapters.field import links
from hubdispatch.runtime.authority import Authority
from hubdispatch.runtime.delivery import Delivery


def test_the_four_rules_hold():
    seed, counts = first_failure(range(1, 21))
    assert seed is None, describe(seed)
    assert min(counts["changes of commander"], counts["withdrawals"], counts["cycles sent"]) > 50


def test_a_seed_fixes_its_run():
    assert play(7) == play(7)


@pytest.mark.parametrize(
    "before",
    [
        [("start", ("b",), 0.003), ("start", ("a",), 19.959)],
        [("start", ("a",), 0.7), ("start", ("b",), 14.52), ("freeze", ("a", 5, 9), 23.982)],
    ],
    ids=["new", "a former commander"],
)
def test_a_successor_that_fails_to_command_takes_on_no_withdrawal(before):
    events = [
        *map(Event._make, before),
        Event("freeze", ("b", 5, 15), 1.6),
        Event("freeze", ("a", 3.3, 15), 1.423),  # just as it has won its claim
        Event("reload", ("b", 3), 3),  # moves the boiler's topic
        Event("restart", ("a", "lost"), 17),
    ]
    assert play(1420, events).failure is None


OLD_FAULTS = {
    "a reload leaves a signal as it is": (
        (links, "_left_over", lambda route, _written: route._replace(outputs={})),
        judge.WITHDRAWN,
    ),
    "a lost state is a first start": (
        (Store, "loss", property(lambda _: None, lambda *_: None)),
        judge.ORDERS,
    ),
    "a daemon heeds no other": ((Authority, "_hear", lambda *_: None), judge.ONE_COMMANDER),
    "what is published counts as sent": ((Delivery, "is_sent", True), judge.CONFIRMED),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", OLD_FAULTS)
def test_it_finds_an_old_fault(monkeypatch, fault):
    patch, rule = OLD_FAULTS[fault]
    monkeypatch.setattr(*patch, raising=False)
    seed, _ = first_failure(range(1, 60))
    assert seed and play(seed).failure.rule == rule


def test_a_failing_run_is_cut_down(monkeypatch):
    monkeypatch.setattr(Authority, "_hear", lambda *_: None)
    seed, _ = first_failure(range(1, 60))
    assert describe(seed).count("\n") <= 5 < len(play(seed).events)
