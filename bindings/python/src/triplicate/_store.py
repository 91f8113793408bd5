"""The handle to a store."""

import atexit
import logging
import os
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeAlias, TypedDict, Unpack

from ._attachment import AttachmentPolicy
from ._enums import FetchAhead
from ._errors import InvalidInputError
from ._native import call, ffi, handle, lift, lower_choice
from ._person import Person
from ._reading import LiveQueries
from ._space import Space
from ._status import StoreStatus
from ._upkeep import Salvage
from ._waiting import DEFAULT_TIMEOUT, block_on, seconds, wait
from ._watch import Watch

TokenProvider: TypeAlias = Callable[[str], str | None]

_COLUMN_TYPES = {int: "INTEGER", bool: "INTEGER", float: "REAL", str: "TEXT"}


class Options(TypedDict, total=False):
    """The keyword arguments for opening a store."""

    create: bool
    """Whether a missing file is created. By default it is."""
    paused: bool
    """Whether the store starts out paused. By default it does not."""
    durable: bool
    """Whether a commit waits for the disk. By default it does."""
    pack_in_background: bool
    """Whether history is packed as it grows. By default it is."""
    wrapping_key: bytes | None
    """32 bytes that encrypt the device's secrets. From then on the store opens only with them."""
    encryption_key: bytes | None
    """32 random bytes that encrypt the whole store and its backups. Opening a plain store encrypts it."""
    proxy: str | None
    """An HTTP proxy to try beside the direct ways, as a URL, or ``"none"``. By default ``HTTPS_PROXY`` says."""
    system_roots: bool
    """Whether to trust the system's authorities as well as the web's. By default it does not."""
    extra_roots: str | None
    """More authorities to trust, as PEM text."""
    token_provider: TokenProvider | None
    """Gives a fresh token for a relay's ``host:port``, on a sync thread. ``None`` falls back on the link's."""


class _Tokens:
    def __init__(self, provide: TokenProvider) -> None:
        self._provide = provide

    def token(self, relay: str) -> str | None:
        try:
            token = self._provide(relay)
            # It must be something that the generated code can send.
            return None if token is None else str.encode(token).decode()
        except Exception:
            logging.getLogger("triplicate").exception("the token provider failed")
            return None


def _lower(options: Options) -> tuple[object, object]:
    settings: dict[str, object] = dict(options)
    settings.pop("token_provider", None)
    provide = options.get("token_provider")
    return ffi.Options(**settings), provide and _Tokens(provide)


_open_stores: "weakref.WeakSet[Any]" = weakref.WeakSet()


@atexit.register
def _close_all() -> None:
    """Stop the stores' threads, which would crash the process if they called an interpreter that is shutting down."""
    for native in list(_open_stores):
        native.close_store()


if hasattr(os, "register_at_fork"):
    # A child has none of those threads to stop.
    os.register_at_fork(after_in_child=_open_stores.clear)


