"""Trust in both directions, users, and the simulator's own server."""

import logging
import re
import shlex
import subprocess
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest

from hubdispatch.adapters.field.mqtt.broker import free_port
from hubdispatch.adapters.field.opcua.keys import PASSWORD_VARIABLE, OpcUaDevice
from hubdispatch.adapters.field.opcua.protocol import OPCUA
from hubdispatch.adapters.field.wiring import Wiring
from hubdispatch.bootstrap.plant_check import checked_plant_file
from hubdispatch.errors import InputError
from hubdispatch.runtime.plant_setup import SignalName
from tests.adapters.field.daemon_side import PLANT
from tests.waiting import wait_for

ua = pytest.importorskip("asyncua.ua")

from cryptography import x509  # noqa: E402
from cryptography.hazmat.primitives import hashes, serialization  # noqa: E402

from hubdispatch.adapters.field.opcua import certificates, session  # noqa: E402
from tests.opcua_device import key_of  # noqa: E402

SECTIONS = """opcua:
  plc: {{url: 'opc.tcp://127.0.0.1:{port}', {keys}}}
signals:
  setpoint/boiler/power: {{device: plc, node: ns=2;s=set}}
  telemetry/tank/level: {{device: plc, node: ns=2;s=level}}
"""
LEVEL = "telemetry/tank/level"


def save_key(path, owner):
    path.parent.mkdir(exist_ok=True)
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    path.write_bytes(key_of(owner).private_bytes(*form, serialization.NoEncryption()))


@pytest.fixture
def pki(tmp_path):
    save_key(tmp_path / "pki/client.key", "client")
    (tmp_path / "pki/trusted").mkdir()
    return tmp_path / "pki"


@pytest.fixture
def wire(plc, open_side):
    plc.add("set")
    plc.add("level", 20.0)

    def wire(keys=""):
        daemon = open_side(SECTIONS.format(port=plc.port, keys=keys))
        daemon.send(boiler=5)
        return daemon

    return wire


@pytest.fixture
def trusting(plc, pki):
    (pki / "trusted/plc.der").write_bytes(certificates.der(plc.certificate))


def follow(remedy):
    subprocess.run(shlex.split(re.search("run `(.+?)`", remedy)[1]), check=True)


def test_a_url_alone_leads_to_an_encrypted_session_by_way_of_the_alarms(plc, wire, tmp_path):
    shown = []
    plc.admits = lambda _user, _password, certificate: shown.append(certificate)
    daemon = wire()
    fingerprint = plc.certificate.fingerprint(hashes.SHA256()).hex(":").upper()
    alarm = daemon.alarm("certificate is not trusted", fingerprint, daemon.place_of("plc:"))
    daemon.expect(boiler="failed")
    assert not shown and (tmp_path / "pki/client.key").stat().st_mode & 0o077 == 0
    follow(alarm)
    daemon.alarm("refuses the session", f"have it trust {tmp_path}/pki/client.der (SHA-256 ")
    assert (plc.writes, daemon.samples(LEVEL)) == ([], [])
    own = (tmp_path / "pki/client.der").read_bytes()
    plc.admits = lambda _user, _password, certificate: certificate == own
    daemon.expect(boiler="confirmed")
    wait_for(lambda: daemon.values(LEVEL) and not daemon.alarms())
    (connection,) = plc.server.bserver.clients
    policy = connection.processor._connection.security_policy
    assert policy.Mode.name == "SignAndEncrypt" and policy.URI.endswith("Aes256_Sha256_RsaPss")


@pytest.mark.parametrize(
    ("keys", "offered", "named"),
    [
        ("", ["None_", "Sign"], "offers no endpoint that signs and encrypts"),
        ("security: none", ["SignAndEncrypt"], "remove `security: none`"),
    ],
)
def test_it_takes_no_other_security_than_was_asked_for(plc, wire, trusting, keys, offered, named):
    server = plc.server.iserver
    server.endpoints = [each for each in server.endpoints if each.SecurityMode.name in offered]
    daemon = wire(keys)
    daemon.alarm(named)
    daemon.expect(boiler="failed")
    assert (plc.sessions, plc.writes) == ([], [])


def test_the_channel_is_renewed_within_its_session(plc, wire, trusting, monkeypatch):
    monkeypatch.setattr(session, "_RENEWAL", 1e-5)
    daemon = wire()
    daemon.expect(boiler="confirmed")
    (connection,) = plc.server.bserver.clients
    first = connection.processor._connection.security_token.TokenId
    wait_for(lambda: connection.processor._connection.security_token.TokenId > first + 2)
    daemon.confirm(boiler=6)
    assert (plc.written("set"), plc.server.bserver.clients) == ([5, 6], [connection])


