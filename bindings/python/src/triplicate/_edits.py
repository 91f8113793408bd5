"""What has happened to records: edits, deletions, conflicts and changes."""

from __future__ import annotations

from dataclasses import dataclass

from ._enums import (
    ConflictKind,
)
from ._values import Json


@dataclass(frozen=True, slots=True)
class LastEdit:
    """When and by whom a record was last edited."""

    edited_at: int
    edited_by: str
    person: str | None = None
    """Whose that device is or was. ``None`` for a plain device."""


@dataclass(frozen=True, slots=True)
class DeletedRecord:
    """A record that can be restored."""

    collection: str
    id: str
    data: Json
    edited_at: int
    edited_by: str


@dataclass(frozen=True, slots=True)
class Conflict:
    """A value that does not show, because of something that its author had not seen."""

    id: str
    collection: str
    record: str
    field: str
    kind: ConflictKind
    shown: Json
    other: Json
    operation: str | None
    device: str | None
    path: Json = None
    """Where the two values are, as ``Transaction.set`` takes it. ``None`` if they are the whole field."""
    person: str | None = None
    """Whose ``device`` is or was. ``None`` for a plain device."""


@dataclass(frozen=True, slots=True)
class Changes:
    """A page of changes, the one that changed longest ago first."""

    changes: list[Change]
    cursor: str
    """Where to go on from, once they are all dealt with."""
    has_more: bool


@dataclass(frozen=True, slots=True)
class Change:
    """A record that has changed, as it is now."""

    collection: str
    id: str
    data: Json
    """``None`` if it is gone."""
    cursor: str
