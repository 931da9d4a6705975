from pathlib import Path

import pytest

from hubdispatch.adapters.election.address import EtcdCluster
from tests.adapters.election.support import wait_for_refreshes
from tests.waiting import PATIENCE, wait_for

EXAMPLE = (Path(__file__).parents[3] / "deploy/etcd.env").read_text()
TUNING = {
    name.removeprefix("ETCD_").lower(): value
    for name, value in (line.split("=", 1) for line in EXAMPLE.splitlines() if line[:5] == "ETCD_")
    if any(word in name for word in ("COMPACTION", "HEARTBEAT", "ELECTION", "VOTE", "GATEWAY"))
}


@pytest.mark.parametrize(
    ("fault", "leads"),
    [
        ("freeze", True),
        pytest.param("kill", True, marks=pytest.mark.slow),
        pytest.param("freeze", False, marks=pytest.mark.slow),
        pytest.param("kill", False, marks=pytest.mark.slow),
    ],
)
def test_the_loss_of_the_node_in_use_does_not_cost_the_lease(start_etcd, join, fault, leads):
    etcd = start_etcd(3, **TUNING)
    node = (etcd.leader() + (not leads)) % 3
    cluster = EtcdCluster.parse(",".join(etcd.urls[node:] + etcd.urls[:node]))
    wait_for((holder := join(cluster, "a")).seconds_left)
    standby = join(cluster, "b")
    wait_for(lambda: holder.has_successor)
    getattr(etcd, fault)(node)
    assert holder.put({"memory": 1}, PATIENCE)
    wait_for_refreshes(holder, 4)
    assert (holder.tenure, standby.tenure) == (1, 0)
    assert "memory" in wait_for(standby.take)


@pytest.mark.slow
def test_nobody_holds_without_a_majority(start_etcd, join):
    etcd = start_etcd(3, **TUNING)
    wait_for((holder := join(etcd)).seconds_left)
    for node in {0, 1, 2} - {etcd.leader()}:
        etcd.kill(node)
    wait_for(lambda: not holder.seconds_left())
    assert "most of its nodes" in holder.trouble
    etcd.start()
    wait_for(holder.seconds_left)
