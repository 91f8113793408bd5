"""The reads that stores, spaces and transactions have in common."""

import asyncio
from dataclasses import dataclass
from typing import Any, TypeVar, overload

from ._decoding import decode_record
from ._native import call, handle
from ._rows import read_rows
from ._values import Params, to_json
from ._waiting import wait
from ._watch import Watch

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class SearchHit:
    """A record that matches a search."""

    space: str
    id: str
    snippet: str


class Handle:
    def __init__(self, native: Any, parent: object = None) -> None:
        self._native = native
        # While a handle keeps the file open, its `Store` must live, to be closed at exit.
        self._parent = parent


class RecordReads(Handle):
    @overload
    def get(self, collection: str, id: str) -> dict[str, Any] | None: ...
    @overload
    def get(self, collection: str, id: str, *, into: type[T]) -> T | None: ...
    def get(self, collection: str, id: str, *, into: Any = None) -> Any:
        """Read a record as a dict, or ``into`` a dataclass. ``None`` if it does not exist or is deleted."""
        return decode_record(handle(self._native.get, collection, id), into)


class Queries(Handle):
    @overload
    def query(self, sql: str, params: Params = ()) -> list[dict[str, Any]]: ...
    @overload
    def query(self, sql: str, params: Params = (), *, into: type[T]) -> list[T]: ...
    def query(self, sql: str, params: Params = (), *, into: Any = None) -> list[Any]:
        """Run read-only SQL. Each row is a dict, in which a column named ``data`` is decoded from JSON.

        ``into`` fills a dataclass by column name, a tuple in order, or another type from the only column. A lone
        ``data`` column fills a dataclass or a dict with the record's fields.
        """
        return read_rows(handle(self._native.query, sql, to_json(params)), into)


class LiveQueries(Queries):
    @overload
    async def query_async(self, sql: str, params: Params = ()) -> list[dict[str, Any]]: ...
    @overload
    async def query_async(self, sql: str, params: Params = (), *, into: type[T]) -> list[T]: ...
    async def query_async(self, sql: str, params: Params = (), *, into: Any = None) -> list[Any]:
        """Like ``query``, on another thread. Cancelling the task stops the query."""
        rows = await wait(self._native.query_cancellable, sql, to_json(params))
        return await asyncio.to_thread(read_rows, rows, into)

    @overload
    def watch(self, sql: str, params: Params = ()) -> Watch[list[dict[str, Any]]]: ...
    @overload
    def watch(self, sql: str, params: Params = (), *, into: type[T]) -> Watch[list[T]]: ...
    def watch(self, sql: str, params: Params = (), *, into: Any = None) -> Watch[list[Any]]:
        """Follow a query. It runs again only when something that it read has changed."""
        return Watch(handle(self._native.watch, sql, to_json(params)), lambda rows: read_rows(rows, into), self)

    def search(self, collection: str, text: str, limit: int = 50) -> list[SearchHit]:
        """Find the records that have words starting with each word of ``text``, best first. Declare search first."""
        return call(list[SearchHit], self._native.search, collection, text, limit)
