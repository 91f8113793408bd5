"""An attachment's content as Python's streams, in and out."""

import io
import operator
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, runtime_checkable

from ._errors import InvalidInputError, OutOfRangeError
from ._native import handle
from ._waiting import block_on, wait

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_BLOCK_BYTES = 1 << 20


@runtime_checkable
class BinaryFile(Protocol):
    def read(self, size: int, /) -> bytes | None: ...


Binary: TypeAlias = bytes | bytearray | memoryview
Content: TypeAlias = Binary | BinaryFile | Iterable[Binary]


def blocks_of(content: Content) -> Iterator[bytes]:
    """Cut content into blocks, so that no large copy is made on its way to the core."""
    if isinstance(content, Binary):
        return _cut(content)
    if isinstance(content, str) or not isinstance(content, BinaryFile | Iterable):
        raise InvalidInputError(f"a {type(content).__name__} cannot be attached; for a path, use attach_file")
    # A file is iterable too, but by lines of any length.
    parts = iter(lambda: content.read(_BLOCK_BYTES), b"") if isinstance(content, BinaryFile) else content
    return (block for part in parts for block in _cut(part))


def _cut(part: object) -> Iterator[bytes]:
    if not isinstance(part, Binary):
        raise InvalidInputError(f"an attachment's content is bytes, not {type(part).__name__}")
    view = memoryview(part)
    # Only a contiguous view with something in it can be cast.
    with view, view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes()) as flat:
        for start in range(0, len(flat), _BLOCK_BYTES):
            yield flat[start : start + _BLOCK_BYTES].tobytes()


@contextmanager
def discarding(writer: Any) -> Iterator[None]:
    """Delete unfinished content at once: a traceback would keep its writer for long."""
    try:
        yield
    finally:
        writer.discard()


class AttachmentReader(io.RawIOBase):
    """An attachment's content as a binary file, in which a player can seek. Reading blocks while it downloads."""

    def __init__(self, native: Any, size: int, parent: object) -> None:
        self._native = native
        self._size = size
        self._parent = parent
        self._position = 0
        self._block = memoryview(b"")
        self._block_start = 0

    def readable(self) -> bool:
        """Tell that it can be read."""
        return True

    def seekable(self) -> bool:
        """Tell that it can seek."""
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        """Move to a position, which may be past the end. This downloads nothing."""
        self._check_open()
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        if whence not in origins:
            raise InvalidInputError(f"{whence!r} is not SEEK_SET, SEEK_CUR or SEEK_END")
        if (position := origins[whence] + operator.index(offset)) < 0:
            raise OutOfRangeError("a position is before the start of the attachment")
        self._position = position
        return position

    def readinto(self, buffer: "WriteableBuffer", /) -> int:
        """Fill a buffer, which falls short only at the end. After an error the position is where it was."""
        self._check_open()
        with memoryview(buffer) as view, view.cast("B") as target:
            wanted, filled = max(0, min(len(target), self._size - self._position)), 0
            while filled < wanted:
                part = self._bytes_from(self._position + filled)[: wanted - filled]
                target[filled : filled + len(part)] = part
                filled += len(part)
        self._position += filled
        return filled

    def readall(self) -> bytes:
        """Read to the end."""
        return self.read(max(0, self._size - self._position)) or b""

    def close(self) -> None:
        """Let go of the store, and of what was read ahead."""
        self._native, self._parent, self._block = None, None, memoryview(b"")
        super().close()

    def _check_open(self) -> None:
        if self.closed:
            raise InvalidInputError("the attachment's reader is closed")

    def _bytes_from(self, position: int) -> memoryview:
        if not 0 <= position - self._block_start < len(self._block):
            block = block_on(wait(self._native.block_at, position))
            self._block, self._block_start = memoryview(block), position
        return self._block[position - self._block_start :]


def copy_next(blocks: Iterator[bytes], writer: Any) -> bool:
    """Append one block, and tell whether there was one."""
    if (block := next(blocks, None)) is not None:
        handle(writer.append, block)
    return block is not None
