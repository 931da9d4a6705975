import os
import threading
import zlib

import numpy as np
import pytest

from hubdispatch.adapters.election import keys, parts
from hubdispatch.adapters.election.failures import EtcdError
from tests.adapters.election.support import intercept, stored, wait_for_refreshes
from tests.waiting import PATIENCE, wait_for

KEYS = keys.Keys("test")


def noise(size):
    return np.frombuffer(os.urandom(size), np.uint8)


def values(lease):
    return {key: lease.read(int, part) for key, part in lease.take().items()}


def in_etcd(etcd, key):
    return parts.unpack(int, stored(etcd)[KEYS.state + key].value)


def is_write(body):
    return "LESS" in str(body.get("compare"))


def test_a_standby_takes_each_change_once_and_nobody_takes_their_own(holder, standby):
    assert holder.put({"memory": 1, "forecast/wärme": 2}, PATIENCE)
    wait_for(lambda: standby._reader.arrivals == 2)
    assert values(standby) == {"memory": 1, "forecast/wärme": 2}
    assert holder.put({"memory": 3}, PATIENCE)
    assert wait_for(lambda: values(standby)) == {"memory": 3}

    assert not standby.put({"memory": 4}, PATIENCE)
    holder.stand(fit=False)
    wait_for(standby.seconds_left)
    assert standby.put({"shifts": 5}, PATIENCE)
    assert wait_for(lambda: values(holder)) == {"shifts": 5}
    assert standby.take() == {}


def test_the_state_outlives_its_holder_and_is_all_there_before_the_next_holds(etcd, join, holder):
    many = {f"forecast/{number}": number for number in range(150)}
    assert holder.put(many, PATIENCE)
    holder.close()
    at_first = []
    later = join(etcd, fit=None, wake=lambda: later.tenure and at_first.append(values(later)))
    later.stand(fit=True)
    assert wait_for(lambda: at_first)[0] == many


def test_an_awaited_part_takes_one_request_and_goes_before_the_others(holder):
    writes, busy, go = [], threading.Event(), threading.Event()

    def hold_the_first(_, body, send):
        if is_write(body):
            writes.append([step["request_put"]["key"] for step in body["success"][1:]])
            busy.set()
            go.wait(PATIENCE)
        return send()

    intercept(holder, hold_the_first)
    holder.put({"first": 0})
    assert busy.wait(PATIENCE)
    for number in range(3):
        holder.put({"shifts": number})
    waiting = threading.Thread(target=holder.put, args=[{"memory": 1}, PATIENCE])
    waiting.start()
    wait_for(lambda: "memory" in holder._writer._pending)
    wait_for_refreshes(holder)  # a write that hangs holds up no refresh
    go.set()
    waiting.join()
    holder._writer.flush(PATIENCE)
    assert writes == [[keys.at(KEYS.state + key)["key"]] for key in ("first", "memory", "shifts")]


def test_a_write_that_timed_out_cannot_overwrite_a_newer_one(etcd, holder):
    late = []

    def lose_the_first(_, body, send):
        if is_write(body) and not late:
            late.append(send)
            raise EtcdError("timed out")
        return send()

    intercept(holder, lose_the_first)
    assert holder.put({"memory": 1}, PATIENCE) and holder.put({"memory": 2}, PATIENCE)
    late[0]()
    assert in_etcd(etcd, "memory") == 2


def test_a_write_that_arrives_after_a_takeover_is_refused(etcd, holder, standby):
    late = []

    def lose_all(_, body, send):
        if is_write(body):
            late.append(send)
            raise EtcdError("timed out")
        return send()

    intercept(holder, lose_all)
    holder.put({"memory": 1})
    wait_for(lambda: len(late) > 1)
    holder.stand(fit=False)
    wait_for(standby.seconds_left)
    assert standby.put({"memory": 2}, PATIENCE)
    late[-1]()
    assert in_etcd(etcd, "memory") == 2


def test_a_part_that_cannot_be_stored_is_skipped_with_one_warning(holder, standby, caplog):
    for _ in range(2):
        assert not holder.put({"huge": noise(1_500_000), "odd": object()}, PATIENCE)
    large = noise(1_300_000)
    assert holder.put({"large": large}, PATIENCE)
    assert (standby.read(np.ndarray, wait_for(standby.take)["large"]) == large).all()
    assert caplog.text.count("'huge' is not shared") == caplog.text.count("'odd' is not") == 1
    assert holder.tenure == 1


def test_a_lower_limit_of_etcd_skips_only_the_part_above_it(start_etcd, join, caplog):
    etcd = start_etcd(max_request_bytes=50_000)
    wait_for((lease := join(etcd)).seconds_left)
    assert not lease.put({"shifts": 1, "large": noise(100_000)}, PATIENCE)
    wait_for(lambda: KEYS.state + "shifts" in stored(etcd))
    assert "max-request-bytes" in caplog.text


def test_a_full_database_is_named_and_does_not_cost_the_lease(etcd, holder):
    alarm = {"alarm": "NOSPACE", "memberID": etcd.post("maintenance/status")["header"]["member_id"]}
    etcd.post("maintenance/alarm", alarm | {"action": "ACTIVATE"})
    holder.put({"memory": 1})
    assert wait_for(lambda: holder.trouble).startswith("has a full database; compact")
    wait_for_refreshes(holder)
    etcd.post("maintenance/alarm", alarm | {"action": "DEACTIVATE"})
    wait_for(lambda: not holder.trouble)
    assert (holder.tenure, in_etcd(etcd, "memory")) == (1, 1)


@pytest.mark.slow
def test_the_state_is_shared_again_after_etcd_was_emptied(etcd, holder, standby):
    standby.stand(fit=False)
    for number in range(5):
        assert holder.put({"memory": number}, PATIENCE)
    wait_for(lambda: values(standby) == {"memory": 4})
    etcd.erase()
    etcd.start()
    wait_for(lambda: holder.tenure > 1 and holder.put({"memory": 5}, PATIENCE))
    assert wait_for(lambda: values(standby)) == {"memory": 5}


@pytest.mark.parametrize(
    ("packed", "cause"),
    [
        (b"not compressed", "damaged"),
        (zlib.compress(b"12345")[:-2], "cut short"),
        (zlib.compress(b"[" * 100_000), "damaged"),
        (zlib.compress(b'"text"'), "no int"),
        (zlib.compress(b"1" + b" " * parts.MAX_UNPACKED, 1), "more than 32,000,000 bytes"),
    ],
    ids=["garbage", "short", "deep", "other type", "too large"],
)
def test_a_damaged_part_is_a_value_error(packed, cause):
    with pytest.raises(ValueError, match=cause):
        parts.unpack(int, bytes(parts.AUTHOR_BYTES) + packed)
