"""Finds out who is calling, and whether they may."""

import base64
from collections.abc import Callable
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, Request

from cohortcast.core.errors import Unauthenticated
from cohortcast.server.settings import is_loopback
from cohortcast.server.workflows import keys
from cohortcast.server.workflows.keys import Credentials, Role


def credentials_of(request: Request) -> Credentials:
    """Read the key from the Authorization header, without yet checking it."""
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    if not scheme:
        return Credentials(key=None, is_local=_is_local(request))
    if scheme.lower() == "bearer":
        return Credentials(key=given.strip(), is_local=False)
    # A browser sends a remembered password with any site's form, so a password may only read.
    if scheme.lower() == "basic" and request.method == "GET":
        password = _basic_password(given)
        if password is not None:
            return Credentials(key=password, is_local=False)
    raise Unauthenticated(
        "key_needed", "Send the key as Authorization: Bearer KEY. A Basic password serves for GET alone."
    )


def _basic_password(encoded: str) -> str | None:
    """Decode the password of Basic authentication, or return None if it is malformed."""
    try:
        decoded = base64.b64decode(encoded).decode()
    except ValueError:
        return None
    _user, _, password = decoded.partition(":")
    return password


def _is_local(request: Request) -> bool:
    """Tell whether a request comes from one of this machine's own programs or pages."""
    # Another site could point its own name at this machine. The Host header would show that.
    host = request.headers.get("host", "")
    try:
        host_name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return False
    if not is_loopback(host_name):
        return False

    # Another site's page could post here from a browser on this machine. The Origin header would show that.
    origin = request.headers.get("origin")
    if origin is not None:
        _scheme, _, origin_host = origin.partition("://")
        if origin_host != host:
            return False

    return request.client is not None and is_loopback(request.client.host)


def requires(role: Role, **by_method: Role) -> Callable[[Request], None]:
    """Make a dependency that refuses callers below `role`, or below the role that is given for the request's method.

    Deleting always needs an admin.
    """

    def check(request: Request) -> None:
        needed = Role.admin if request.method == "DELETE" else by_method.get(request.method, role)
        request.state.caller = keys.authorize(request.app.state.database, credentials_of(request), needed)

    return check


async def _caller(request: Request) -> str:
    return str(request.state.caller)


# The name of the key that the check let in.
Caller = Annotated[str, Depends(_caller)]
