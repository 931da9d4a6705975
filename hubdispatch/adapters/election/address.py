"""Where the nodes of an etcd cluster listen, and how to be let in."""

import ssl
from dataclasses import dataclass, field
from importlib.util import find_spec
from urllib.parse import SplitResult, unquote

from hubdispatch.adapters.server_urls import split_server_url
from hubdispatch.errors import InputError, needs_extra

_PORT = 2379


@dataclass(frozen=True)
class EtcdCluster:
    nodes: tuple[tuple[str, int], ...]  # hosts and ports
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @classmethod
    def parse(cls, urls: str) -> "EtcdCluster":
        """From `http[s]://[USER[:PASSWORD]@]HOST[:PORT],...`. One URL's user counts for all."""
        nodes = [_split(url.strip(), may_quote="@" not in urls) for url in urls.split(",")]
        if len({node.scheme for node in nodes}) > 1:
            raise InputError("--etcd: the URLs mix http:// and https://; use one for all nodes")
        users = {unquote(node.username) for node in nodes if node.username}
        passwords = {unquote(node.password) for node in nodes if node.password}
        if len(users) > 1 or len(passwords) > 1:
            raise InputError("--etcd: the URLs differ in their logins; write USER@ in only one")
        if passwords and not users:
            raise InputError("--etcd: a password needs a user; write https://USER@HOST")
        return cls(
            tuple(dict.fromkeys((node.hostname or "", node.port or _PORT) for node in nodes)),
            next(iter(users), None),
            next(iter(passwords), None),
            ssl.create_default_context() if nodes[0].scheme == "https" else None,
        )

    @property
    def scheme(self) -> str:
        return "https" if self.tls else "http"

    def __str__(self) -> str:
        return ",".join(
            f"{self.scheme}://{f'[{host}]' if ':' in host else host}:{port}"
            for host, port in self.nodes
        )


def require_client() -> None:
    if find_spec("etcd3gw") is None:
        raise InputError(needs_extra("--etcd", "etcd3gw", "etcd"))


def _split(url: str, *, may_quote: bool) -> SplitResult:
    try:
        parts = split_server_url(url, ("http", "https"))
    except ValueError as error:
        shown, cause = (repr(url), f" ({error})") if may_quote else ("a URL", "")
        raise InputError(
            f"--etcd: {shown} is no etcd address{cause}; "
            "write them like http://10.0.0.1:2379,http://10.0.0.2:2379"
        ) from None
    return parts
