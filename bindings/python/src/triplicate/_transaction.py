"""One operation in the making."""

from collections.abc import Callable, Coroutine, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self, TypeAlias

from ._enums import Side, Verdict
from ._errors import Error, NotAllowedError
from ._native import call, ffi, handle, lower_choice
from ._operations import Receipt
from ._reading import Queries, RecordReads
from ._text import Splice, lower_splices
from ._values import to_json


class Transaction(RecordReads, Queries):
    """The effects of one operation, which commit together or not at all. Reads see the effects made so far.

    A method that fails adds nothing, so its error can be handled and the transaction go on.
    """

    _receipt: Receipt | None = None

    @property
    def receipt(self) -> Receipt:
        """What a ``with space.transaction()`` block committed, once it has ended."""
        if self._receipt is None:
            raise NotAllowedError("the transaction has not been committed by a `with` block")
        return self._receipt

    @property
    def id(self) -> str:
        """The id that the operation will have, unless it turns out to be a duplicate."""
        return call(str, self._native.id)

    def _add(self, effect: Callable[..., object], *arguments: object) -> Self:
        handle(effect, *arguments)
        return self

    def name(self, name: str) -> Self:
        """Say what the user meant, such as ``"add-to-cart"``. Named operations are the audit trail."""
        return self._add(self._native.name, name)

    def args(self, args: object) -> Self:
        """Attach details for the log and for apologies."""
        return self._add(self._native.args, to_json(args))

    def uniquifier(self, uniquifier: str) -> Self:
        """Give the work its business identity, so that it counts once. It comes before any effect."""
        return self._add(self._native.uniquifier, uniquifier)

    def once(self, uniquifier: str) -> Self:
        """Like ``uniquifier``, for work that depends on what it reads. A retry is told by its name and args alone."""
        return self._add(self._native.once, uniquifier)

    def uniquifier_from(self, content: object) -> Self:
        """Derive the uniquifier from ``content``, for work that has no number of its own."""
        return self._add(self._native.uniquifier_from, to_json(content))

    def apply(self, operation: Mapping[str, object]) -> Self:
        """Add all that an operation given as data says."""
        return self._add(self._native.apply, to_json(operation))

    def put(self, collection: str, id: str, fields: object) -> Self:
        """Write the fields of a dict or a dataclass, leaving the record's other fields alone."""
        return self._add(self._native.put, collection, id, to_json(fields))

    def update(self, collection: str, id: str, fields: object) -> Self:
        """Like ``put``, but raise ``NotFoundError`` if the record is missing or deleted."""
        return self._add(self._native.update, collection, id, to_json(fields))

    def update_from(self, collection: str, id: str, before: object, after: object) -> Self:
        """Write what differs between two copies of a record, of which ``before`` was read in this transaction."""
        return self._add(self._native.update_from, collection, id, to_json(before), to_json(after))

    def set(self, collection: str, id: str, path: Sequence[str | int], value: object) -> Self:
        """Write one nested value. ``path`` is the field's name, then keys and list positions."""
        return self._add(self._native.set, collection, id, to_json(path), to_json(value))

    def make_list(self, collection: str, id: str, field: str) -> Self:
        """Make a field a list, with the items of the plain array that it holds."""
        return self._add(self._native.make_list, collection, id, field)

    def list_insert(self, collection: str, id: str, field: str, value: object, *, at: int | None = None) -> Self:
        """Insert an item into a list, so that it stands at ``at``, or else at the end."""
        return self._add(self._native.list_insert, collection, id, field, at, to_json(value))

    def list_move(self, collection: str, id: str, field: str, from_: int, to: int) -> Self:
        """Move the item at ``from_`` so that it stands at ``to``."""
        return self._add(self._native.list_move, collection, id, field, from_, to)

    def list_remove(self, collection: str, id: str, field: str, at: int) -> Self:
        """Remove the item at ``at``, whatever others did to it meanwhile."""
        return self._add(self._native.list_remove, collection, id, field, at)

    def undo(self, operation: str) -> Self:
        """Reverse one of this device's recent operations. What has changed since is left, and is in the receipt."""
        return self._add(self._native.undo, operation)

    def unset(self, collection: str, id: str, field: str) -> Self:
        """Remove a field, of whatever kind."""
        return self._add(self._native.unset, collection, id, field)

    def add(self, collection: str, id: str, field: str, by: int) -> Self:
        """Add to a counter."""
        return self._add(self._native.add, collection, id, field, by)

    def insert(self, collection: str, id: str, field: str, value: object) -> Self:
        """Insert into a set."""
        return self._add(self._native.insert, collection, id, field, to_json(value))

    def remove(self, collection: str, id: str, field: str, value: object) -> Self:
        """Remove from a set the insertions of ``value`` that this device has seen."""
        return self._add(self._native.remove, collection, id, field, to_json(value))

    def set_text(self, collection: str, id: str, field: str, text: str) -> Self:
        """Make a text equal ``text`` by the smallest edit, so that others' concurrent edits survive."""
        return self._add(self._native.set_text, collection, id, field, text)

    def splice(self, collection: str, id: str, field: str, at: int, delete: int, text: str) -> Self:
        """Remove ``delete`` code points of a text at ``at``, and put ``text`` there."""
        self.edit_text(collection, id, field, [Splice(at, delete, text)])
        return self

    def edit_text(
        self, collection: str, id: str, field: str, splices: Iterable[Splice], *, base: str | None = None
    ) -> str:
        """Splice a text as it was at ``base``, or as it is now. Return the version that the editor now shows."""
        unit = ffi.TextUnit.CODE_POINT
        return call(str, self._native.edit_text, collection, id, field, base, lower_splices(splices), unit)

    def delete(self, collection: str, id: str) -> Self:
        """Delete a record. Others' concurrent edits are kept, and show as conflicts."""
        return self._add(self._native.delete, collection, id)

    def restore(self, collection: str, id: str) -> Self:
        """Bring a deleted record back whole."""
        return self._add(self._native.restore, collection, id)

    def erase(self, collection: str, id: str) -> Self:
        """Delete a record for good: it cannot be restored or undone, and the next trim drops it from the history."""
        return self._add(self._native.erase, collection, id)

    def forget_text(self, collection: str, id: str, field: str) -> Self:
        """Start a text anew from what it shows, so that the next trim drops its deleted characters."""
        return self._add(self._native.forget_text, collection, id, field)

    def resolve(self, conflict: str, side: Side) -> Self:
        """End a conflict in favour of one side."""
        return self._add(self._native.resolve, conflict, lower_choice(Side, side))

    def pool(self, pool: str, *, floor: int = 0, guess_up_to: int | None = None) -> Self:
        """Declare a pool, or replace all its settings. A new pool is empty."""
        return self._add(self._native.pool, pool, floor, guess_up_to)

    def set_floor(self, pool: str, floor: int) -> Self:
        """Change a pool's floor, and keep its limit on guesses."""
        return self._add(self._native.set_floor, pool, floor)

    def set_guess_up_to(self, pool: str, guess_up_to: int | None) -> Self:
        """Change the largest take that may be a guess, and keep the pool's floor. ``None`` is no limit."""
        return self._add(self._native.set_guess_up_to, pool, guess_up_to)

    def give(self, pool: str, amount: int) -> Self:
        """Add units to a pool."""
        return self._add(self._native.give, pool, amount)

    def take(self, pool: str, amount: int) -> Self:
        """Take units: from this device's share if that covers them, else as a guess. The receipt says which."""
        return self._add(self._native.take, pool, amount)

    def write_off(self, pool: str, amount: int) -> Self:
        """Record that units are gone, whatever was promised."""
        return self._add(self._native.write_off, pool, amount)

    def allot(self, pool: str, device: str, amount: int) -> Self:
        """Set units aside for a device: from the unallotted rest when confirming, else from this device's share."""
        return self._add(self._native.allot, pool, device, amount)

    def return_share(self, pool: str, amount: int) -> Self:
        """Return part of this device's share to the unallotted rest."""
        return self._add(self._native.return_share, pool, amount)

    def reclaim(self, pool: str, device: str, amount: int) -> Self:
        """Take back part of a lost device's share. Only an admin can, by confirming."""
        return self._add(self._native.reclaim, pool, device, amount)

    def close(self, pool: str, period: str) -> Self:
        """Close a period with a statement. It must be confirmed."""
        return self._add(self._native.close_period, pool, period)

    def hold(self, seat: str, holder: str, seconds: float) -> Self:
        """Hold a seat for a time, by the relay's clock. It must be confirmed."""
        return self._add(self._native.hold, seat, holder, seconds)

    def book(self, seat: str, holder: str) -> Self:
        """Book a seat that is available, or held by ``holder``. It must be confirmed."""
        return self._add(self._native.book, seat, holder)

    def release(self, seat: str, holder: str) -> Self:
        """Give up the holder's hold or booking. It works offline."""
        return self._add(self._native.release, seat, holder)

    def number(self, collection: str, id: str, field: str, sequence: str) -> Self:
        """Write the next number of a sequence to a field. The receipt has it too, and a retry gets the same.

        It comes from the block in this device's hand, and with none left this raises ``NeedsConfirmationError``. When
        confirming, it is the one after the highest that any device has.
        """
        return self._add(self._native.number, collection, id, field, sequence)

    def skip_numbers(self, sequence: str, through: int) -> Self:
        """Have a sequence go on after ``through``. Each device that hears of it gives up its lower numbers."""
        return self._add(self._native.skip_numbers, sequence, through)

    def apologise(self, operation: str, reason: str) -> Self:
        """Raise an apology to a logged operation, for a reason outside the system."""
        return self._add(self._native.apologise, operation, reason)

    def settle(self, apology: str, verdict: Verdict) -> Self:
        """Settle an apology. It comes before any other effect; later ones are part of the settlement."""
        return self._add(self._native.settle, apology, lower_choice(Verdict, verdict))

    def void_part(self, pool: str, amount: int) -> Self:
        """After ``settle`` with ``KEEP``: void part of what the apology's operation took, gave or wrote off."""
        return self._add(self._native.void_part, pool, amount)