def test_a_password_comes_from_outside_and_is_never_shown(plc, wire, trusting, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    plc.admits = lambda user, password, _: (user, password) == ("ems", "s3cret right")
    daemon = wire("user: ems")
    said = daemon.alarm(f"add `password_file`, or set {PASSWORD_VARIABLE}")
    monkeypatch.setenv(PASSWORD_VARIABLE, "s3cret wrong")
    said += daemon.alarm("BadUserAccessDenied; check `user` and its password")
    daemon.link.close()
    daemon.path.with_name("password").write_bytes(b"\xef\xbb\xbfs3cret right\r\n")
    wire("user: ems, password_file: password").expect(boiler="confirmed")
    assert "s3cret" not in said + caplog.text


def issued(owner, by=None, names=(), days=(-1, 1), is_authority=False):
    subject, issuer = (x509.Name.from_rfc4514_string(f"CN={n}") for n in (owner, by or owner))
    first, last = (datetime.now(UTC) + timedelta(days=each) for each in days)
    builder = x509.CertificateBuilder(issuer, subject, key_of(owner).public_key(), 1, first, last)
    builder = builder.add_extension(x509.BasicConstraints(is_authority, None), True)
    if names:
        builder = builder.add_extension(x509.SubjectAlternativeName(names), False)
    return builder.sign(key_of(by or owner), hashes.SHA256())


def device_in(folder, **keys):
    keys = {"url": "opc.tcp://127.0.0.1"} | keys
    return OpcUaDevice.model_validate(keys, context={"folder": folder})


HERE, URI = x509.IPAddress(ip_address("127.0.0.1")), x509.UniformResourceIdentifier("urn:a")


@pytest.mark.parametrize(
    ("server", "issuer", "named"),
    [
        ({}, {}, None),
        ({"names": [x509.DNSName("other")]}, {}, "has a trusted issuer, but is not for 127.0.0.1"),
        ({"days": (-2, -1)}, {}, "its certificate is valid only from"),
        ({"days": (1, 2)}, {}, "its certificate is valid only from"),
        ({}, {"days": (-2, -1)}, "its issuer is valid only from"),
        ({}, {"is_authority": False}, "is not trusted"),
        ({}, {"names": [URI]}, "is not trusted"),  # another server's own certificate
        ({"by": "client"}, {}, "is not trusted"),
    ],
)
def test_an_issuer_vouches_only_for_a_valid_certificate_of_the_host(pki, server, issuer, named):
    authority = issued("ca", **{"is_authority": True} | issuer)
    certificate = issued("plc", **{"by": "ca", "names": [HERE]} | server)
    (pki / "ca.pem").write_bytes(authority.public_bytes(serialization.Encoding.PEM))
    chain = certificates.der(certificate) + certificates.der(authority)
    device = device_in(pki, trusted="ca.pem")
    if named is None:
        assert certificates.trusted_certificate(chain, device) == certificate
    else:
        with pytest.raises(InputError, match=named):
            certificates.trusted_certificate(chain, device)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (None, "own.der cannot be read"),
        (b"text", "own.der holds no certificate"),
        ({"owner": "plc", "names": [URI]}, "client.key is not the key of"),
        ({"owner": "client"}, "has no URI"),
        ({"owner": "client", "names": [URI], "days": (-2, -1)}, "own.der is valid only from"),
    ],
)
def test_a_named_pair_is_checked_and_never_replaced(pki, content, named):
    if content:
        is_text = isinstance(content, bytes)
        (pki / "own.der").write_bytes(content if is_text else certificates.der(issued(**content)))
    with pytest.raises(InputError, match=named):
        certificates.client_identity(
            device_in(pki, certificate="own.der", private_key="client.key")
        )


@pytest.mark.slow
def test_the_simulator_serves_only_the_daemon_of_its_plant_file(pki, open_side, caplog):
    def sections(keys=""):
        return SECTIONS.format(port=port, keys=f"heartbeat: nsu=urn:a;i=1, {keys}")

    port, path = free_port(), pki.with_name("served.yaml")
    save_key(pki / "simulator.key", "plc")
    path.write_text(PLANT + sections())
    file = checked_plant_file(path)
    server = OPCUA.open_server([Wiring(file.sections).device_setup("plc", file)])
    try:
        server.put({SignalName.parse(LEVEL): 12.5})
        follow(caplog.text)
        save_key(pki / "stranger.key", "ca")
        certificates.identity(pki / "stranger.der", pki / "stranger.key", "stranger")
        strangers = {
            "certificate: pki/stranger.der, private_key: pki/stranger.key": "have it trust",
            "security: none": "takes only secured connections",
        }
        for keys, named in strangers.items():
            stranger = open_side(sections(keys))
            stranger.send(boiler=9)
            stranger.alarm(named)
            stranger.link.close()
            assert (server.written(), stranger.samples(LEVEL)) == ({}, [])
        daemon = open_side(sections())
        daemon.confirm(boiler=5)
        wait_for(lambda: list(server.written().values()) == [5] and 12.5 in daemon.values(LEVEL))
        daemon.link.abandon()  # which ends the heartbeat
        wait_for(lambda: not server.written())
    finally:
        server.close()
