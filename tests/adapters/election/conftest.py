import pytest

from hubdispatch.adapters.election.address import EtcdCluster
from hubdispatch.adapters.election.lease import EtcdLease
from tests.waiting import wait_for


@pytest.fixture
def join(start_etcd):
    """Opens a lease, on an `Etcd` or an `EtcdCluster`. With `fit=None` it does not stand."""
    leases = []

    def join(etcd, name="a", fit=True, plant="test", wake=lambda: None):
        cluster = etcd if isinstance(etcd, EtcdCluster) else EtcdCluster.parse(etcd.url)
        leases.append(lease := EtcdLease(cluster, plant, name))
        if fit is not None:
            lease.stand(fit=fit)
        lease.open(wake)
        return lease

    yield join
    for lease in leases:
        lease.close()


@pytest.fixture
def holder(etcd, join):
    lease = join(etcd, "a")
    wait_for(lease.seconds_left)
    return lease


@pytest.fixture
def standby(etcd, join, holder):
    lease = join(etcd, "b")
    wait_for(lambda: lease.holder == "a" and holder.has_successor)
    return lease
