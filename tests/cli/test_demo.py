import re
import signal

import httpx

from tests.waiting import wait_for


def test_the_demo_shows_dispatch_and_ends_with_a_saving(launch):
    demo = launch("demo")
    assert demo.exit_status() == 0
    assert demo.stderr == ""
    hours = int(re.search(r"(\d+) hours", demo.stdout)[1])
    assert len(re.findall(r"^ +\d\d:00 ", demo.stdout, re.MULTILINE)) == hours
    assert re.search(r"\d\d:\d\d corrected: \w+ -?\d+ to -?\d+", demo.stdout)
    assert "chp is worn: its efficiency is 93 %" in demo.stdout
    assert re.search(r"saving +[1-9]\d* EUR", demo.stdout)


def test_ctrl_c_ends_the_demo_quietly(launch, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")  # as on a terminal, where it takes its time
    demo = launch("demo")
    wait_for(lambda: "01:00" in demo.stdout)
    url = re.search(r"http://127\.0\.0\.1:\d+/", demo.stdout)[0]
    assert httpx.get(f"{url}page/pulse", trust_env=False).json()["name"] == "campus"
    assert demo.exit_status(signal.SIGINT) == 0
    assert demo.stderr == ""
    assert "Stopped" in demo.stdout
