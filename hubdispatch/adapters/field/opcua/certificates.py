"""An application's own certificate and key, and the decision to trust a server's.

Each failure is an `InputError` that names the file and the remedy.
"""

import logging
import os
import re
import shlex
import socket
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path
from typing import Any, NamedTuple

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from hubdispatch.adapters.field.opcua.keys import OpcUaDevice
from hubdispatch.errors import InputError

log = logging.getLogger(__name__)

_KEY_BITS = 2048  # the least that the security policies allow
_LIFETIME = timedelta(days=3650)
_MOST_REJECTED = 100  # files, so that a server with ever new certificates fills no disk
_MOST_BYTES = 1 << 20
_OWN_PAIR = "name a pair under `certificate` and `private_key`, as in docs/opcua.md"


class Identity(NamedTuple):
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey
    uri: str  # of the application, which a session has to state as its certificate does


def client_identity(device: OpcUaDevice) -> Identity:
    """The default pair is made on first use. A named one has to exist."""
    is_named = "certificate" in device.model_fields_set
    return identity(device.certificate, device.private_key, None if is_named else "client")


def identity(certificate_file: Path, key_file: Path, role: str | None) -> Identity:
    """With a `role`, files that are missing are made for it."""
    if role and not os.path.exists(certificate_file):
        _make_pair(certificate_file, key_file, role)
    if not (found := _certificates_in(_read(certificate_file))):
        raise InputError(f"{certificate_file} holds no certificate; give one in PEM or DER")
    certificate, key = found[0], _read_key(key_file)
    if key.public_key() != certificate.public_key():
        raise InputError(f"{key_file} is not the key of {certificate_file}; {_OWN_PAIR}")
    _check_dates(certificate, str(certificate_file))
    if not (uris := _names(certificate, x509.UniformResourceIdentifier)):
        raise InputError(f"{certificate_file} has no URI in its subjectAltName; {_OWN_PAIR}")
    return Identity(certificate, key, uris[0])


def trusted_certificate(presented: bytes, device: OpcUaDevice) -> x509.Certificate:
    """The server's, if it is itself in `trusted`, or is issued for its host by one that is."""
    # Its issuers may follow it. Bytes 2 and 3 of a certificate in DER give its length.
    if not (found := _certificates_in(presented[: int.from_bytes(presented[2:4]) + 4])):
        raise InputError("it shows no certificate that can be read; give it one")
    certificate, trusted, host = found[0], list(_trusted_in(device.trusted)), device.address[0]
    key = certificate.public_key()
    if not isinstance(key, rsa.RSAPublicKey) or key.key_size < _KEY_BITS:
        raise InputError(f"its certificate has no RSA key of {_KEY_BITS} bits; give it a new one")
    _check_dates(certificate, "its certificate")
    if certificate in trusted:
        return certificate
    if not (issuers := [each for each in trusted if _has_issued(each, certificate)]):
        raise InputError(f"its certificate is not trusted. {_how_to_trust(certificate, device)}")
    _check_dates(max(issuers, key=lambda each: each.not_valid_after_utc), "its issuer")
    if not _is_for(certificate, host):
        remedy = _how_to_trust(certificate, device)
        raise InputError(f"its certificate has a trusted issuer, but is not for {host}. {remedy}")
    return certificate


def is_listed(certificate: x509.Certificate, trusted: Path) -> bool:
    return certificate in _trusted_in(trusted)


def fingerprint(certificate: x509.Certificate) -> str:
    return "SHA-256 " + certificate.fingerprint(hashes.SHA256()).hex(":").upper()


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def trust_command(file: Path, trusted: Path) -> str:
    """The end of a sentence, on how to get a certificate's file trusted."""
    if os.path.isfile(trusted) or (trusted.suffix and not os.path.isdir(trusted)):
        return f"name {file.absolute()} as `trusted`"
    with suppress(OSError):
        trusted.mkdir(parents=True, exist_ok=True)
    return f"run `{shlex.join(['cp', str(file.absolute()), f'{trusted.absolute()}/'])}`"


def _how_to_trust(certificate: x509.Certificate, device: OpcUaDevice) -> str:
    """Keeps a copy, under the SHA-1 thumbprint that most servers show."""
    folder = device.trusted.parent / "rejected"
    copy = folder / f"{certificate.fingerprint(hashes.SHA1()).hex().upper()}.der"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if not copy.exists() and len(os.listdir(folder)) < _MOST_REJECTED:
            _write_once(copy, der(certificate), 0o644)
    remedy = f"export it from the server into {device.trusted.absolute()}"
    if os.path.exists(copy):
        remedy = trust_command(copy, device.trusted)
    return f"If the server itself shows the fingerprint {fingerprint(certificate)}, {remedy}"


