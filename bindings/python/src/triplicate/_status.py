"""Where sync stands."""

from __future__ import annotations

from dataclasses import dataclass, field

from ._enums import (
    Connection,
    Role,
)
from ._errors import Error


@dataclass(frozen=True, slots=True)
class StoreStatus:
    """Where the sync of every space stands: the worst connection, the first problem, and the sums."""

    connection: Connection
    problem: Error | None
    pending: int
    pending_attachments: int
    needs_upgrade: bool
    up_to_date: bool
    last_sync: int | None


@dataclass(frozen=True, slots=True)
class SyncStatus:
    """Where a space's sync stands."""

    connection: Connection
    problem: Error | None
    relay: str | None
    transport: str | None
    role: Role | None
    pending: int
    pending_membership: int
    in_doubt: int
    received: int
    total: int
    refused: int
    set_aside: int
    needs_upgrade: bool
    up_to_date: bool
    last_sync: int | None
    is_alone: bool = False
    pending_attachments: int = 0
    pending_attachment_bytes: int = 0
    person: str | None = None
    """The person that this device is a member as. ``None`` too while the space has yet to be switched over."""
    shortfalls: list[Shortfall] = field(default_factory=list, hash=False)
    """What other members had and the relay has not given: it was restored, it withholds work, or a member lies."""


@dataclass(frozen=True, slots=True)
class Shortfall:
    """What one member reported having, and this device lacks."""

    reported_by: str
    authors: list[str]
    """The devices of whose work it had more."""
    lacks_membership: bool
    """It had a change of membership, perhaps a removal, that this device has not been given."""
