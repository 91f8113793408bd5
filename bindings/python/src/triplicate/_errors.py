"""The exceptions. Unless it is an ``InDoubtError``, a failed commit changed nothing."""

import builtins
from typing import Any

from ._enums import RefusalReason


class Error(Exception):
    """Whatever Triplicate raises."""


class InputError(Error, ValueError):
    """The call was given something wrong."""


class RejectedError(Error):
    """The operation is well formed, but was not committed."""


class SyncError(Error):
    """The relay could not be reached, or did not agree."""


class StorageError(Error):
    """The file cannot be used."""


class InvalidInputError(InputError):
    """An argument is malformed."""


class LimitExceededError(InputError):
    """An argument is past a limit."""

    what: str
    limit: int
    unit: str


class OutOfRangeError(InputError, IndexError):
    """A position is outside a text or a list, or inside a surrogate pair."""


class WrongKindError(InputError):
    """The field holds something that this effect cannot work on."""


class NotFoundError(Error, LookupError):
    """A space, record, pool, member, operation, conflict or apology is not known here."""

    what: str
    name: str


class UniquifierMismatchError(RejectedError):
    """The uniquifier was already used for an operation that asked for something else."""

    uniquifier: str
    first: str


class InsufficientError(RejectedError):
    """A pool, or a share of it, does not have enough."""

    pool: str
    requested: int
    available: int
    share: int
    remedy: str


class NeedsConfirmationError(RejectedError):
    """The effect can only be committed by confirming."""


class SeatTakenError(RejectedError):
    """Someone else holds or has booked the seat."""

    seat: str
    holder: str


class BrokenRuleError(RejectedError):
    """The commit would add a row, given as JSON, to a rule."""

    rule: str
    row: str


class NotAllowedError(RejectedError):
    """This device's role, or the state of the space, does not allow it."""


class AbortedError(RejectedError):
    """The app ended the transaction."""


class SqlError(InputError):
    """The SQL is wrong, or tries something other than reading."""


class CancelledError(Error):
    """The wait or the query was cancelled."""


class CursorTooOldError(Error):
    """A cursor of changes does not belong to this store's history of the space. Start over without it."""


class MissingAttachmentError(SyncError):
    """Neither this device nor the relay has all of an attachment. It comes when a device that has it syncs."""


class NoRelayError(SyncError):
    """The space has no relay yet."""


class OfflineError(SyncError):
    """The relay, or a mirror's database, cannot be reached."""


class TimeoutError(SyncError, builtins.TimeoutError):
    """The time ran out."""


class InDoubtError(SyncError):
    """The relay may or may not have accepted the operation. The next connection finds out."""

    operation: str


class RefusedError(SyncError):
    """The relay said no."""

    reason: RefusalReason


class BadRelayError(SyncError):
    """The relay is not the one that the link names, or broke the protocol."""


class NeedsUpgradeError(Error):
    """A store, an invite, a relay or a space's data needs another release."""


class NotAStoreError(StorageError):
    """The file is something else, and was left as it is."""


class WrongKeyError(StorageError):
    """The store or its secrets are encrypted, and the key is missing or is another."""


class CorruptError(StorageError):
    """The store is damaged, and was left as it is."""


class DiskFullError(StorageError):
    """There is no room on the disk."""


class ReadOnlyError(StorageError):
    """The store cannot be written."""


class BusyError(StorageError):
    """Another process kept the store locked for too long."""


class IoError(StorageError):
    """The operating system failed a read or a write."""


class ClosedError(Error):
    """The store was closed."""


class ReentrantError(Error):
    """A transaction's closure called the store in a way that would wait for that transaction."""


class InternalError(Error):
    """A bug. The store is unharmed."""


def error_from(native: Any) -> Error:
    """Make the exception for one of the FFI's errors."""
    data = dict(vars(native))
    error: Error = globals()[f"{type(native).__name__}Error"](data.pop("detail"))
    if isinstance(error, RefusedError):
        data["reason"] = RefusalReason[native.reason.name]
    vars(error).update(data)
    return error
