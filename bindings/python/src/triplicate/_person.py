"""The person whose device a store is."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from ._native import call, handle, lift
from ._reading import Handle
from ._status import SyncStatus
from ._waiting import DEFAULT_TIMEOUT, block_on, seconds, wait
from ._watch import Watch

if TYPE_CHECKING:
    from ._store import Store


@dataclass(frozen=True, slots=True)
class DeviceInfo:
    """A device that is a person's, or was."""

    device: str
    is_me: bool
    paired_by: str | None
    """The device that paired it, and with which it would be locked out. ``None`` if the phrase has vouched for it."""
    is_locked_out: bool
    last_heard: int | None
    """The latest of its ``Member.last_heard`` in any space."""


class Person(Handle):
    """The person whose device a store is. Their roles, and their spaces, come to each of their devices."""

    def __init__(self, native: Any, store: "Store") -> None:
        super().__init__(native)
        self.store = store
        self.id: str = native.id()
        """The id by which other members know them."""

    def __repr__(self) -> str:
        return f"<Person {self.id}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Person) and self.store is other.store and self.id == other.id

    def __hash__(self) -> int:
        return hash(self.id)

    def pair(self) -> str:
        """Make a code for ``Store.join_person``. It works once, for an hour, and only once this device has synced.

        The code is a secret: whoever uses it gets all this person's spaces.
        """
        return call(str, self._native.pair)

    def pair_expiring(self, lifetime: float) -> str:
        """Like ``pair``, but the relay refuses it after ``lifetime`` seconds."""
        return call(str, self._native.pair_expiring, lifetime)

    def devices(self) -> list[DeviceInfo]:
        """List their devices as of the last sync, in order of id. This one is among them once it has been paired."""
        return call(list[DeviceInfo], self._native.devices)

    def watch_devices(self) -> Watch[list[DeviceInfo]]:
        """Follow their devices."""
        return Watch(handle(self._native.watch_devices), partial(lift, list[DeviceInfo]), self)

    def lock_out(
        self, phrase: str, device: str, *, keep: str | Iterable[str] = (), timeout: float | None = DEFAULT_TIMEOUT
    ) -> list[str]:
        """Lock a device out of all their spaces for good, with the devices that it paired, and return all those.

        It spares this device, those to ``keep``, and those that they paired. It needs the person's relay. If some
        space cannot be reached in time it raises, and each later sync goes on with it.
        """
        return block_on(self.lock_out_async(phrase, device, keep=keep, timeout=timeout))

    async def lock_out_async(
        self, phrase: str, device: str, *, keep: str | Iterable[str] = (), timeout: float | None = DEFAULT_TIMEOUT
    ) -> list[str]:
        """Like ``lock_out``, for asyncio."""
        kept = [keep] if isinstance(keep, str) else list(keep)
        return lift(list[str], await wait(self._native.lock_out, phrase, device, kept, seconds(timeout)))

    def sync(self, timeout: float | None = DEFAULT_TIMEOUT) -> None:
        """Sync only the list of their devices and spaces. ``Store.sync`` does that too."""
        block_on(self.sync_async(timeout))

    async def sync_async(self, timeout: float | None = DEFAULT_TIMEOUT) -> None:
        """Like ``sync``, for asyncio."""
        await wait(self._native.sync, seconds(timeout))

    def status(self) -> SyncStatus:
        """Tell where that list's sync stands. Its ``person`` is ``None`` until paired, and once locked out."""
        return call(SyncStatus, self._native.status)

    def watch_status(self) -> Watch[SyncStatus]:
        """Follow that status."""
        return Watch(handle(self._native.watch_status), partial(lift, SyncStatus), self)

    def set_relay(self, relay_link: str) -> None:
        """Move that list to another relay. Each of their devices needs the link, and a recovery too."""
        handle(self._native.set_relay, relay_link)
