"""Keeping a SQLite or PostgreSQL database in step with spaces."""

import os
from dataclasses import dataclass
from typing import Self

from ._native import call, ffi, handle
from ._reading import Handle
from ._space import Space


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


class Mirror(Handle):
    """A database with a table for each collection, of ``space``, ``id`` and ``data``. Its calls block.

    One that is out of reach or locked raises ``OfflineError``, and a later call connects again.
    """

    @classmethod
    def open(cls, target: str | os.PathLike[str]) -> Self:
        """Open a SQLite file, creating it if need be, or connect to a ``postgres://`` URL."""
        return cls(handle(ffi.Mirror.open, os.fspath(target)))

    def catch_up(self, space: Space) -> Mirrored:
        """Copy what has changed in a space. Its cursor commits with the rows, so a kill loses and doubles nothing."""
        return call(Mirrored, self._native.catch_up, space._native)

    def close(self) -> None:
        """Close the database, once any ``catch_up`` has ended."""
        handle(self._native.close_mirror)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
