"""Who is calling, and whether they may."""

import base64
import binascii
from collections.abc import Callable
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, Request

from cohortcast.core.errors import Unauthenticated
from cohortcast.server.settings import is_loopback
from cohortcast.server.workflows import keys
from cohortcast.server.workflows.keys import Credentials, Role


def credentials_of(request: Request) -> Credentials:
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    if not scheme:
        return Credentials(None, _is_local(request))
    if scheme.lower() == "bearer":
        return Credentials(given.strip(), False)
    # A browser sends a remembered password with any site's form, so it may only read.
    if scheme.lower() == "basic" and request.method == "GET":
        try:
            return Credentials(base64.b64decode(given).decode().partition(":")[2], False)
        except (binascii.Error, ValueError):
            pass
    raise Unauthenticated(
        "key_needed", "Send the key as Authorization: Bearer KEY. A Basic password serves for GET alone."
    )


def _is_local(request: Request) -> bool:
    """The Host stops another site from pointing its name here, and the Origin stops its pages from posting here."""
    host, origin = request.headers.get("host", ""), request.headers.get("origin")
    try:
        own_name = is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False
    own_page = origin is None or origin.partition("://")[2] == host
    return own_name and own_page and request.client is not None and is_loopback(request.client.host)


def requires(role: Role, **by_method: Role) -> Callable[[Request], None]:
    """Deleting always needs an admin."""

    def check(request: Request) -> None:
        needed = Role.admin if request.method == "DELETE" else by_method.get(request.method, role)
        request.state.caller = keys.authorize(request.app.state.database, credentials_of(request), needed)

    return check


async def _caller(request: Request) -> str:
    return str(request.state.caller)


Caller = Annotated[str, Depends(_caller)]
