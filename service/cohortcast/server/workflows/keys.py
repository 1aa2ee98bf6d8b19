"""Make, list, revoke and check keys."""

import hashlib
import logging
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from cohortcast.core.errors import Conflict, Forbidden, Invalid, NotFound, Unauthenticated
from cohortcast.server.store import keys as store
from cohortcast.server.store.database import Database

log = logging.getLogger(__name__)

KEYLESS_USER = "anonymous"
ENVIRONMENT_NAME = "environment-"
MAKE_ONE = "Make one with `cohortcast keys create --role ROLE --name NAME`."


class Role(StrEnum):
    """Each may do all that the one before may."""

    reader = "reader"
    analyst = "analyst"
    publisher = "publisher"
    admin = "admin"


RANKS = {role.value: rank for rank, role in enumerate(Role)}


@dataclass(frozen=True)
class Credentials:
    key: str | None
    is_local: bool  # from this machine, and not from another site's page

    @property
    def key_hash(self) -> str:
        return _hashed(self.key) if self.key else ""

    def admit(self, holder: Sequence[Any], needed: Role) -> str:
        """The caller's name, given what the store says of the key."""
        keys_exist, name, role = holder
        if name is None:
            if self.key is not None:
                raise Unauthenticated("invalid_key", "The key is unknown or revoked. Ask the operator for a new one.")
            if keys_exist:
                raise Unauthenticated("key_needed", "Send a key, in the header Authorization: Bearer KEY.")
            if not self.is_local:
                raise Forbidden(
                    "local_use_only",
                    f"Without a key, the service answers only to this machine's own programs and pages. {MAKE_ONE}",
                )
            return KEYLESS_USER
        if RANKS[role] < RANKS[needed]:
            raise Forbidden("role_too_low", f"This needs the role {needed}, and the key has {role}. Use another key.")
        return str(name)


def authorize(database: Database, credentials: Credentials, needed: Role) -> str:
    return credentials.admit(store.holder(database, credentials.key_hash), needed)


def allows(database: Database, credentials: Credentials, needed: Role) -> bool:
    try:
        return bool(authorize(database, credentials, needed))
    except Forbidden:
        return False


def create(database: Database, name: str, role: Role) -> str:
    if not re.fullmatch(r"\w[\w .@-]{0,99}", name) or name == KEYLESS_USER or name.startswith(ENVIRONMENT_NAME):
        raise Invalid(
            "invalid_name", "Give a name of up to 100 letters, digits, spaces and . @ - that is not reserved."
        )
    key = f"cc_{secrets.token_urlsafe(32)}"
    with database.writing() as connection:
        if name in {row.name for row in store.all_keys(connection)}:
            raise Conflict(
                "name_taken", f"A key was already named {name}, and provenance cites it. Choose another name."
            )
        store.add(connection, _hashed(key), name, role)
    return key


def adopt(database: Database, key: str) -> None:
    """Make the environment's key an admin's, in place of any earlier one from there. A revoked one stays so."""
    with database.writing() as connection:
        known = store.all_keys(connection)
        earlier = [row for row in known if row.name.startswith(ENVIRONMENT_NAME)]
        for row in earlier:
            if row.key_hash != _hashed(key):
                store.revoke(connection, row.name)
        same = [row for row in known if row.key_hash == _hashed(key)]
        if not same:
            store.add(connection, _hashed(key), f"{ENVIRONMENT_NAME}{len(earlier) + 1}", Role.admin)
        elif same[0].revoked_at:
            log.warning("COHORTCAST_ADMIN_KEY was revoked before, and stays so. Set a new one.")


def listed(database: Database) -> Sequence[Any]:
    with database.reading() as connection:
        return store.all_keys(connection)


def revoke(database: Database, name: str) -> None:
    with database.writing() as connection:
        if not store.revoke(connection, name):
            raise NotFound("key_not_found", f"No key is named {name}. `cohortcast keys list` shows them.")


def _hashed(key: str) -> str:
    """Keys are long and random, so a fast hash is enough."""
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()
