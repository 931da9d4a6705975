"""An authority without keyUsage, checked as strictly as Python does from 3.13 on."""

import shutil
import ssl
import subprocess

import pytest

from hubdispatch.adapters.certificate_faults import certificate_remedy
from hubdispatch.adapters.election.failures import EtcdError


def handshake(folder, authority):
    client, server = (
        ssl.create_default_context(cafile=folder / authority),
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER),
    )
    client.verify_flags |= ssl.VERIFY_X509_STRICT
    server.load_cert_chain(folder / "server.pem", folder / "server.key")
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    ours = client.wrap_bio(down, up, server_hostname="localhost")
    for end in (ours, server.wrap_bio(up, down, server_side=True)):
        with pytest.raises(ssl.SSLWantReadError):
            end.do_handshake()
    ours.do_handshake()
    return ours.getpeercert()["subjectAltName"]


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_the_remedy_is_named_and_works(tmp_path):
    def issue(options):
        command = ["openssl", "req", "-x509", *options.split()]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    issue(f"{key} -subj /CN=ca -keyout ca.key -out old.pem")
    issue(
        f"{key} -subj /CN=server -keyout server.key -out server.pem -CA old.pem -CAkey ca.key "
        "-addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost"
    )
    with pytest.raises(ssl.SSLCertVerificationError) as refused:
        handshake(tmp_path, "old.pem")
    remedy = certificate_remedy(refused.value)
    assert remedy in EtcdError(repr(refused.value)).explain(None, "")
    issue(f"-key ca.key -subj /CN=ca -out new.pem {remedy.split('`')[1]}")
    assert handshake(tmp_path, "new.pem") == (("DNS", "localhost"),)
