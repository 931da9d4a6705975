"""A real etcd, of one node or three, on loopback."""

import os
import shutil
import signal
import socket
import subprocess
from base64 import b64encode
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import pytest

from hubdispatch.adapters.field.mqtt.address import tls_context
from tests.waiting import PATIENCE, wait_for


class Etcd:
    """Nodes are numbered from 0. `settings` are etcd's flags, as in `election_timeout=500`.

    With `certificates`, a folder from `make_certificates`, it needs TLS and a client certificate.
    """

    def __init__(self, folder, nodes=1, *, certificates=None, **settings):
        self._folder, self._certificates, self._settings = Path(folder), certificates, settings
        ports, scheme = _free_ports(2 * nodes), "https" if certificates else "http"
        self.urls = [f"{scheme}://127.0.0.1:{port}" for port in ports[:nodes]]
        self.url = ",".join(self.urls)  # for --etcd
        self._peers = [f"http://127.0.0.1:{port}" for port in ports[nodes:]]
        self._processes = {}
        self._frozen = set()
        self._root = None

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        """Starts the nodes that do not run, on their old data, and waits until they serve."""
        nodes = [node for node in range(len(self.urls)) if node not in self._processes]
        for node in nodes:
            self._launch(node)
        for node in nodes:
            wait_for(lambda node=node: self._serves(node))

    def stop(self):
        for node in list(self._processes):
            self.kill(node)

    def kill(self, node):
        process = self._processes.pop(node)
        process.kill()
        process.wait()
        self._frozen.discard(node)

    def restart(self, node):
        if node in self._processes:
            self.kill(node)
        self._launch(node)
        wait_for(lambda: self._serves(node))

    def erase(self):
        """Stops all nodes, and deletes their data."""
        self.stop()
        for node in range(len(self.urls)):
            shutil.rmtree(self._folder / f"etcd{node}")

    def freeze(self, node):
        self._processes[node].send_signal(signal.SIGSTOP)
        self._frozen.add(node)

    def thaw(self, node):
        self._processes[node].send_signal(signal.SIGCONT)
        self._frozen.discard(node)

    def leader(self):
        def leaders():
            statuses = {node: self.post("maintenance/status", node=node) for node in self._awake()}
            return [n for n, s in statuses.items() if s.get("leader") == s["header"]["member_id"]]

        return wait_for(leaders)[0]

    def post(self, path, body=None, node=None):
        """A request to the JSON gateway, as root once there are users."""
        url = self.urls[self._awake()[0] if node is None else node]
        with self._client() as client:
            if self._root:
                login = client.post(f"{url}/v3/auth/authenticate", json=self._root)
                client.headers["Authorization"] = login.json()["token"]
            answer = client.post(f"{url}/v3/{path}", json=body or {})
        assert answer.is_success, answer.text
        return answer.json()

    def require_login(self, user, password, prefix="/hubdispatch/"):
        """Turns authentication on, with a user who may read and write below a prefix."""
        root = {"name": "root", "password": "root"}
        for login in (root, {"name": user, "password": password}):
            self.post("auth/user/add", login)
            self.post("auth/role/add", {"name": login["name"]})
            self.post("auth/user/grant", {"user": login["name"], "role": login["name"]})
        ends = prefix, prefix[:-1] + chr(ord(prefix[-1]) + 1)
        key, end = (b64encode(text.encode()).decode() for text in ends)
        permission = {"permType": "READWRITE", "key": key, "range_end": end}
        self.post("auth/role/grant", {"name": user, "perm": permission})
        self.post("auth/enable")
        self._root = root

    def _awake(self):
        return sorted(self._processes.keys() - self._frozen)

    def _client(self):
        verify = True
        if folder := self._certificates:
            verify = tls_context(
                folder / "ca.pem", folder / "nameless.pem", folder / "nameless.key"
            )
        return httpx.Client(verify=verify, trust_env=False, timeout=PATIENCE)

    def _serves(self, node):
        assert self._processes[node].poll() is None, (self._folder / f"etcd{node}.log").read_text()
        with suppress(httpx.TransportError), self._client() as client:
            return client.get(f"{self.urls[node]}/health").is_success
        return False

    def _launch(self, node):
        settings = {
            "name": f"node{node}",
            "data_dir": self._folder / f"etcd{node}",
            "listen_client_urls": self.urls[node],
            "advertise_client_urls": self.urls[node],
            "listen_peer_urls": self._peers[node],
            "initial_advertise_peer_urls": self._peers[node],
            "initial_cluster": ",".join(f"node{n}={url}" for n, url in enumerate(self._peers)),
            "bcrypt_cost": 4,
        }
        if len(self.urls) == 1:  # it starts sooner
            settings |= {"heartbeat_interval": 20, "election_timeout": 100}
        if folder := self._certificates:
            settings |= {
                "cert_file": folder / "node.pem",
                "key_file": folder / "node.key",
                "trusted_ca_file": folder / "ca.pem",
                "client_cert_auth": "true",
            }
        flags = [f"--{k.replace('_', '-')}={v}" for k, v in (settings | self._settings).items()]
        self._folder.mkdir(parents=True, exist_ok=True)
        with (self._folder / f"etcd{node}.log").open("a") as log:
            self._processes[node] = subprocess.Popen(
                ["etcd", *flags], stdout=log, stderr=log, env={"PATH": os.environ["PATH"]}
            )


def make_certificates(folder):
    """NAME.pem and NAME.key: `ca`, which signs `node`, `client` and `nameless`, and `stranger`."""

    def issue(name, subject, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]
        files = ["-keyout", f"{name}.key", "-out", f"{name}.pem", "-subj", subject]
        command = ["openssl", "req", "-x509", *key, *files, *options]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    signed = ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    issue("ca", "/CN=ca", "-addext", "keyUsage=keyCertSign")
    issue("stranger", "/CN=stranger")
    issue("node", "/CN=node", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    issue("client", "/CN=client", *signed)
    issue("nameless", "/O=hubdispatch", *signed)
    return folder


def _free_ports(count):
    with ExitStack() as stack:  # all at once, so that they differ
        probes = [stack.enter_context(socket.socket()) for _ in range(count)]
        for probe in probes:
            probe.bind(("127.0.0.1", 0))
        return [probe.getsockname()[1] for probe in probes]


@pytest.fixture
def start_etcd(tmp_path_factory):
    """Starts an `Etcd` with the given arguments, and stops it after the test."""
    if not shutil.which("etcd"):
        pytest.skip("etcd is not installed")
    with ExitStack() as stack:

        def start_etcd(nodes=1, **options):
            folder = tmp_path_factory.mktemp("etcd")
            etcd = Etcd(folder, nodes, **options)
            stack.callback(_remove_data, folder)
            return stack.enter_context(etcd)

        yield start_etcd


def _remove_data(folder):
    """Each node reserves 128 MB for its log."""
    for data in folder.glob("etcd?"):
        shutil.rmtree(data)


@pytest.fixture
def etcd(start_etcd):
    return start_etcd()


@pytest.fixture(scope="session")
def etcd_certificates(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    return make_certificates(tmp_path_factory.mktemp("certificates"))
