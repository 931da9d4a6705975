"""Where a broker listens, and how to be let in."""

import ssl
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from hubdispatch.adapters.server_urls import split_server_url
from hubdispatch.errors import InputError


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int = 1883
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @classmethod
    def parse(cls, url: str) -> "BrokerAddress":
        """From `mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT]`. TLS trusts the system's authorities."""
        try:
            parts = split_server_url(url, ("mqtt", "mqtts"))
        except ValueError as error:
            shown = "the URL" if "@" in url else repr(url)  # it may hold a password
            cause = "" if "@" in url else f" ({error})"
            raise InputError(
                f"--broker: {shown} is no broker address{cause}; "
                "write it like mqtt://localhost:1883"
            ) from None
        host, port = parts.hostname or "", parts.port
        username, password = (text and unquote(text) for text in (parts.username, parts.password))
        if parts.scheme == "mqtts":
            return cls(host, port or 8883, username, password, ssl.create_default_context())
        return cls(host, port or cls.port, username, password)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def tls_context(
    authority: Path | None,
    certificate: Path | None,
    key: Path | None,
    flags: Sequence[str] = ("--ca-file", "--cert-file", "--key-file"),
) -> ssl.SSLContext:
    """Always verifies the server's certificate and name. An `authority` is the only one trusted.

    Errors name the three files by their `flags`.
    """

    def no_passphrase() -> bytes:  # OpenSSL would prompt, and a service would hang
        raise OSError("the key is encrypted")

    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(
            f"{flags[0]}: {authority} cannot be used ({error}); name a certificate in PEM format"
        ) from None
    if certificate is not None:
        try:
            context.load_cert_chain(certificate, key, no_passphrase)
        except OSError as error:
            raise InputError(
                f"{flags[1]}: {certificate} and its key cannot be used ({error}); name a "
                f"certificate, and with {flags[2]} its unencrypted key, in PEM format"
            ) from None
    return context
