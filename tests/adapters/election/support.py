from hubdispatch.adapters.election import keys
from tests.waiting import wait_for


def stored(etcd, prefix="/hubdispatch/"):
    return keys.entries(etcd.post("kv/range", keys.below(prefix)))


def wait_for_refreshes(lease, count=2):
    for _ in range(count):
        before = lease._holds_until
        wait_for(lambda before=before: lease._holds_until > before)


def intercept(lease, handler):
    """Passes the lease's requests to `handler(path, body, send)`."""
    post = lease._gateway.post

    def intercepted(node, path, body, *timeout):
        return handler(path, body, lambda: post(node, path, body, *timeout))

    lease._gateway.post = intercepted
