"""Who is in a space, and who is invited."""

from __future__ import annotations

from dataclasses import dataclass

from ._enums import (
    InviteStatus,
    Role,
)


@dataclass(frozen=True, slots=True)
class Member:
    """A device that is in a space, or was."""

    device: str
    name: str | None
    role: Role | None
    is_me: bool
    conflict: str | None
    person: str | None = None
    """Whose it is or was. ``None`` for a plain device."""
    invited_by_locked_out: str | None = None
    """The device that invited it, if that has since been locked out. A thief may have made the invite."""
    last_heard: int | None = None
    """When it last wrote here or, in a space that has people, last synced it. It is rounded down."""
    pending_role: Role | None = None
    """The role that this device has given it, which takes effect with the next sync."""
    is_being_removed: bool = False
    """Whether this device has removed it, which takes effect with the next sync."""


@dataclass(frozen=True, slots=True)
class PersonInfo:
    """A person in a space with their devices, or a plain device by itself."""

    person: str | None
    """``None`` for a plain device."""
    name: str | None
    """Their display name, or else that of one of their devices."""
    role: Role
    is_me: bool
    devices: list[Member]


@dataclass(frozen=True, slots=True)
class InviteInfo:
    """An invite, without its secret."""

    id: str
    role: Role
    invited_by: str
    status: InviteStatus
    expires_at: int | None
    used_by: list[str]
    is_being_revoked: bool = False
    """Whether this device has revoked it, which takes effect with the next sync."""
