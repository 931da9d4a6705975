"""The plant file's keys for an OPC UA server, and for a signal on one."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from hubdispatch.adapters.field.devices.keys import PolledDevice, PolledSignal
from hubdispatch.adapters.field.opcua.node_ids import NodeName, NodePlace
from hubdispatch.adapters.password_files import read_password
from hubdispatch.adapters.relative_paths import RelativePath
from hubdispatch.adapters.server_urls import split_server_url
from hubdispatch.errors import InputError
from hubdispatch.models.fields import Duration, refuse

PASSWORD_VARIABLE = "HUBDISPATCH_OPCUA_PASSWORD"
_PORT = 4840


def _check_url(url: str) -> str:
    """Its messages never quote it, since it may hold a password."""
    if "@" in url:
        raise ValueError("a URL holds no user or password; write `user` and `password_file`")
    try:
        split_server_url(urlsplit(url)._replace(path="").geturl(), ["opc.tcp"])
    except ValueError as error:
        raise ValueError(f'{error}; write it like "opc.tcp://192.168.0.10:{_PORT}"') from None
    return url


def _check_node(text: str) -> str:
    NodeName.parse(text)
    return text


NodeText = Annotated[str, AfterValidator(_check_node)]


class OpcUaDevice(PolledDevice):
    url: Annotated[str, AfterValidator(_check_url)]
    security: Literal["sign_and_encrypt", "none"] = "sign_and_encrypt"
    certificate: RelativePath = Field(default=Path("pki/client.der"), validate_default=True)
    private_key: RelativePath = Field(default=Path("pki/client.key"), validate_default=True)
    trusted: RelativePath = Field(default=Path("pki/trusted"), validate_default=True)
    user: Annotated[str, Field(min_length=1)] | None = None
    password_file: RelativePath | None = None
    timeout: Duration = 2
    heartbeat: NodeText | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        given = self.model_fields_set
        refuse(
            ((key,), "has no effect with `security: none`; remove one of the two")
            for key in ("certificate", "private_key", "trusted")
            if key in given and not self.is_secure
        )
        if ("certificate" in given) != ("private_key" in given):
            raise ValueError("`certificate` and `private_key` go together; give both, or neither")
        if self.password_file and not self.user:
            raise ValueError("a password needs a user; add `user`")
        return self

    @property
    def is_secure(self) -> bool:
        return self.security != "none"

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or _PORT

    @property
    def url_with_port(self) -> str:
        parts = urlsplit(self.url)
        netloc = parts.netloc if parts.port else f"{parts.netloc.rstrip(':')}:{_PORT}"
        return parts._replace(netloc=netloc).geturl()

    def password(self) -> str | None:
        """The user's, as it is now. The lack of one is an `InputError`."""
        if not self.user:
            return None
        if self.password_file:
            return read_password(self.password_file, "`password_file`")
        if not (password := os.environ.get(PASSWORD_VARIABLE)):
            raise InputError(
                f"the `user` has no password; add `password_file`, or set {PASSWORD_VARIABLE}"
            )
        return password

    def place_of(self, node: str) -> NodePlace:
        host, port = self.address
        return NodePlace(("127.0.0.1" if host == "localhost" else host, port), NodeName.parse(node))

    def reserved(self) -> Mapping[object, str]:
        return {self.place_of(self.heartbeat): "the heartbeat"} if self.heartbeat else {}


class NodeSignal(PolledSignal):
    carries_text = True  # for a String. A node of another type gets the word's number

    node: NodeText

    def places(self, device: OpcUaDevice) -> list[object]:
        return [device.place_of(self.node)]
