import logging
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from hubdispatch.adapters.election import lease as lease_module
from hubdispatch.adapters.election.address import EtcdCluster
from hubdispatch.adapters.field.mqtt.address import tls_context
from tests.waiting import PATIENCE, wait_for

SECRET = "s3cret @wörd"


@pytest.fixture(autouse=True)
def trouble_at_once(monkeypatch):
    monkeypatch.setattr(lease_module, "_SILENCE", 0.0)


@pytest.fixture
def over_tls(etcd_certificates):
    def over_tls(url, authority="ca", identity="client", **login):
        files = [identity and etcd_certificates / f"{identity}.{end}" for end in ("pem", "key")]
        context = tls_context(etcd_certificates / f"{authority}.pem", *files)
        return replace(EtcdCluster.parse(url), tls=context, **login)

    return over_tls


def expect_troubles(join, cases):
    leases = [(cause, join(cluster, plant=plant)) for cause, cluster, plant in cases]
    for cause, lease in leases:
        wait_for(lambda cause=cause, lease=lease: cause in (lease.trouble or ""))
        assert lease.tenure == 0


def test_tls_verifies_both_sides(start_etcd, join, etcd_certificates, over_tls, monkeypatch):
    url = start_etcd(certificates=etcd_certificates).url
    # Neither of these may add to the authority that was named.
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(etcd_certificates / "ca.pem"))
    monkeypatch.setattr("requests.adapters.DEFAULT_CA_BUNDLE_PATH", f"{etcd_certificates}/ca.pem")
    wait_for(join(over_tls(url)).seconds_left)
    cases = [
        ("cannot be verified", over_tls(url, authority="stranger")),
        ("cannot be verified", over_tls(url.replace("127.0.0.1", "localhost"))),
        ("a client certificate that it trusts", over_tls(url, identity=None)),
        ("a client certificate that it trusts", over_tls(url, identity="stranger")),
        ("https://", EtcdCluster.parse(url.replace("https", "http"))),
    ]
    expect_troubles(join, [(*case, "other") for case in cases])


def test_tls_to_a_plain_node_is_named(etcd, join, over_tls):
    expect_troubles(join, [("write http://", over_tls(etcd.url), "test")])


def test_a_password_goes_only_with_a_certificate_without_a_common_name(
    start_etcd, join, etcd_certificates, over_tls
):
    etcd = start_etcd(certificates=etcd_certificates)
    etcd.require_login("hub", SECRET)
    login = {"username": "hub", "password": SECRET}
    wait_for((lease := join(over_tls(etcd.url, identity="nameless", **login))).seconds_left)
    assert lease.put({"memory": 1}, PATIENCE)
    cases = [
        ("without a CN", over_tls(etcd.url, **login), "other"),
        ("needs a user", over_tls(etcd.url, identity="nameless"), "other"),
    ]
    expect_troubles(join, cases)


def test_a_refused_login_is_named_and_no_password_is_logged(etcd, join, caplog):
    caplog.set_level(logging.DEBUG)
    etcd.require_login("hub", SECRET, "/hubdispatch/test/")
    cluster = replace(EtcdCluster.parse(etcd.url), username="hub", password=SECRET)
    wait_for(join(cluster).seconds_left)
    cases = [
        ("refuses the user or the password", replace(cluster, password="s3cret?"), "test"),
        ("needs a user", replace(cluster, username=None), "test"),
        ("write the prefix /hubdispatch/other/", cluster, "other"),
    ]
    expect_troubles(join, cases)
    assert "refuses the user" in caplog.text and "s3cret" not in caplog.text + repr(cluster)


def test_it_logs_in_whenever_etcd_asks_for_it(etcd, join):
    lease = join(replace(EtcdCluster.parse(etcd.url), username="hub", password=SECRET))
    wait_for(lease.seconds_left)
    etcd.require_login("hub", SECRET)
    assert lease.put({"memory": 1}, PATIENCE)
    token = lease._gateway._token
    etcd.post("auth/user/changepw", {"name": "hub", "password": SECRET})  # voids the tokens
    assert lease.put({"memory": 2}, PATIENCE)
    assert lease._gateway._token != token and lease.tenure == 1
    etcd.post("auth/disable")
    assert lease.put({"memory": 3}, PATIENCE)


@pytest.fixture
def other_server():
    """Answers each request with its `answer`, and notes the `paths`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            server.paths.append(self.path)
            self.send_response(server.answer[0])
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(server.answer[1])

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths, server.answer = [], (404, b"")
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


def test_a_proxy_in_the_environment_is_not_used(etcd, join, other_server, monkeypatch):
    for name in ("http_proxy", "all_proxy"):
        monkeypatch.setenv(name, other_server.url)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    lease = join(etcd)
    wait_for(lambda: lease.seconds_left() or other_server.paths)
    assert other_server.paths == []


@pytest.mark.parametrize(
    "answer", [(404, b"no"), (307, b""), (200, b"<html>"), (200, b"[]"), (200, b'{"header": 1}')]
)
def test_a_server_that_is_not_etcd_is_named_and_its_redirect_ignored(join, other_server, answer):
    other_server.answer = answer
    lease = join(other_server)
    assert "JSON gateway" in wait_for(lambda: lease.trouble)
    assert "/elsewhere" not in other_server.paths
