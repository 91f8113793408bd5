"""The plain data that calls return. Ids, text versions and cursors are strings. Times are milliseconds since 1970."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated, Any, TypeAlias

from ._enums import (
    ApologyKind,
    ApologyStatus,
    Basis,
    ConfirmationState,
    ConflictKind,
    Connection,
    FetchAhead,
    GapReason,
    InviteStatus,
    Role,
    SeatState,
    Verdict,
)
from ._errors import Error
from ._rules import Rule

CROSSES_AS_JSON = object()
Json: TypeAlias = Annotated[Any, CROSSES_AS_JSON]


@dataclass(frozen=True, slots=True)
class Receipt:
    """Proof that an operation is on this device's disk."""

    id: str
    duplicate: bool
    """The uniquifier had been used for the same work before, so nothing new was committed."""
    confirmed: bool
    takes: list[Take]
    left: list[Left] = field(default_factory=list)
    """What an undo left alone."""
    numbers: list[IssuedNumber] = field(default_factory=list)
    """The numbers that it issued, in order."""


@dataclass(frozen=True, slots=True)
class IssuedNumber:
    """One number that an operation issued."""

    sequence: str
    number: int


@dataclass(frozen=True, slots=True)
class Left:
    """Something that an undo left alone, because it has been changed since."""

    collection: str
    id: str
    field: str | None
    """``None`` if it is the record as a whole that was not deleted or restored."""


@dataclass(frozen=True, slots=True)
class Take:
    """One take of an operation."""

    pool: str
    amount: int
    basis: Basis


@dataclass(frozen=True, slots=True)
class SearchHit:
    """A record that matches a search."""

    space: str
    id: str
    snippet: str


@dataclass(frozen=True, slots=True)
class Compaction:
    """What packing achieved."""

    packs: int
    replaced: int
    saved_bytes: int


@dataclass(frozen=True, slots=True)
class Trimmed:
    """What a trim did."""

    operations: int
    """How many the snapshot covers that no earlier one did."""
    history_bytes: int
    """The size of the batches and earlier snapshots that it replaces."""
    snapshot_bytes: int


@dataclass(frozen=True, slots=True)
class Erasure:
    """An erasure that has yet to reach every copy of the history."""

    collection: str
    id: str
    awaits_trim: bool
    """No admin has trimmed since the record was erased, or since a late edit of it came."""
    awaits_relay: bool
    """The relay still has history with the record in it."""
    devices: list[str]
    """The members that still do, as far as the relay has heard."""
    late_edit: bool
    """This device edited the record while another was erasing it, and that edit is lost."""


@dataclass(frozen=True, slots=True)
class Salvage:
    """What was rescued from a damaged store."""

    device: str
    same_device: bool
    """If not, the device's secret was lost, and each space must be joined again with a new invite."""
    spaces: list[str]
    lost_relay: list[str]
    unsent: int
    may_have_lost_unsent: bool
    damaged: list[str]
    stopped_by: str | None


@dataclass(frozen=True, slots=True)
class LoggedOperation:
    """An operation as the log remembers it."""

    id: str
    device: str
    name: str | None
    args: Json
    uniquifier: str | None
    confirmed: bool
    duplicate: bool
    person: str | None = None
    """Whose that device is or was. ``None`` for a plain device."""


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


@dataclass(frozen=True, slots=True)
class Mirrored:
    """What one ``Mirror.catch_up`` did."""

    written: int
    deleted: int
    started_over: bool
    """Whether it went through every record. Other spaces may then need catching up too."""
    cursor: str
    """Where the target now is. ``Space.next_changes`` waits for anything later."""
    warnings: list[str]


@dataclass(frozen=True, slots=True)
class Pool:
    """A pool as this device knows it."""

    pool: str
    balance: int
    share: int
    available: int
    allotted: int
    owed: int
    floor: int
    guess_up_to: int | None


@dataclass(frozen=True, slots=True)
class Statement:
    """A closed period of a pool. It never changes."""

    period: str
    opening: int
    closing: int
    entries: list[StatementEntry]
    operation: str


