"""The value that stands for a file, and which files a store keeps."""

from dataclasses import dataclass
from typing import Any, final

from ._enums import FetchAhead
from ._errors import InvalidInputError


@final
class Attachment:
    """A file that is stored apart from the records. This is a small value, for any field, element or argument.

    It comes from ``Space.attach`` or from a read. It holds the file's key, which is never printed.
    """

    __slots__ = ("_native",)

    def __init__(self, native: Any) -> None:
        self._native = native

    @property
    def id(self) -> str:
        """Its ``id`` in the view ``triplicate_attachments``."""
        return str(self._native.id)

    @property
    def size(self) -> int:
        """The size of its content, in bytes."""
        return int(self._native.size)

    @property
    def hash(self) -> str:
        """The BLAKE3 hash of its content in hex, as its author gave it."""
        return str(self._native.hash)

    def __repr__(self) -> str:
        return f"<Attachment {self.id} of {self.size} bytes>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Attachment) and json_of(self) == json_of(other)

    def __hash__(self) -> int:
        return hash(self.id)


@dataclass(frozen=True, slots=True)
class AttachmentPolicy:
    """Which attachments a store keeps, in all its spaces."""

    cache_bytes: int = 1 << 30
    """The size of the cache. Past it, those that were used longest ago go."""
    fetch_ahead: FetchAhead = FetchAhead.NEVER
    """When to fill the cache with the newest attachments that records show."""
    evict_own: bool = False
    """Whether this device's own attachments join the cache once the relay has them. If not, they stay."""


def json_of(attachment: Attachment) -> str:
    """Give the whole value, with whatever a later release has added to it."""
    if not isinstance(attachment, Attachment):
        raise InvalidInputError(f"expected Attachment, found {type(attachment).__name__}")
    return str(attachment._native.json)
