"""A server's status codes, in words and with their remedies."""

from asyncua import ua

from hubdispatch.adapters.field.devices.connection import RequestError

_MISSING = ("BadNodeIdUnknown", "BadNodeIdInvalid", "BadNodeIdRejected")
_REMEDIES = {
    "BadAttributeIdInvalid": "name a variable as `node`",
    "BadNotReadable": "let the server show it; a setpoint can do with `read_back: false`",
    "BadNotWritable": "make it writable on the server",
    "BadUserAccessDenied": "give the `user` that right on the server",
    "BadOutOfRange": "check `scale`, and the node's limits on the server",
    "BadTypeMismatch": "check the node's data type",
}
# The server has passed the request on, and knows nothing of its outcome.
_UNKNOWN_OUTCOME = ("BadTimeout", "BadCommunicationError", "BadNoCommunication")


def quality_problem(node: str, status: ua.StatusCode) -> str:
    """For a value that is not good, or a node that has none."""
    if status.name in _MISSING:
        return f"the server has no node {node} ({status.name}); check `node` and its namespace"
    remedy = _REMEDIES.get(status.name, "check its source on the server")
    return f"the node {node} has the status {status.name}; {remedy}"


def refusal(status: ua.StatusCode) -> RequestError:
    remedy = _REMEDIES.get(status.name, "see the server's diagnostics")
    may_take_effect = status.name in _UNKNOWN_OUTCOME or status.is_uncertain()
    text = f"the server refuses with {status.name}; {remedy}"
    return RequestError("refused", text, may_take_effect=may_take_effect)


def status_of(value: ua.DataValue) -> ua.StatusCode:
    """A server may leave out a good status."""
    return value.StatusCode or ua.StatusCode()


def type_of(variant: ua.Variant) -> str:
    return variant.VariantType.name + ("[]" if variant.is_array else "")
