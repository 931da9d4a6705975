import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from hubdispatch.adapters.election import candidate, keys
from hubdispatch.adapters.election import lease as lease_module
from tests.adapters.election.support import intercept, stored, wait_for_refreshes
from tests.waiting import PATIENCE, wait_for

KEYS = keys.Keys("test")


def test_one_of_two_holds_and_each_knows_the_other(holder, standby):
    assert 0 < holder.seconds_left() <= 2.8
    assert (holder.tenure, holder.holder, holder.trouble) == (1, None, None)
    assert (standby.seconds_left(), standby.tenure, standby.has_successor) == (0, 0, True)


def test_plants_elect_apart_even_if_one_name_is_below_the_other(etcd, join, holder):
    wait_for(join(etcd, "b", plant="test/election").seconds_left)
    assert "/hubdispatch/test%2Felection/election/commander" in stored(etcd)
    wait_for_refreshes(holder)
    assert not holder.has_successor


def test_a_daemon_campaigns_only_once_it_stands_and_is_woken_when_it_wins(etcd, join):
    woken, rounds = threading.Event(), []
    lease = join(etcd, fit=None, wake=woken.set)
    intercept(lease, lambda path, _, send: rounds.append(path) or send())
    wait_for(lambda: rounds.count("lease/keepalive") >= 3)
    assert KEYS.commander not in stored(etcd) and not woken.is_set()
    lease.stand(fit=False)
    assert woken.wait(PATIENCE) and lease.seconds_left() > 0


def test_closing_frees_the_key_at_once(etcd, holder, standby):
    wait_for(lambda: standby._candidate._holder_lasts_until > 0)
    holder.close()
    assert holder.seconds_left() == 0
    assert all(entry.value != b"a" for entry in stored(etcd).values())
    wait_for(standby.seconds_left)
    assert (standby.holder, standby.has_successor) == (None, False)
    assert standby._candidate._campaign_from < 0  # it had no lease to wait out


def test_an_unfit_holder_stops_before_it_gives_way_and_stays_away(etcd, holder, standby):
    seen = []

    def note_the_delete(path, body, send):
        if "request_delete_range" in str(body):
            seen.append((holder.seconds_left(), holder.has_successor))
        return send()

    intercept(holder, note_the_delete)
    holder.stand(fit=False)
    wait_for(lambda: standby.seconds_left() and holder.holder == "b")
    assert seen[0] == (0, True) and holder.tenure == 1


def test_an_unfit_holder_stays_without_a_fit_candidate(holder, standby):
    standby.stand(fit=False)
    wait_for(lambda: not holder.has_successor)
    holder.stand(fit=False)
    wait_for_refreshes(holder)
    assert (holder.tenure, standby.tenure) == (1, 0)


def test_a_deleted_key_ends_the_tenure(etcd, holder):
    for tenure, key in enumerate([KEYS.commander, KEYS.last_write], start=2):
        etcd.post("kv/deleterange", keys.at(key))
        wait_for(lambda tenure=tenure: holder.tenure == tenure)
        assert holder.put({"memory": 1}, PATIENCE)


def test_the_time_left_counts_from_the_request_and_needs_no_thread(holder, monkeypatch):
    clock, answered, go = [candidate.now() + 1], threading.Event(), threading.Event()
    refreshes = []

    def answer_late(path, _, send):
        if path == "lease/keepalive":
            refreshes.append(path)
            if len(refreshes) == 2:
                clock[0] += 1
            if len(refreshes) == 3:
                answered.set()
                go.wait(PATIENCE)
        return send()

    for module in (candidate, lease_module):
        monkeypatch.setattr(module, "now", lambda: clock[0])
    intercept(holder, answer_late)
    assert answered.wait(PATIENCE)
    assert holder.seconds_left() == pytest.approx(1.8)
    clock[0] += 2
    assert holder.seconds_left() == 0 and not holder.put({"memory": 1}, PATIENCE)
    go.set()
    wait_for(holder.seconds_left)
    assert holder.tenure == 2
    monkeypatch.undo()


def test_a_refresh_by_a_deposed_leader_of_etcd_gains_no_time(holder):
    deadlines = []

    def answer_from_an_old_term(path, _, send):
        answer = send()
        if path == "lease/keepalive":
            answer["header"]["raft_term"] = "1"
            deadlines.append(holder._holds_until)
        return answer

    intercept(holder, answer_from_an_old_term)
    wait_for(lambda: len(deadlines) >= 3)
    assert deadlines[0] == deadlines[2]


def test_a_standby_waits_out_a_lease_that_etcd_dropped_early(etcd, holder, standby):
    wait_for(lambda: standby._candidate._holder_lasts_until > 0)
    go = threading.Event()
    intercept(holder, lambda _path, _body, send: go.wait(PATIENCE) and send())
    etcd.post("lease/revoke", {"ID": stored(etcd)[KEYS.commander].lease})
    wait_for(lambda: standby.holder is None)
    wait_for(lambda: standby.seconds_left() or not holder.seconds_left())
    assert holder.seconds_left() == 0
    go.set()


def test_an_outage_is_reported_once_and_the_holder_holds_again(etcd, holder, standby, caplog):
    commander = stored(etcd)[KEYS.commander]
    etcd.stop()
    wait_for(lambda: not holder.seconds_left())
    assert holder.trouble.startswith(f"cannot be reached at {etcd.url}")
    assert not holder.has_successor
    etcd.start()
    wait_for(lambda: holder.seconds_left() and not holder.trouble)
    assert (holder.tenure, standby.tenure) == (2, 0)
    assert stored(etcd)[KEYS.commander] == commander
    assert caplog.text.count("etcd cannot be reached") == 2  # by each daemon


def test_closing_does_not_wait_for_a_request_that_hangs(holder):
    hangs, go, returned = threading.Event(), threading.Event(), threading.Event()

    def hang(_path, _body, send):
        hangs.set()
        go.wait(PATIENCE)
        returned.set()
        return send()

    intercept(holder, hang)
    assert hangs.wait(PATIENCE)
    holder.close()
    assert not returned.is_set()
    go.set()


HOLDER = """
import sys
from hubdispatch.adapters.election.address import EtcdCluster
from hubdispatch.adapters.election.lease import EtcdLease

lease = EtcdLease(EtcdCluster.parse(sys.argv[1]), "test", "child")
lease.stand(fit=True)
lease.open(lambda: None)
for _ in sys.stdin:
    print(lease.seconds_left(), lease.put({"memory": 1}, 5), flush=True)
"""


@pytest.mark.parametrize(
    "ending", [signal.SIGSTOP, pytest.param(signal.SIGKILL, marks=pytest.mark.slow)]
)
def test_the_standby_takes_over_from_a_frozen_or_killed_process(etcd, join, ending):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    root = Path(__file__).parents[3]
    with subprocess.Popen([sys.executable, "-c", HOLDER, etcd.url], cwd=root, **pipes) as child:
        try:
            wait_for(lambda: KEYS.commander in stored(etcd))
            standby = join(etcd, "b")
            wait_for(lambda: standby.holder == "child")
            child.send_signal(ending)
            wait_for(standby.seconds_left)
            if ending == signal.SIGSTOP:
                print(file=child.stdin, flush=True)
                child.send_signal(signal.SIGCONT)
                assert child.stdout.readline() == "0.0 False\n"
        finally:
            child.kill()