@dataclass(frozen=True, slots=True)
class StatementEntry:
    """What one operation did to a pool's balance."""

    operation: str
    amount: int
    correction: bool


@dataclass(frozen=True, slots=True)
class Seat:
    """A seat as this device knows it."""

    seat: str
    state: SeatState
    holder: str | None
    until: int | None


@dataclass(frozen=True, slots=True)
class NumberSequence:
    """A sequence of numbers as this device knows it. It is Rust's ``Sequence``."""

    sequence: str
    block: int | None
    """How many numbers each sync keeps in this device's hand, at least."""
    in_hand: int
    """How many this device can issue offline."""
    next: int | None
    highest: int
    """The highest number that any device has reserved, issued or skipped, or 0."""


@dataclass(frozen=True, slots=True)
class Gap:
    """A run of numbers that no record shows, for one reason."""

    first: int
    last: int
    reason: GapReason
    device: str | None
    """The device that reserved, issued or skipped them."""
    operation: str | None


@dataclass(frozen=True, slots=True)
class RuleInfo:
    """A rule that this device applies."""

    name: str
    rule: Rule | None
    """``None`` if it needs a newer release."""
    shared: bool
    problem: str | None
    """Why this device is not applying it just now."""


@dataclass(frozen=True, slots=True)
class Apology:
    """A promise that could not be kept."""

    id: str
    kind: ApologyKind
    status: ApologyStatus
    subject: str
    message: str
    amount: int | None
    operation: str | None
    involved: list[LoggedOperation]
    verdict: Verdict | None
    settled_by: str | None
    device: str | None = None
    """The device that made the operation, or that broke the constraint."""
    available: int | None = None
    """While a pool's apology is open: how much of ``amount`` the pool could cover now, if it kept no other."""
    entries: list[ApologyEntry] = field(default_factory=list)
    """All that the operation did to balances, such as every line of an order."""
    holder: str | None = None
    """Whom a seat was booked for the second time."""
    numbers: list[int] = field(default_factory=list)
    """The numbers that were issued a second time."""
    row: Json = None
    """The row that broke a rule, as a dict. Once the space has an erasure, only an open apology has it."""


@dataclass(frozen=True, slots=True)
class ApologyEntry:
    """What the operation that is owed an apology did to one pool's balance."""

    pool: str
    kind: str
    """``take``, ``give`` or ``write_off``."""
    amount: int
    """The units, as committed."""
    voided: int
    """How many of them settlements have voided."""
    owed: bool
    """It does not fit, and awaits settling."""


@dataclass(frozen=True, slots=True)
class Confirmation:
    """One of this device's attempts to confirm."""

    id: str
    state: ConfirmationState
    name: str | None
    uniquifier: str | None
    detail: str | None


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
class DeviceInfo:
    """A device that is a person's, or was."""

    device: str
    is_me: bool
    paired_by: str | None
    """The device that paired it, and with which it would be locked out. ``None`` if the phrase has vouched for it."""
    is_locked_out: bool
    last_heard: int | None
    """The latest of its ``Member.last_heard`` in any space."""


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


@dataclass(frozen=True, slots=True)
class AttachmentPolicy:
    """Which attachments a store keeps, in all its spaces."""

    cache_bytes: int = 1 << 30
    """The size of the cache. Past it, those that were used longest ago go."""
    fetch_ahead: FetchAhead = FetchAhead.NEVER
    """When to fill the cache with the newest attachments that records show."""
    evict_own: bool = False
    """Whether this device's own attachments join the cache once the relay has them. If not, they stay."""


@dataclass(frozen=True, slots=True)
class Text:
    """A text at one moment."""

    content: str
    version: str


@dataclass(frozen=True, slots=True)
class TextChanges:
    """What has happened to a text since some version."""

    splices: list[Splice]
    version: str


@dataclass(frozen=True, slots=True)
class Splice:
    """Removes ``delete`` code points at ``at``, counted after a list's earlier splices, and puts ``text`` there."""

    at: int
    delete: int
    text: str
