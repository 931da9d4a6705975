"""Why a request to etcd failed, as a text that reads on from "etcd " and names the remedy."""

from hubdispatch.adapters.certificate_faults import STRICT_FAULTS
from hubdispatch.adapters.election.address import EtcdCluster

# By words in the error of etcd or of OpenSSL. The first that fits counts.
_REFUSALS: dict[tuple[str, ...], str] = {
    ("database space exceeded",): (
        "has a full database; compact and defragment it, disarm its alarm, and turn on its "
        "auto-compaction"
    ),
    ("authentication failed",): (
        "refuses the user or the password; check USER@ in --etcd, and --etcd-password-file"
    ),
    ("user name is empty",): (
        "needs a user and a password; write USER@ in --etcd, and add --etcd-password-file"
    ),
    ("permission denied",): (
        "denies permission; give the user a role that may read and write the prefix {prefix}"
    ),
    ("commonname of client",): (
        "refuses a client certificate with a common name while it checks passwords; give "
        "--etcd-cert-file one without a CN"
    ),
}
_STRICT: dict[tuple[str, ...], str] = {
    (words,): f"cannot be verified: {remedy}" for words, remedy in STRICT_FAULTS.items()
}
_CAUSES: dict[tuple[str, ...], str] = {
    **_REFUSALS,
    **_STRICT,
    ("certificate_verify_failed",): (
        "has a certificate that cannot be verified; check its dates, that it names the host in "
        "--etcd, and that --etcd-ca-file signed it"
    ),
    # One text, because etcd often closes the connection before its alert is read.
    ("sslerror", "_alert_"): (
        "ends the TLS connection; give it a client certificate that it trusts with "
        "--etcd-cert-file, or write http:// in --etcd if it has no TLS"
    ),
    ('"connection closed"', "tls: bad certificate"): (
        "cannot be reached by its own JSON gateway; issue the nodes' certificates for both "
        "serverAuth and clientAuth"
    ),
    ("remotedisconnected",): (
        "closes the connection without an answer; if it has TLS, write https:// in --etcd"
    ),
}
_NO_GATEWAY = (
    "gives no answer of its JSON gateway at {cluster}; name the client port of etcd 3.4 or newer "
    "in --etcd, and set its enable-grpc-gateway"
)
_UNREACHABLE = (
    "cannot be reached at {cluster}, or has no leader; check the URLs in --etcd, the network, and "
    "that most of its nodes run"
)


class EtcdError(Exception):
    """`detail` is the error as it came. `foreign` says that the answer was not etcd's."""

    def __init__(self, detail: str, *, foreign: bool = False) -> None:
        super().__init__(detail)
        self.detail = detail.lower()
        causes = (text for words, text in _CAUSES.items() if any(w in self.detail for w in words))
        self._text = next(causes, _NO_GATEWAY if foreign else _UNREACHABLE)

    @property
    def has_known_cause(self) -> bool:
        return self._text != _UNREACHABLE

    @property
    def is_refusal(self) -> bool:
        """etcd got the request, and will refuse it until an operator acts."""
        return self._text in _REFUSALS.values()

    def explain(self, cluster: EtcdCluster, prefix: str) -> str:
        """The same text for the same cause, whichever node failed."""
        return self._text.format(cluster=cluster, prefix=prefix)
