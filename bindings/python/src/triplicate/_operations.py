"""Operations, as a commit reports them and the log remembers them."""

from __future__ import annotations

from dataclasses import dataclass, field

from ._enums import (
    Basis,
    ConfirmationState,
)
from ._values import Json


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
class Take:
    """One take of an operation."""

    pool: str
    amount: int
    basis: Basis


@dataclass(frozen=True, slots=True)
class Left:
    """Something that an undo left alone, because it has been changed since."""

    collection: str
    id: str
    field: str | None
    """``None`` if it is the record as a whole that was not deleted or restored."""


@dataclass(frozen=True, slots=True)
class IssuedNumber:
    """One number that an operation issued."""

    sequence: str
    number: int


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
class Confirmation:
    """One of this device's attempts to confirm."""

    id: str
    state: ConfirmationState
    name: str | None
    uniquifier: str | None
    detail: str | None
