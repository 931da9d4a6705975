"""A plant's keys in etcd, and the clauses of requests on them."""

from base64 import b64decode, b64encode
from dataclasses import dataclass
from urllib.parse import quote

from hubdispatch.adapters.election.gateway import Json


class Keys:
    def __init__(self, plant_name: str) -> None:
        self.prefix = f"/hubdispatch/{quote(plant_name, safe='')}/"
        self.election = self.prefix + "election/"  # the next three, which each round reads
        self.commander = self.election + "commander"  # the holder's name, under its lease
        self.candidates = self.election + "candidates/"  # a key for each daemon, under its lease
        self.last_write = self.election + "last_write"  # the number of the holder's latest write
        self.state = self.prefix + "state/"  # a key for each part


@dataclass(frozen=True)
class Entry:
    value: bytes
    created: int  # revisions
    modified: int
    lease: int


def entries(answer: Json) -> dict[str, Entry]:
    """What a range request found, by key. The gateway leaves out all that is empty or 0."""
    return {
        b64decode(found["key"]).decode(errors="replace"): Entry(
            b64decode(found.get("value", "")),
            int(found["create_revision"]),
            int(found["mod_revision"]),
            int(found.get("lease", 0)),
        )
        for found in answer.get("kvs", ())
    }


def at(key: str) -> Json:
    return {"key": _base64(key.encode())}


def below(prefix: str) -> Json:
    return at(prefix) | {"range_end": _base64((prefix[:-1] + chr(ord(prefix[-1]) + 1)).encode())}


def put(key: str, value: bytes, lease: int = 0) -> Json:
    return {"request_put": at(key) | {"value": _base64(value), "lease": lease}}


def is_absent(key: str) -> Json:
    return at(key) | {"target": "CREATE", "result": "EQUAL", "create_revision": 0}


def is_unchanged(key: str, modified: int) -> Json:
    return at(key) | {"target": "MOD", "result": "EQUAL", "mod_revision": modified}


def is_less(key: str, value: bytes) -> Json:
    return at(key) | {"target": "VALUE", "result": "LESS", "value": _base64(value)}


def has_lease(key: str, lease: int) -> Json:
    return at(key) | {"target": "LEASE", "result": "EQUAL", "lease": lease}


def is_still(key: str, entry: Entry) -> list[Json]:
    """The lease counts too, since revisions repeat once etcd is restored from a backup."""
    return [
        at(key) | {"target": "CREATE", "result": "EQUAL", "create_revision": entry.created},
        has_lease(key, entry.lease),
    ]


def write_number(number: int) -> bytes:
    """Padded, because etcd compares values as bytes."""
    return b"%020d" % number


def _base64(data: bytes) -> str:
    return b64encode(data).decode()
