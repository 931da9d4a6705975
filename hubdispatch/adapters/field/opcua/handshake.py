"""From a URL to a session: the endpoint, trust in both directions, and the user."""

import asyncio
from contextlib import suppress
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies as policies

from hubdispatch.adapters.field.devices.connection import RequestError
from hubdispatch.adapters.field.opcua.certificates import (
    client_identity,
    fingerprint,
    trusted_certificate,
)
from hubdispatch.adapters.field.opcua.keys import OpcUaDevice
from hubdispatch.errors import InputError

_POLICIES: tuple[Any, ...] = (  # the strongest first
    policies.SecurityPolicyAes256Sha256RsaPss,
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes128Sha256RsaOaep,
)
_SLOW_RSA = 5  # times the time-out, since a small PLC takes seconds for a handshake
_LEAST_SESSION_TIMEOUT = 5  # seconds
_ABOUT_THE_USER = ("BadUserAccessDenied", "BadIdentityToken")
_ABOUT_THE_CERTIFICATE = ("BadCertificate", "BadSecurityChecksFailed")
_NO_SUCH_SESSION = ("BadSessionIdInvalid", "BadSessionClosed")

NO_ANSWER = "does not answer; check `url`, and that its OPC UA server runs"


async def prepared_client(device: OpcUaDevice) -> Client:
    """A client for the endpoint that the device's keys ask for, and never for a lesser one."""
    client = _client_for(device)
    try:
        own = client_identity(device) if device.is_secure else None
        device.password()  # to name the lack of one
        endpoints = await _endpoints_of(device)
        if own:
            policy, endpoint = _encrypted_endpoint(endpoints)
            theirs = trusted_certificate(endpoint.ServerCertificate or b"", device)
            client.application_uri = own.uri
            client.security_policy = policy(theirs, own.certificate, own.key, endpoint.SecurityMode)
            client.uaclient.set_security(client.security_policy)
        elif not any(each.SecurityMode == ua.MessageSecurityMode.None_ for each in endpoints):
            raise InputError("it takes only secured connections; remove `security: none`")
    except InputError as error:
        raise RequestError("unconnected", f"is not connected: {error}") from None
    return client


async def log_in(client: Client, device: OpcUaDevice) -> None:
    """Without the library's own reconnection, which would hold writes back and send them later."""
    try:
        await _open_channel(client, device)
        await client.create_session()
        await _activate(client, device)
    except Exception as error:  # whatever a server sends
        with suppress(Exception):  # or each try would take up one of its few sessions
            await asyncio.wait_for(client.uaclient.close_session(True), device.timeout)
        client.disconnect_socket()
        raise RequestError("unconnected", _refusal(error, device)) from None


async def revoke(client: Client, device: OpcUaDevice) -> bool:
    """Closes the session of a lost connection over a new one. True if it is known to be gone.

    The server then refuses a write that is still on its way in the old connection.
    """
    try:
        await _open_channel(client, device)
        client.uaclient.session.rebind_authentication_token()
        await _activate(client, device)
        await client.uaclient.close_session(True)
    except ua.UaStatusCodeError as error:
        return ua.StatusCode(error.code).name in _NO_SUCH_SESSION
    except Exception:
        return False
    finally:
        client.disconnect_socket()
    return True


def _client_for(device: OpcUaDevice) -> Client:
    client = Client(device.url_with_port, _SLOW_RSA * device.timeout)
    client.name = client.description = "hubdispatch"
    client.application_uri = client.product_uri = "urn:hubdispatch"
    # Short, since it bounds how late a write can be that the network has held back.
    client.session_timeout = int(1000 * max(2 * device.timeout + 1, _LEAST_SESSION_TIMEOUT))
    return client


async def _open_channel(client: Client, device: OpcUaDevice) -> None:
    async with asyncio.timeout(device.timeout):
        await client.connect_socket()
        await client.send_hello()
    await client.open_secure_channel()


async def _activate(client: Client, device: OpcUaDevice) -> None:
    await client.activate_session(device.user, device.password())


async def _endpoints_of(device: OpcUaDevice) -> list[ua.EndpointDescription]:
    client = _client_for(device)
    try:
        await _open_channel(client, device)
        endpoints = await client.get_endpoints()
        await client.close_secure_channel()
    except ua.UaStatusCodeError as error:
        text = f"refuses with {ua.StatusCode(error.code).name}; check `url`, and the server"
        raise RequestError("unconnected", text) from None
    except Exception:
        raise RequestError("unconnected", NO_ANSWER) from None
    finally:
        client.disconnect_socket()
    return endpoints


def _encrypted_endpoint(
    endpoints: list[ua.EndpointDescription],
) -> tuple[Any, ua.EndpointDescription]:
    for policy in _POLICIES:
        with suppress(ua.UaError):
            mode = ua.MessageSecurityMode.SignAndEncrypt
            return policy, Client.find_endpoint(endpoints, mode, policy.URI)
    raise InputError(
        "it offers no endpoint that signs and encrypts; turn on Basic256Sha256 with SignAndEncrypt "
        "there, or add `security: none` to do without"
    )


def _refusal(error: Exception, device: OpcUaDevice) -> str:
    """Servers differ in how they turn a certificate down, and some just hang up."""
    status = ua.StatusCode(error.code).name if isinstance(error, ua.UaStatusCodeError) else ""
    remedies = []
    if status.startswith(_ABOUT_THE_USER):
        remedies.append("check `user` and its password" if device.user else "add a `user`")
    may_be_untrusted = not status or status.startswith(
        (*_ABOUT_THE_CERTIFICATE, "BadUserAccessDenied")
    )
    if device.is_secure and may_be_untrusted:
        with suppress(InputError):
            shown = fingerprint(client_identity(device).certificate)
            remedies.append(f"have it trust {device.certificate.absolute()} ({shown})")
    how = f"refuses the session with {status}" if status else "does not complete the handshake"
    return f"{how}; {', or '.join(remedies) or 'see its diagnostics'}"
