"""Feeds: each operation and apology that is new to this device, for a named consumer, at least once."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from typing import Any

from ._errors import ClosedError
from ._native import call, handle, lift_optional
from ._operations import LoggedOperation, Receipt
from ._promises import Apology
from ._reading import Handle
from ._transaction import Build, body_of
from ._waiting import block_on, seconds, wait


class FeedItem(Handle):
    """Something new. Exactly one of ``operation`` and ``apology`` is there."""

    def __init__(self, native: Any) -> None:
        super().__init__(native)
        self.operation = lift_optional(LoggedOperation, native.operation())
        self.apology = lift_optional(Apology, native.apology())

    def __repr__(self) -> str:
        return f"<FeedItem {self.operation or self.apology}>"


class Feed(Handle):
    """A consumer's stored place. An item is given again until it is acknowledged or reacted to.

    ``for`` and ``async for`` wait for items until the store closes. They acknowledge each when they ask for the next,
    so an item whose turn raised or broke out is given again.
    """

    def peek(self) -> FeedItem | None:
        """Read the first item that is not done, if there is one."""
        native = handle(self._native.peek)
        return native and FeedItem(native)

    def next_within(self, timeout: float | None) -> FeedItem | None:
        """Wait at most ``timeout`` for an item."""
        return block_on(self.next_within_async(timeout))

    async def next_within_async(self, timeout: float | None) -> FeedItem | None:
        """Like ``next_within``, for asyncio."""
        native = await wait(self._native.next_within, seconds(timeout))
        return native and FeedItem(native)

    def acknowledge(self, item: FeedItem) -> None:
        """Mark an item as done."""
        handle(self._native.acknowledge, item._native)

    def react(self, item: FeedItem, build: Build) -> Receipt | None:
        """Commit what ``build`` does together with marking the item done. It counts once however many devices react.

        If ``build`` adds no effect, nothing is committed. If it raises, the item stays.
        """
        with body_of(build) as body:
            return lift_optional(Receipt, handle(self._native.react, item._native, body))

    def has_missed(self) -> bool:
        """Tell whether a trim has dropped operations that this feed was not given. If so, read the state instead.

        A feed that starts after a trim has missed some. It stays set until ``clear_missed``.
        """
        return call(bool, self._native.has_missed)

    def clear_missed(self) -> None:
        """Say that the consumer has made up for what it missed."""
        handle(self._native.clear_missed)

    def __iter__(self) -> Iterator[FeedItem]:
        with suppress(ClosedError):
            while item := self.next_within(None):
                yield item
                self.acknowledge(item)

    async def __aiter__(self) -> AsyncIterator[FeedItem]:
        with suppress(ClosedError):
            while item := await self.next_within_async(None):
                yield item
                await asyncio.to_thread(self.acknowledge, item)