class Store(LiveQueries):
    """One device's data: a SQLite file with any number of spaces, which sync in the background.

    Any thread may use it. It closes at the end of a ``with`` block, on ``close``, or once nothing refers to it.
    """

    def __init__(self, native: Any) -> None:
        super().__init__(native)
        self.device: str = native.device()
        """The id by which other members know this device."""
        _open_stores.add(native)

    def __repr__(self) -> str:
        return f"<Store of device {self.device}>"

    @classmethod
    def open(cls, path: str | os.PathLike[str], **options: Unpack[Options]) -> Self:
        """Open the store in this file."""
        return cls(handle(ffi.Store.open, os.fspath(path), *_lower(options)))

    @classmethod
    def in_memory(cls, **options: Unpack[Options]) -> Self:
        """Open a new store that is never written to disk, as for tests."""
        return cls(handle(ffi.Store.in_memory, *_lower(options)))

    @staticmethod
    def salvage(
        damaged: str | os.PathLike[str],
        new: str | os.PathLike[str],
        *,
        wrapping_key: bytes | None = None,
        encryption_key: bytes | None = None,
    ) -> Salvage:
        """Copy what can be read of a damaged store, which must be closed, into a new file."""
        options = ffi.Options(wrapping_key=wrapping_key, encryption_key=encryption_key)
        return call(Salvage, ffi.salvage, os.fspath(damaged), os.fspath(new), options)

    @staticmethod
    def restore(
        backup: str | os.PathLike[str],
        store: str | os.PathLike[str],
        *,
        wrapping_key: bytes | None = None,
        encryption_key: bytes | None = None,
    ) -> Path | None:
        """Put a backup in the place of a store, which must be closed. Return the file that keeps what it replaced."""
        options = ffi.Options(wrapping_key=wrapping_key, encryption_key=encryption_key)
        replaced = handle(ffi.restore, os.fspath(backup), os.fspath(store), options)
        return None if replaced is None else Path(replaced)

    @staticmethod
    def rekey(
        store: str | os.PathLike[str],
        new_key: bytes,
        *,
        wrapping_key: bytes | None = None,
        encryption_key: bytes | None = None,
    ) -> None:
        """Change the key of a store, which must be closed. Keep both until it returns: a kill leaves it under one."""
        options = ffi.Options(wrapping_key=wrapping_key, encryption_key=encryption_key)
        handle(ffi.rekey, os.fspath(store), new_key, options)

    def create_space(self, relay_link: str | None = None) -> Space:
        """Create a space with this device as its admin. It works offline, and the relay link can come later."""
        return Space(handle(self._native.create_space, relay_link), self)

    def join(self, invite: str) -> Space:
        """Join the space of an invite. It works offline: the next sync brings the data."""
        return Space(handle(self._native.join, invite), self)

    def spaces(self) -> list[Space]:
        """List every space, oldest first."""
        return [Space(native, self) for native in handle(self._native.spaces)]

    def space(self, id: str) -> Space:
        """Find one space."""
        return Space(handle(self._native.space, id), self)

    def person(self) -> Person | None:
        """Find the person whose device this is, or is about to be."""
        native = handle(self._native.person)
        return None if native is None else Person(native, self)

    def create_person(self, relay_link: str) -> str:
        """Make this device a new person's first, and return their phrase of twelve words. It works offline.

        No device stores the phrase, so it cannot be shown again. With it and the relay's link, anyone can become this
        person. The store's spaces become theirs as they sync.
        """
        return call(str, self._native.create_person, relay_link)

    def join_person(self, code: str) -> Person:
        """Make this device the person's who made the code.

        Their spaces come as both devices sync, and this store's spaces become theirs.
        """
        return Person(handle(self._native.join_person, code), self)

    def recover_person(
        self, phrase: str, relay_link: str, *, lock_out_others: bool = False, timeout: float | None = DEFAULT_TIMEOUT
    ) -> Person:
        """Make this device the person's whose phrase this is, with no other device online.

        Their spaces are then in the store. The data comes with the next sync, and so does any lock-out of their other
        devices. If it is interrupted, call it again.
        """
        return block_on(self.recover_person_async(phrase, relay_link, lock_out_others=lock_out_others, timeout=timeout))

    async def recover_person_async(
        self, phrase: str, relay_link: str, *, lock_out_others: bool = False, timeout: float | None = DEFAULT_TIMEOUT
    ) -> Person:
        """Like ``recover_person``, for asyncio."""
        native = await wait(self._native.recover_person, phrase, relay_link, lock_out_others, seconds(timeout))
        return Person(native, self)

    def declare(
        self,
        collection: str,
        *,
        columns: Mapping[str, type[int | float | str]] | None = None,
        indexes: Sequence[str | Sequence[str]] = (),
        search: str | Sequence[str] = (),
    ) -> None:
        """Set a collection's typed columns, indexes and search on this device. Declaring the same again is free.

        Each index, and the search, is one field or several.
        """
        typed = []
        for field, kind in (columns or {}).items():
            if kind not in _COLUMN_TYPES:
                raise InvalidInputError(f"the column {field!r} must be int, bool, float or str")
            typed.append(ffi.Column(field=field, column_type=ffi.ColumnType[_COLUMN_TYPES[kind]]))
        handle(self._native.declare, collection, typed, [_listed(index) for index in _listed(indexes)], _listed(search))

    def sync(self, timeout: float | None = DEFAULT_TIMEOUT) -> None:
        """Sync every space that has a relay, and bring a person's others. It tries all, and raises the first error."""
        block_on(self.sync_async(timeout))

    async def sync_async(self, timeout: float | None = DEFAULT_TIMEOUT) -> None:
        """Like ``sync``, for asyncio."""
        await wait(self._native.sync, seconds(timeout))

    def status(self) -> StoreStatus:
        """Tell where the sync of all spaces together stands."""
        return call(StoreStatus, self._native.status)

    def watch_status(self) -> Watch[StoreStatus]:
        """Follow that, as spaces come and go too."""
        return Watch(handle(self._native.watch_status), partial(lift, StoreStatus), self)

    def pause(self) -> None:
        """Stop syncing in the background. A call that asks for the network still connects."""
        handle(self._native.pause)

    def suspend(self) -> None:
        """Pause, stop running queries, and release every file lock. Later calls still work."""
        handle(self._native.suspend)

    def resume(self) -> None:
        """End a pause or a suspension, and connect at once."""
        handle(self._native.resume)

    def network_changed(self) -> None:
        """Say that the network has changed, so that connections are made again now."""
        handle(self._native.network_changed)

    def set_wake_token(self, token: str | None) -> None:
        """Set what a relay posts to its webhook when others' work waits for this device. ``None`` ends that."""
        handle(self._native.set_wake_token, token)

    def attachment_policy(self) -> AttachmentPolicy:
        """Tell which attachments this store keeps, and fetches ahead."""
        return call(AttachmentPolicy, self._native.attachment_policy)

    def set_attachment_policy(self, policy: AttachmentPolicy) -> None:
        """Set that, for every process and until it is set again. What no longer fits is evicted at once."""
        fetch_ahead = lower_choice(FetchAhead, policy.fetch_ahead)
        handle(self._native.set_attachment_policy, policy.cache_bytes, fetch_ahead, policy.evict_own)

    def set_metered(self, is_metered: bool) -> None:
        """Say whether the network is metered, as it is taken to be at first. Only ``FetchAhead.UNMETERED`` minds."""
        handle(self._native.set_metered, is_metered)

    def check(self) -> None:
        """Verify the file, and that each space's state equals a rebuild from its log."""
        handle(self._native.check)

    def rebuild(self) -> None:
        """Make every space's state again from its log, atomically."""
        handle(self._native.rebuild)

    def back_up(self, path: str | os.PathLike[str]) -> None:
        """Write a consistent copy to a new file. The copy is a store, with the same secrets."""
        handle(self._native.back_up, os.fspath(path))

    def close(self) -> None:
        """Stop sync and close the file. Later calls on any of the store's handles raise ``ClosedError``."""
        handle(self._native.close_store)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _listed(fields: Sequence[Any]) -> list[Any]:
    return [fields] if isinstance(fields, str) else list(fields)
