"""A TCP proxy on loopback, whose link a test stalls or cuts while it runs."""

import itertools
import queue
import socket
import struct
import threading
import time
from contextlib import suppress
from typing import NamedTuple


class Passage(NamedTuple):
    """Bytes that were passed on. None at all mean that their sender has closed the connection."""

    connection: int
    upstream: bool  # towards the target
    data: bytes
    received: float  # Unix time
    passed: float  # later than that after a stall


class Proxy:
    """Clients connect to `port`. `log` has each `Passage`, unless `keep_log` is false."""

    def __init__(self, target_port, *, keep_log=True):
        self.log = []
        self._target, self._keep_log = ("127.0.0.1", target_port), keep_log
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._flowing, self._lock = threading.Event(), threading.Lock()
        self._flowing.set()
        self._is_cut, self._links = False, {}
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def stall(self):
        """Holds all bytes until `resume`, also those of connections that are closed meanwhile."""
        self._flowing.clear()

    def cut(self):
        """Resets all connections, and each new one until `resume`. Held bytes are lost."""
        with self._lock:
            self._is_cut = True
            for number in list(self._links):
                _reset(self._links.pop(number))

    def resume(self):
        self._is_cut = False
        self._flowing.set()

    def close(self):
        self.cut()
        self._flowing.set()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        for number in itertools.count():
            try:
                client, _ = self._listener.accept()
            except OSError:
                return
            with self._lock:
                if self._is_cut:
                    _reset([client])
                    continue
                self._links[number] = [client]
            threading.Thread(target=self._serve, args=[number, client], daemon=True).start()

    def _serve(self, number, client):
        requests = _read_ahead(client)
        self._flowing.wait()  # the target learns of a new connection only after a stall
        server = socket.socket()
        with self._lock:
            is_cut = number not in self._links
            self._links.get(number, []).append(server)
        if not is_cut and server.connect_ex(self._target) == 0:
            replies = number, False, _read_ahead(server), client
            downstream = threading.Thread(target=self._pass_on, args=replies, daemon=True)
            downstream.start()
            self._pass_on(number, True, requests, server)
            downstream.join()
            client.close()
        with self._lock:
            _reset(self._links.pop(number, [server]))

    def _pass_on(self, number, upstream, chunks, receiver):
        while True:
            data, received = chunks.get()
            self._flowing.wait()
            if data and number not in self._links:
                continue
            if self._keep_log:  # first, so that the log has a cause before its effect
                self.log.append(Passage(number, upstream, data, received, time.time()))
            with suppress(OSError):
                if data:
                    receiver.sendall(data)
                elif number in self._links:
                    receiver.shutdown(socket.SHUT_WR)
            if not data:
                return


def _read_ahead(peer):
    """A queue of what arrives, with its time, which ends with no bytes."""
    chunks = queue.SimpleQueue()

    def read():
        with suppress(OSError):
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := peer.recv(1 << 16):
                chunks.put((data, time.time()))
        chunks.put((b"", time.time()))

    threading.Thread(target=read, daemon=True).start()
    return chunks


def _reset(peers):
    for peer in peers:
        with suppress(OSError):
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            peer.shutdown(socket.SHUT_RD)  # wakes its reader, and sends nothing
        peer.close()
