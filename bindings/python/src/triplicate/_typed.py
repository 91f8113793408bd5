"""A collection's records as an app's dataclass."""

import asyncio
import dataclasses
import typing
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

from ._decoding import decode_all
from ._errors import Error, InvalidInputError, NotFoundError
from ._native import handle
from ._operations import Receipt
from ._rows import read_rows
from ._transaction import Transaction
from ._values import Params, fields_of, to_json
from ._waiting import wait
from ._watch import Watch

if TYPE_CHECKING:
    from ._space import Space

T = TypeVar("T")
Fields: TypeAlias = dict[str, Any]


@dataclasses.dataclass(frozen=True, slots=True)
class Unreadable:
    """A record that does not fit the type."""

    id: str
    error: Error
    """Why not. It names the record."""


@dataclasses.dataclass(frozen=True)
class Readable(Generic[T]):
    """What a query found, apart by whether it fits the type."""

    records: list[T]
    """In the query's order."""
    skipped: list[Unreadable]
    """Those that do not fit, as one that another version of the app wrote may not."""

    def strict(self) -> list[T]:
        """Give the records, or raise the error of the first that was skipped."""
        if self.skipped:
            raise self.skipped[0].error
        return self.records


class Records(Generic[T]):
    """One collection of one space, read and written as a dataclass.

    A record's id fills a field named ``id``, and a missing field takes its default. The methods that end in ``_in``
    are a part of a larger transaction in the same space.
    """

    def __init__(self, space: "Space", collection: str, kind: type[T]) -> None:
        if not dataclasses.is_dataclass(kind):
            raise InvalidInputError(f"{kind!r} is not a dataclass")
        self._space = space
        self._collection = collection
        self._kind: type[T] = kind
        self._names = [field.name for field in dataclasses.fields(kind)]
        self._id_hint = typing.get_type_hints(kind).get("id", str)

    def __repr__(self) -> str:
        return f"<Records {self._collection!r} of {self._kind.__name__}>"

    def get(self, id: str) -> T | None:
        """Read a record. ``None`` if it does not exist or is deleted."""
        fields = self._space.get(self._collection, id)
        return None if fields is None else self._decode(id, fields)

    def get_in(self, transaction: Transaction, id: str) -> T | None:
        """Like ``get``, and see the transaction's effects."""
        fields = transaction.get(self._collection, id)
        return None if fields is None else self._decode(id, fields)

    def put(self, id: str, record: T) -> Receipt:
        """Write a whole record. To change one that exists, use ``update``."""
        return self._space.put(self._collection, id, self._stored(id, record))

    def put_in(self, transaction: Transaction, id: str, record: T) -> None:
        """Like ``put``, in a transaction."""
        transaction.put(self._collection, id, self._stored(id, record))

    def update(self, id: str, change: Callable[[T], T | None]) -> Receipt:
        """Read a record, and write what ``change`` makes differ, in one transaction.

        ``change`` returns a changed copy, or alters the record and returns ``None``. A record that is missing or
        deleted raises ``NotFoundError``.
        """
        with self._space.transaction() as transaction:
            self.update_in(transaction, id, change)
        return transaction.receipt

    def update_in(self, transaction: Transaction, id: str, change: Callable[[T], T | None]) -> None:
        """Like ``update``, in a transaction."""
        if (record := self.get_in(transaction, id)) is None:
            name = f"{self._collection}/{id}"
            missing = NotFoundError(f"unknown record {to_json(name)}")
            missing.what, missing.name = "record", name
            raise missing
        # As text, since `change` may alter the record in place.
        fields = self._fields(record)
        before, id_before = to_json(fields), to_json(fields.get("id"))
        changed = change(record)
        after = self._fields(record if changed is None else changed)
        if to_json(after.get("id")) != id_before:
            raise InvalidInputError(f"an update cannot change the id of record {to_json(id)}")
        handle(transaction._native.update_from, self._collection, id, before, to_json(after))

    def delete(self, id: str) -> Receipt:
        """Commit one ``Transaction.delete``."""
        return self._space.delete(self._collection, id)

    def erase(self, id: str) -> Receipt:
        """Commit one ``Transaction.erase``."""
        return self._space.erase(self._collection, id)

    def query(self, clauses: str = "", params: Params = ()) -> Readable[T]:
        """Read the records that ``clauses`` picks: the SQL after ``from``, such as ``where … order by …``."""
        return self._read(handle(self._space._native.query, self._select(clauses), to_json(params)))

    async def query_async(self, clauses: str = "", params: Params = ()) -> Readable[T]:
        """Like ``query``, on another thread. Cancelling the task stops the query."""
        rows = await wait(self._space._native.query_cancellable, self._select(clauses), to_json(params))
        return await asyncio.to_thread(self._read, rows)

    def watch(self, clauses: str = "", params: Params = ()) -> Watch[Readable[T]]:
        """Follow a ``query``."""
        return Watch(handle(self._space._native.watch, self._select(clauses), to_json(params)), self._read, self)

    def _select(self, clauses: str) -> str:
        name = '"' + self._collection.replace('"', '""') + '"'
        return f"select {name}.id, {name}.data from {name} {clauses}"

    def _fields(self, record: T) -> Fields:
        if not isinstance(record, self._kind):
            raise InvalidInputError(f"expected {self._kind.__name__}, found {type(record).__name__}")
        return {name: getattr(record, name) for name in self._names}

    def _stored(self, id: str, record: T) -> Fields:
        fields = self._fields(record)
        if to_json(fields.get("id")) in (to_json(id), '""', "null"):
            fields.pop("id", None)
        return fields

    def _with_id(self, id: str, fields: Fields) -> Fields:
        """Leave alone an ``id`` that cannot hold the record's, such as an integer."""
        try:
            if self._id_hint is not str:
                decode_all([id], self._id_hint)
        except InvalidInputError:
            return fields
        return fields | {"id": id}

    def _decode(self, id: str, fields: Fields) -> T:
        try:
            record: T = decode_all([self._with_id(id, fields)], self._kind)[0]
        except InvalidInputError as error:
            raise InvalidInputError(f"record {to_json(id)} in {to_json(self._collection)}: {error}") from None
        return record

    def _read(self, native: Any) -> Readable[T]:
        rows = [(row["id"], fields_of(row["data"])) for row in read_rows(native, None)]
        # All at once is several times quicker, and nearly always works.
        with suppress(InvalidInputError):
            return Readable(decode_all([self._with_id(*row) for row in rows], self._kind), [])
        found: Readable[T] = Readable([], [])
        for id, fields in rows:
            try:
                found.records.append(self._decode(id, fields))
            except InvalidInputError as error:
                found.skipped.append(Unreadable(id, error))
        return found
