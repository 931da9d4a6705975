"""Requests to the JSON gateway of an etcd cluster, with TLS, a login, and a node to ask next."""

import ssl
from typing import Any

import requests
from etcd3gw.client import Etcd3Client
from etcd3gw.exceptions import Etcd3Exception
from requests.adapters import HTTPAdapter

from hubdispatch.adapters.election.address import EtcdCluster
from hubdispatch.adapters.election.failures import EtcdError

Json = dict[str, Any]

# A lease must outlast etcd's own election, a request that waits for the old leader, and one more.
TIMEOUT = 0.4
_LOGIN_TIMEOUT = 1.5  # etcd hashes the password
_NEEDS_LOGIN = ("user name is empty", "invalid auth token", "revision of auth store is old")


class Gateway:
    """Any thread may use it."""

    def __init__(self, cluster: EtcdCluster) -> None:
        self.node = 0  # the one to ask
        self.node_count = len(cluster.nodes)
        self._cluster = cluster
        self._token: str | None = None
        self._session = requests.Session()
        self._session.trust_env = False  # no proxy, .netrc or authority from the environment
        if cluster.tls:
            self._session.mount("https://", _ContextAdapter(cluster.tls))

    def post(self, node: int, path: str, body: Json, timeout: float = TIMEOUT) -> Json:
        """The answer, or an `EtcdError`. It logs in whenever the node asks for that."""
        try:
            return self._send(node, path, body, timeout, self._token)
        except EtcdError as error:
            if not (self._cluster.username and any(w in error.detail for w in _NEEDS_LOGIN)):
                raise
        self._token = token = self._log_in(node)
        return self._send(node, path, body, timeout, token)

    def move_on(self, failed: int) -> None:
        if self.node == failed:  # another thread may have moved on already
            self.node = (failed + 1) % self.node_count

    def close(self) -> None:
        self._session.close()

    def _log_in(self, node: int) -> str | None:
        login = {"name": self._cluster.username, "password": self._cluster.password or ""}
        try:
            return self._send(node, "auth/authenticate", login, _LOGIN_TIMEOUT, None).get("token")
        except EtcdError as error:
            if "authentication is not enabled" in error.detail:
                return None
            raise

    def _send(self, node: int, path: str, body: Json, timeout: float, token: str | None) -> Json:
        host, port = self._cluster.nodes[node]
        client = Etcd3Client(
            host,
            port,
            self._cluster.scheme,
            timeout=timeout,
            api_path="/v3/",
            session=self._session,
        )
        # With the first, a node that has no leader says so at once instead of waiting for one.
        headers = {"Grpc-Metadata-hasleader": "true"} | ({"Authorization": token} if token else {})
        try:
            answer = client.post(
                client.get_url(path), json=body, headers=headers, allow_redirects=False
            )
        except Etcd3Exception as error:
            detail = error.detail_text or ""
            has_status = bool(error.args)
            raise EtcdError(detail, foreign=has_status and '"error"' not in detail) from None
        except (OSError, ValueError) as error:
            raise EtcdError(str(error), foreign=isinstance(error, ValueError)) from None
        if isinstance(answer, dict):
            if "error" in answer:  # a stream reports its errors with status 200
                raise EtcdError(str(answer["error"]))
            answer = answer.get("result", answer)
        if not isinstance(answer, dict) or "header" not in answer:
            raise EtcdError("the answer has no header", foreign=True)
        return answer


class _ContextAdapter(HTTPAdapter):
    def __init__(self, context: ssl.SSLContext) -> None:
        self._context = context
        super().__init__()

    def init_poolmanager(self, *args: Any, **kwargs: Any) -> None:
        super().init_poolmanager(*args, ssl_context=self._context, **kwargs)

    def cert_verify(self, conn: Any, url: str, verify: Any, cert: Any) -> None:
        """The context verifies. This would add the authorities of `certifi` to those it trusts."""
