import json
import os
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from hubdispatch.adapters.plant_file.loader import load_plant_file

PLANT = """\
version: 1
name: feeds
step: 1h
horizon: 2h
series: {}
nodes: {{power: }}
components:
  grid: {{type: grid, node: power, buy_price: spot}}
"""


class Service(ThreadingHTTPServer):
    """Answers by path with a text, with (status, headers, body), or through a function."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.answers = {}
        self.requests = []


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.body = self.rfile.read(int(self.headers.get("content-length", 0)))
        self.server.requests.append(self)
        answer = self.server.answers.get(self.path.partition("?")[0], (404, {}, ""))
        with suppress(OSError):  # the client has hung up
            if callable(answer):
                answer(self)
                return
            status, headers, body = (200, {}, answer) if isinstance(answer, str) else answer
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body.encode() if isinstance(body, str) else body)

    do_POST = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def serve(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    services = []

    def serve():
        services.append(service := Service())
        threading.Thread(target=service.serve_forever, args=(0.01,), daemon=True).start()
        return service

    yield serve
    for service in services:
        service.shutdown()
        service.server_close()


@pytest.fixture
def service(serve):
    return serve()


@pytest.fixture
def plant_with(tmp_path):
    """A loaded plant that buys at the series `spot`."""

    def plant_with(**series):
        (tmp_path / "plant.yaml").write_text(PLANT.format(json.dumps(series)))
        return load_plant_file(tmp_path / "plant.yaml")

    return plant_with