def _trusted_in(place: Path) -> Iterator[x509.Certificate]:
    if not os.path.exists(place):
        return
    try:
        files = [each for each in place.iterdir() if each.is_file()] if place.is_dir() else [place]
    except OSError as error:
        raise InputError(f"{place} cannot be read ({error.strerror}); check it") from None
    for file in files:
        yield from _certificates_in(_read(file))


def _certificates_in(content: bytes) -> list[x509.Certificate]:
    try:
        if blocks := re.findall(rb"-----BEGIN CERT.+?END CERTIFICATE-----", content, re.DOTALL):
            found = [x509.load_pem_x509_certificate(block) for block in blocks]
        else:
            found = [x509.load_der_x509_certificate(content)]
        for each in found:  # these parts are parsed only on use
            each.public_key(), each.extensions
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion, x509.DuplicateExtension):
        return []
    return found


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_MOST_BYTES)
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check it") from None


def _read_key(path: Path) -> rsa.RSAPrivateKey:
    content, key = _read(path), None
    for load in serialization.load_pem_private_key, serialization.load_der_private_key:
        with suppress(ValueError, TypeError, UnsupportedAlgorithm):
            key = load(content, None)
    if not isinstance(key, rsa.RSAPrivateKey) or key.key_size < _KEY_BITS:
        raise InputError(
            f"{path} holds no RSA key of at least {_KEY_BITS} bits without a passphrase; "
            + _OWN_PAIR
        )
    return key


def _check_dates(certificate: x509.Certificate, called: str) -> None:
    first, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if not first <= datetime.now(UTC) <= last:
        raise InputError(
            f"{called} is valid only from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC; "
            "renew it, or set the clocks"
        )


def _has_issued(issuer: x509.Certificate, certificate: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(issuer)
        is_authority = issuer.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm, x509.ExtensionNotFound):
        return False
    # Many servers mark their own certificate as an authority's. To trust one is to trust it alone.
    return is_authority and not _names(issuer, x509.UniformResourceIdentifier)


def _names(certificate: x509.Certificate, kind: type[x509.GeneralName]) -> list[Any]:
    """Those of one kind in its subjectAltName."""
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return []
    return [name.value for name in names if isinstance(name, kind)]


def _is_for(certificate: x509.Certificate, host: str) -> bool:
    with suppress(ValueError):
        if ip_address(host) in _names(certificate, x509.IPAddress):
            return True
    return host in (name.lower() for name in _names(certificate, x509.DNSName))


def _make_pair(certificate_file: Path, key_file: Path, role: str) -> None:
    try:
        if not key_file.exists():
            key = rsa.generate_private_key(65537, _KEY_BITS)
            form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
            _write_once(key_file, key.private_bytes(*form, serialization.NoEncryption()), 0o600)
        _write_once(certificate_file, der(_self_signed(_read_key(key_file), role)), 0o644)
    except OSError as error:
        text = f"{certificate_file} cannot be made ({error.strerror}); allow that, or {_OWN_PAIR}"
        raise InputError(text) from None
    log.info("made the certificate %s and its key %s", certificate_file, key_file)


def _write_once(path: Path, content: bytes, mode: int) -> None:
    """Whole or not at all. Of two processes that start together, the first one's file stays."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent) as file, suppress(FileExistsError):
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
        os.chmod(file.name, mode)
        os.link(file.name, path)


def _self_signed(key: rsa.RSAPrivateKey, role: str) -> x509.Certificate:
    """With the extensions that OPC 10000-6 asks of an application's certificate."""
    host = re.sub(r"[^A-Za-z0-9.-]", "-", socket.gethostname())
    name = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"hubdispatch {role}"),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "hubdispatch"),
        ]
    )
    uri = x509.UniformResourceIdentifier(f"urn:{host}:hubdispatch:{role}")
    purposes = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    public, now = key.public_key(), datetime.now(UTC)
    start = now - timedelta(days=2)  # a PLC's clock may be behind, or in local time
    return (
        x509.CertificateBuilder(name, name, public, x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(now + _LIFETIME)
        .add_extension(x509.SubjectAlternativeName([uri, x509.DNSName(host)]), False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), True)
        .add_extension(usage, True)
        .add_extension(x509.ExtendedKeyUsage(purposes), False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), False)
        .sign(key, hashes.SHA256())
    )
