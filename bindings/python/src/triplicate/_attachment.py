"""The value that stands for a file."""

from typing import Any, final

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


def json_of(attachment: Attachment) -> str:
    """Give the whole value, with whatever a later release has added to it."""
    if not isinstance(attachment, Attachment):
        raise InvalidInputError(f"expected Attachment, found {type(attachment).__name__}")
    return str(attachment._native.json)
