"""The MQTT interface as an AsyncAPI 3 document, made from the message models."""

from dataclasses import fields
from typing import Any, NamedTuple

from pydantic.json_schema import models_json_schema

from hubdispatch.models.market_result import MarketResult
from hubdispatch.runtime import messages
from hubdispatch.runtime.claims import Claim


class _Topic(NamedTuple):
    address: str
    action: str  # of the daemon
    payload: type[messages.Payload] | dict[str, Any]
    retained: bool = False


def _object(**properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties}


def _each(kind: str | list[str]) -> dict[str, Any]:
    return {"type": "array", "items": {"type": kind}}


def _by_name(schema: dict[str, Any]) -> dict[str, Any]:
    return {"type": "object", "additionalProperties": schema}


_NUMBER, _NUMBERS = {"type": "number"}, _each("number")
_PLAN = _object(
    status={"enum": ["optimal", "feasible", "fallback"]},
    method={"type": "string"},
    cost=_NUMBER,
    co2=_NUMBER,
    gap={"type": ["number", "null"]},
    seconds=_NUMBER,
    warnings=_each("string"),
    time=_each("string"),
    components=_by_name(
        _object(
            flows=_by_name(_NUMBERS),
            running=_each("boolean"),
            level=_NUMBERS,
            mode=_each(["string", "null"]),
            position=_each(["number", "null"]),
        )
    ),
    nodes=_by_name(_object(unserved=_NUMBERS, dumped=_NUMBERS, price=_each(["number", "null"]))),
    reserves=_by_name(_object(amount=_NUMBERS, held=_NUMBERS)),
    market=_object(**{field.name: _NUMBER for field in fields(MarketResult)}),
) | {"description": "`plan`: as `hubdispatch plan --json`, without the comparison."}
_AVAILABILITY = {
    "type": "string",
    "enum": ["online", "offline"],
    "description": "`availability`: plain text; `offline` is also the last will.",
}
_TOPICS = (
    _Topic("forecast/{series}", "receive", messages.Forecast),
    _Topic("telemetry/{component}", "receive", messages.Telemetry),
    _Topic("override/{component}", "receive", messages.Override),
    _Topic("control", "receive", messages.Control),
    _Topic("clock", "receive", messages.Tick),
    _Topic("setpoint/{component}", "send", messages.Setpoint),
    _Topic("reply", "send", messages.Reply),
    _Topic("plan", "send", _PLAN, retained=True),
    _Topic("shifts", "send", messages.Shifts, retained=True),
    _Topic("bid/{grid}", "send", messages.DayAheadBid, retained=True),
    _Topic("status", "send", messages.Status, retained=True),
    _Topic("availability", "send", _AVAILABILITY, retained=True),
    _Topic("commander", "send", Claim, retained=True),
)


def asyncapi_document(version: str) -> dict[str, Any]:
    references, definitions = models_json_schema(
        [(topic.payload, "validation") for topic in _TOPICS if isinstance(topic.payload, type)],
        ref_template="#/components/schemas/{model}",
    )
    channels, operations = {}, dict[str, dict[str, Any]]()
    for address, action, payload, retained in _TOPICS:
        key, _, rest = address.partition("/")
        schema = references[payload, "validation"] if isinstance(payload, type) else payload
        content = "text/plain" if payload is _AVAILABILITY else "application/json"
        names = ["plant", rest.strip("{}")] if rest else ["plant"]
        channels[key] = {
            "address": f"hubdispatch/{{plant}}/{address}",
            "parameters": {name: {"description": f"The name of the {name}."} for name in names},
            "messages": {key: {"contentType": content, "payload": schema}},
        }
        operations[key] = {"action": action, "channel": {"$ref": f"#/channels/{key}"}}
        if action == "send":
            operations[key]["bindings"] = {"mqtt": {"qos": 0, "retain": retained}}
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "hubdispatch",
            "version": version,
            "description": "What the daemon sends and receives over MQTT. Times are ISO 8601, "
            "and durations are written like 15min. A retained order or tick has no effect.",
        },
        "channels": channels,
        "operations": operations,
        "components": {"schemas": definitions["$defs"]},
    }