Build: TypeAlias = Callable[[Transaction], object]
"""A function that adds a transaction's effects. It is not ``async``, since other writes wait for it."""


class _Body:
    """Runs an app's function for the FFI, and keeps what it raises."""

    def __init__(self, build: Build) -> None:
        self._build: Build | None = build
        self._raised: BaseException | None = None

    def build(self, native: Any) -> bool:
        if (build := self._build) is None:
            return False
        try:
            result = build(Transaction(native))
            if isinstance(result, Coroutine):
                result.close()
                raise TypeError("a transaction's function cannot be async")
        except BaseException as error:
            self._raised = error
            return False
        return True

    def end(self) -> BaseException | None:
        raised, self._raised, self._build = self._raised, None, None
        return raised


@contextmanager
def body_of(build: Build) -> Iterator[object]:
    """Give ``build`` as the FFI takes it. What it raises is raised here, and it is not started after the block."""
    body = _Body(build)
    try:
        yield body
    except Error:
        if (raised := body.end()) is None:
            raise
    else:
        return
    finally:
        body.end()
    raise raised


@contextmanager
def begin(space: Any) -> Iterator[Transaction]:
    opened = handle(space.begin)
    try:
        transaction = Transaction(opened.transaction())
        yield transaction
        transaction._receipt = call(Receipt, opened.commit)
    finally:
        opened.abort()
