"""Node ids as a plant file spells them."""

import base64
import re
from dataclasses import dataclass
from urllib.parse import unquote
from uuid import UUID

_FORM = re.compile(r"(?:ns=([0-9]{1,9});|nsu=([^;]+);)?([isgb])=(.+)", re.DOTALL)
_KINDS = {"i": "a whole number below 2³²", "g": "a GUID", "b": "Base64"}

Identifier = int | str | UUID | bytes


@dataclass(frozen=True)
class NodeName:
    namespace: int | str  # its index, or its URI
    identifier: Identifier

    @classmethod
    def parse(cls, text: str) -> "NodeName":
        """Anything else than a node id is a `ValueError`."""
        if not (found := _FORM.fullmatch(text)):
            raise ValueError(
                f'{text[:80]!r} is no node id; write one like "ns=2;s=hp.set", "ns=2;i=17" '
                'or "nsu=urn:maker:plc;s=hp.set"'
            )
        index, uri, kind, written = found.groups()
        if int(index or 0) > 65535:
            raise ValueError("a namespace's index is at most 65535; check `ns=`")
        try:
            identifier = _identifier(kind, written)
        except ValueError:
            text = f"{written[:80]!r} is not {_KINDS[kind]}; check it, or write `s=` for a name"
            raise ValueError(text) from None
        return cls(unquote(uri) if uri else int(index or 0), identifier)


def _identifier(kind: str, written: str) -> Identifier:
    if kind == "g":
        return UUID(written)
    if kind == "b":
        return base64.b64decode(written, validate=True)
    if kind == "i" and not (written.isdecimal() and int(written) < 2**32):
        raise ValueError(written)
    return int(written) if kind == "i" else written


@dataclass(frozen=True, eq=False)
class NodePlace:
    """Equal to another if the two may be one node. Only the server can tell an index from a URI."""

    server: tuple[str, int]
    node: NodeName

    def __hash__(self) -> int:
        return hash((self.server, self.node.identifier))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, NodePlace):
            return NotImplemented
        own, others = self.node.namespace, other.node.namespace
        may_share = own == others or type(own) is not type(others)
        same_name = self.node.identifier == other.node.identifier
        return self.server == other.server and same_name and may_share
