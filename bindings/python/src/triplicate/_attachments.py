"""A space's calls that store and read attachments."""

import asyncio
import os
from collections.abc import AsyncIterable
from typing import Any

from ._attachment import Attachment, json_of
from ._attachment_streams import AttachmentReader, Binary, Content, blocks_of, copy_next, discarding
from ._native import handle
from ._reading import Handle
from ._waiting import DEFAULT_TIMEOUT, block_on, seconds, wait

_NO_END = 2**63 - 1


class Attachments(Handle):
    def attach(self, content: Content) -> Attachment:
        """Store bytes, the rest of a binary file object, or an iterable of bytes, and return the value for it.

        It is uploaded once an operation has that value, and is deleted if none does within a week.
        """
        blocks, writer = blocks_of(content), handle(self._native.attachment_writer)
        with discarding(writer):
            for block in blocks:
                handle(writer.append, block)
            return Attachment(handle(writer.finish))

    async def attach_async(self, content: Content | AsyncIterable[Binary]) -> Attachment:
        """Like ``attach``, on other threads, and from an async iterable too. Cancelling the task stops it."""
        writer = await asyncio.to_thread(handle, self._native.attachment_writer)
        with discarding(writer):
            if isinstance(content, AsyncIterable):
                async for part in content:
                    await _append(writer, part)
            else:
                await _append(writer, content)
            return Attachment(await asyncio.to_thread(handle, writer.finish))

    def attach_file(self, path: str | os.PathLike[str]) -> Attachment:
        """Like ``attach``, for a copy of a file. It fails if the file changes while it is read."""
        return Attachment(handle(self._native.attach_file, os.fspath(path)))

    async def attach_file_async(self, path: str | os.PathLike[str]) -> Attachment:
        """Like ``attach_file``, on another thread. Once that has started, cancelling does not stop it."""
        return await asyncio.to_thread(self.attach_file, path)

    def read_attachment(
        self, attachment: Attachment, start: int = 0, end: int | None = None, *, timeout: float | None = DEFAULT_TIMEOUT
    ) -> bytes:
        """Read from ``start`` up to ``end``, or to its own end if that comes first: at most 1 GiB.

        Like every call that reads one, it downloads what is not here, even if the store is paused. ``timeout`` is how
        long it may go with no progress. After that it raises ``MissingAttachmentError`` if the relay lacks the bytes.
        """
        return block_on(self.read_attachment_async(attachment, start, end, timeout=timeout))

    async def read_attachment_async(
        self, attachment: Attachment, start: int = 0, end: int | None = None, *, timeout: float | None = DEFAULT_TIMEOUT
    ) -> bytes:
        """Like ``read_attachment``, for asyncio."""
        end = _NO_END if end is None else end
        content: bytes = await wait(self._native.read_attachment, json_of(attachment), start, end, seconds(timeout))
        return content

    def save_attachment(
        self, attachment: Attachment, path: str | os.PathLike[str], *, timeout: float | None = DEFAULT_TIMEOUT
    ) -> None:
        """Write an attachment to a file, which appears whole or not at all, in place of any that was there."""
        block_on(self.save_attachment_async(attachment, path, timeout=timeout))

    async def save_attachment_async(
        self, attachment: Attachment, path: str | os.PathLike[str], *, timeout: float | None = DEFAULT_TIMEOUT
    ) -> None:
        """Like ``save_attachment``, for asyncio."""
        await wait(self._native.save_attachment, json_of(attachment), os.fspath(path), seconds(timeout))

    def fetch_attachment(self, attachment: Attachment, *, timeout: float | None = DEFAULT_TIMEOUT) -> None:
        """Download an attachment into the cache, for use offline. What has come stays if it is interrupted."""
        block_on(self.fetch_attachment_async(attachment, timeout=timeout))

    async def fetch_attachment_async(self, attachment: Attachment, *, timeout: float | None = DEFAULT_TIMEOUT) -> None:
        """Like ``fetch_attachment``, for asyncio."""
        await wait(self._native.fetch_attachment, json_of(attachment), seconds(timeout))

    def open_attachment(self, attachment: Attachment, *, timeout: float | None = DEFAULT_TIMEOUT) -> AttachmentReader:
        """Open an attachment as a binary file. Only what is read, and a little after it, is downloaded."""
        native = handle(self._native.open_attachment, json_of(attachment), seconds(timeout))
        return AttachmentReader(native, attachment.size, self)


async def _append(writer: Any, content: Content) -> None:
    blocks = blocks_of(content)
    while await asyncio.to_thread(copy_next, blocks, writer):
        pass
