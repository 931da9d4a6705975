import argparse
import subprocess
import sys

import psutil
import pytest

from hubdispatch.adapters.solver_process.child import start_child
from hubdispatch.cli.broker import add_plant_and_broker
from hubdispatch.cli.etcd import PASSWORD_VARIABLE, add_etcd_arguments, etcd_cluster
from hubdispatch.errors import InputError
from tests.waiting import wait_for


@pytest.fixture(autouse=True)
def in_a_folder_with_passwords(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in (PASSWORD_VARIABLE, "HUBDISPATCH_PASSWORD"):
        monkeypatch.delenv(name, raising=False)
    for name in ("own", "brokers"):
        (tmp_path / name).write_text(f"{name} s3cret\n")


def parse(options):
    parser = argparse.ArgumentParser()
    add_plant_and_broker(parser)
    add_etcd_arguments(parser)
    return etcd_cluster(parser.parse_args(["p.yaml", "--broker", "mqtt://u@b", *options.split()]))


def test_urls_get_the_default_port_and_share_their_user():
    assert parse("") is None
    cluster = parse("--etcd http://one,http://h%40b:s3cret@[::1]:2479/,http://one:2379")
    assert str(cluster) == "http://one:2379,http://[::1]:2479"
    assert (cluster.username, cluster.password, cluster.tls) == ("h@b", "s3cret", None)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ("--etcd one:2379", "--etcd: 'one:2379' is no etcd address .*http://"),
        ("--etcd=", "--etcd: '' is no etcd address"),
        ("--etcd http://one,", "--etcd: '' is no etcd address"),
        ("--etcd http://one:70000", "is no etcd address"),
        ("--etcd http://one/v3", "does not end with a host or a port"),
        ("--etcd http://u:s3cret,more@one", "--etcd: a URL is no etcd address;"),
        ("--etcd http://one,https://two", "mix http:// and https://"),
        ("--etcd http://u@one,http://v@two", "differ in their logins"),
        ("--etcd http://:s3cret@one", "a password needs a user"),
        ("--etcd http://u@one", "no password; add --etcd-password-file"),
        ("--etcd http://u@one --broker mqtts://u@b --password-file brokers", "no password"),
        ("--etcd http://u@one --etcd-password-file gone", "--etcd-password-file: gone cannot be"),
        ("--etcd http://one --etcd-password-file own", "a password needs a user"),
        ("--etcd http://one --etcd-ca-file own", "write https://"),
        ("--etcd https://one --etcd-ca-file own", "^--etcd-ca-file: own cannot be used"),
        ("--etcd https://one --ca-file own", "^--ca-file: own cannot be used"),
        ("--etcd https://one --etcd-cert-file own", "^--etcd-cert-file: own .* --etcd-key-file"),
        ("--etcd https://one --etcd-key-file own", "add --etcd-cert-file"),
        ("--etcd-ca-file own", "--etcd-ca-file: it needs a cluster; add --etcd"),
    ],
)
def test_bad_options_name_their_remedy_and_no_password(options, error):
    with pytest.raises(InputError, match=error) as raised:
        parse(options)
    assert "s3cret" not in str(raised.value)


def test_a_password_of_its_own_goes_before_the_brokers(monkeypatch):
    url = "--etcd https://u@one"
    monkeypatch.setenv("HUBDISPATCH_PASSWORD", "broker's variable")
    assert parse("--etcd https://one").password is None
    assert parse(url).password == "broker's variable"
    assert parse(f"{url} --password-file brokers").password == "brokers s3cret"
    monkeypatch.setenv(PASSWORD_VARIABLE, "own variable")
    assert parse(f"{url} --password-file brokers").password == "own variable"
    assert parse(f"{url} --etcd-password-file own").password == "own s3cret"


def test_each_tls_file_falls_back_on_the_brokers(start_etcd, join, etcd_certificates):
    etcd, at = start_etcd(certificates=etcd_certificates), etcd_certificates
    cluster = parse(
        f"--etcd {etcd.url} --ca-file {at}/stranger.pem --etcd-ca-file {at}/ca.pem "
        f"--cert-file {at}/client.pem --key-file {at}/client.key"
    )
    wait_for(join(cluster).seconds_left)


def test_a_missing_client_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "etcd3gw", None)
    with pytest.raises(InputError, match=r"--etcd needs etcd3gw.*\[etcd\]"):
        parse("--etcd http://one")


def test_the_options_import_neither_the_client_nor_numpy():
    code = "import sys, hubdispatch.cli.etcd; print(*sys.modules)"
    environment = {"PYTHONPATH": ":".join(sys.path)}
    modules = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert not {"etcd3gw", "requests", "numpy"} & set(modules.split())


def test_the_solver_process_does_not_inherit_the_password(monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "s3cret")
    with start_child("hubdispatch.adapters.solver_process") as child:
        environment = wait_for(psutil.Process(child.pid).environ)
        child.kill()
    assert PASSWORD_VARIABLE not in environment
