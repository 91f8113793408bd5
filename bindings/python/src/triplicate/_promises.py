"""Pools, seats, sequences and apologies."""

from __future__ import annotations

from dataclasses import dataclass, field

from ._enums import (
    ApologyKind,
    ApologyStatus,
    GapReason,
    SeatState,
    Verdict,
)
from ._operations import LoggedOperation
from ._values import Json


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
