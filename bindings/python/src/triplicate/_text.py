"""Text for editors. Positions are in code points, as Python's indexes are."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

from ._native import call, ffi, handle, lift
from ._reading import Handle
from ._watch import Watch


@dataclass(frozen=True, slots=True)
class Splice:
    """Removes ``delete`` code points at ``at``, counted after a list's earlier splices, and puts ``text`` there."""

    at: int
    delete: int
    text: str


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


def lower_splices(splices: Iterable[Splice]) -> list[object]:
    return [ffi.Splice(at=splice.at, delete=splice.delete, text=splice.text) for splice in splices]


class TextField(Handle):
    """One text field of one record. It keeps no state; a ``TextEditor`` keeps the version for you."""

    def read(self) -> Text:
        """Read the text without loading its history."""
        return call(Text, self._native.read)

    def watch(self) -> Watch[Text]:
        """Follow the text."""
        return Watch(handle(self._native.watch), partial(lift, Text), self)

    def edit(self, splices: Iterable[Splice], *, base: str | None = None) -> str:
        """Splice the text as it was at ``base``, or as it is now. Return the version that the editor now shows."""
        return call(str, self._native.edit, base, lower_splices(splices))

    def replace(self, base: str, content: str) -> str:
        """Like ``edit``, with the smallest splices that turn the text at ``base`` into ``content``."""
        return call(str, self._native.replace, base, content)

    def content_at(self, version: str) -> str:
        """Read the text as it was at a version."""
        return call(str, self._native.content_at, version)

    def changes_since(self, since: str) -> TextChanges:
        """List the splices that bring an editor from a version to the present."""
        return call(TextChanges, self._native.changes_since, since)

    def cursor(self, version: str, position: int) -> str:
        """Make a cursor, which stays put as others edit, for a position in the text at ``version``."""
        return call(str, self._native.cursor, version, position)

    def position(self, version: str, cursor: str) -> int:
        """Find a cursor in the text at ``version``."""
        return call(int, self._native.position, version, cursor)

    def editor(self) -> "TextEditor":
        """Start an editor on the text as it is now."""
        return TextEditor(handle(self._native.editor), self)


class TextEditor(Handle):
    """A text as one editor shows it. Its edits are made against that, and others' arrive only on ``refresh``."""

    @property
    def content(self) -> str:
        """What the editor shows."""
        return call(str, self._native.content)

    @property
    def version(self) -> str:
        """The version of what it shows."""
        return call(str, self._native.version)

    def splice(self, at: int, delete: int, text: str) -> None:
        """Commit one splice of what the editor shows."""
        handle(self._native.splice, at, delete, text)

    def replace(self, content: str) -> None:
        """Commit the smallest edit that turns what the editor shows into ``content``."""
        handle(self._native.replace, content)

    def refresh(self) -> list[Splice]:
        """Take in others' edits, and return them for the view to apply."""
        return call(list[Splice], self._native.refresh)

    def cursor(self, position: int) -> str:
        """Make a cursor for a position in what the editor shows."""
        return call(str, self._native.cursor, position)

    def position(self, cursor: str) -> int:
        """Find a cursor in what the editor shows."""
        return call(int, self._native.position, cursor)
