"""The choices that calls take and return. Each is also its name in SQL, such as ``"writer"``."""

from enum import StrEnum, auto


class ApologyKind(StrEnum):
    """What went wrong."""

    OVERDRAWN = auto()
    SHARE_SPENT_TWICE = auto()
    WRITE_OFF = auto()
    DOUBLE_BOOKING = auto()
    MISMATCH = auto()
    BROKEN_RULE = auto()
    RAISED = auto()
    NUMBER_ISSUED_TWICE = auto()


class ApologyStatus(StrEnum):
    """Where an apology stands."""

    OPEN = auto()
    WITHDRAWN = auto()
    SETTLED = auto()


class Basis(StrEnum):
    """What a take was drawn on."""

    SHARE = auto()
    GUESS = auto()
    CONFIRMED = auto()


class ConfirmationState(StrEnum):
    """What became of an attempt to confirm."""

    IN_DOUBT = auto()
    DONE = auto()
    REFUSED = auto()


class ConflictKind(StrEnum):
    """What met what in a conflict."""

    VALUE = auto()
    KIND = auto()
    DELETED = auto()
    DAMAGED_TEXT = auto()


class Connection(StrEnum):
    """Whether a space is connected to its relay."""

    NO_RELAY = auto()
    PAUSED = auto()
    CONNECTING = auto()
    CONNECTED = auto()
    OFFLINE = auto()


class FetchAhead(StrEnum):
    """When a device downloads attachments that the app has not asked for."""

    NEVER = auto()
    UNMETERED = auto()
    ALWAYS = auto()


class GapReason(StrEnum):
    """Why no record shows a number."""

    HELD = auto()
    ABANDONED = auto()
    DEVICE_GONE = auto()
    SKIPPED = auto()
    DUPLICATE = auto()
    DELETED = auto()
    ERASED = auto()
    OVERWRITTEN = auto()
    UNKNOWN = auto()


class InviteStatus(StrEnum):
    """Whether an invite can be used."""

    OPEN = auto()
    EXPIRED = auto()
    USED = auto()
    REVOKED = auto()


class RefusalReason(StrEnum):
    """Why a relay said no."""

    INVALID = auto()
    NOT_ADMITTED = auto()
    NOT_MEMBER = auto()
    INVITE_UNKNOWN = auto()
    INVITE_SPENT = auto()
    REMOVED = auto()
    DESTROYED = auto()
    NOT_ALLOWED = auto()
    TOO_LARGE = auto()
    OVER_QUOTA = auto()
    CONFLICT = auto()
    UNAVAILABLE = auto()


class Role(StrEnum):
    """What a member may do."""

    READER = auto()
    WRITER = auto()
    ADMIN = auto()


class SeatState(StrEnum):
    """Whether a seat can be had."""

    AVAILABLE = auto()
    HELD = auto()
    BOOKED = auto()


class Side(StrEnum):
    """One side of a conflict: what shows, or what that hides."""

    SHOWN = auto()
    OTHER = auto()


class Verdict(StrEnum):
    """How an apology is settled: by undoing the operation's ledger entries and seat claims, or by honouring it."""

    VOID = auto()
    KEEP = auto()
