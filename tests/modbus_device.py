"""A Modbus TCP device on loopback, whose faults a test sets while it runs."""

import socket
import struct
import threading
import time
from contextlib import suppress
from typing import NamedTuple

TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input", 5: "coil", 16: "holding"}


class Exchange(NamedTuple):
    time: float  # Unix time
    kind: str  # "read" or "write"
    table: str
    address: int
    values: tuple[int, ...]  # those to be written


class ScriptedDevice:
    """It serves one request at a time, like a serial line behind a gateway.

    `faults` maps an address, a pair like `("read", address)`, or "all" to an exception code,
    "silent" (no reply), "drop" (it closes the connection), "ignore" (a write is acknowledged
    without effect), "late" (the reply comes with the next request, under that one's id), or a
    list of these, each for one request.
    """

    def __init__(self, port=0, delay=0.0):
        self.port, self.delay, self.faults = port, delay, {}
        self.tables = {table: {} for table in TABLES.values()}
        self.holding, self.coils = self.tables["holding"], self.tables["coil"]
        self.requests = []  # all that arrived
        self.writes = []  # those that took effect
        self.on_request = lambda exchange: None  # called before it is served; it may block
        self._busy, self._sockets = threading.Lock(), []
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self.port = self._listener.getsockname()[1]
        self._accepting = threading.Thread(target=self._accept, args=[self._listener], daemon=True)
        self._accepting.start()

    def stop(self):
        """It refuses connections until `start`."""
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._accepting.join()
        self._listener.close()
        self.disconnect()

    def disconnect(self):
        while self._sockets:
            with suppress(OSError):
                self._sockets.pop().shutdown(socket.SHUT_RDWR)

    def forget(self):
        """Loses what was written, as in a reboot."""
        self.holding.clear()
        self.coils.clear()

    def written(self, address, table="holding"):
        """The first register of each write to an address."""
        return [w.values[0] for w in self.writes[:] if (w.table, w.address) == (table, address)]

    def asked(self, address, kind="read"):
        return sum((each.kind, each.address) == (kind, address) for each in self.requests[:])

    def _accept(self, listener):
        with suppress(OSError):
            while True:
                peer, _ = listener.accept()
                self._sockets.append(peer)
                threading.Thread(target=self._serve, args=[peer], daemon=True).start()

    def _serve(self, peer):
        late = None
        with suppress(OSError), peer, peer.makefile("rb") as stream:
            while len(header := stream.read(7)) == 7:
                transaction, _, length, unit = struct.unpack(">HHHB", header)
                with self._busy:
                    fault, reply = self._reply(stream.read(length - 1))
                if fault == "drop":
                    return
                if late or fault == "late":
                    reply, late = late, reply if fault == "late" else None
                if reply:
                    peer.sendall(struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply)

    def _reply(self, request):
        function, address, count = struct.unpack(">BHH", request[:5])
        if function not in TABLES:
            return None, bytes([function | 0x80, 1])
        values = (int(count > 0),) if function == 5 else ()
        if function == 16:
            values = struct.unpack(f">{count}H", request[6:])
        kind, table = "write" if values else "read", TABLES[function]
        self.requests.append(exchange := Exchange(time.time(), kind, table, address, values))
        self.on_request(exchange)
        fault = self._fault(kind, address)
        if fault in ("silent", "drop"):
            return fault, None
        time.sleep(self.delay)
        if isinstance(fault, int):
            return fault, bytes([function | 0x80, fault])
        if values:
            if fault != "ignore":
                self.tables[table].update(enumerate(values, address))
                self.writes.append(exchange._replace(time=time.time()))
            return fault, request[:5]
        found = [self.tables[table].get(address + i, 0) for i in range(count)]
        if function in (1, 2):
            data = sum(bit << i for i, bit in enumerate(found)).to_bytes((count + 7) // 8, "little")
        else:
            data = struct.pack(f">{count}H", *found)
        return fault, bytes([function, len(data)]) + data

    def _fault(self, kind, address):
        for key in ("all", (kind, address), address):
            if fault := self.faults.get(key):
                return fault.pop(0) if isinstance(fault, list) else fault
        return None
