"""The handle to a space."""

import asyncio
import os
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from ._attachments import Attachments
from ._edits import Changes, Conflict, DeletedRecord, LastEdit
from ._enums import Role, Side, Verdict
from ._errors import ClosedError, Error, InvalidInputError, error_from
from ._feed import Feed
from ._members import InviteInfo, Member, PersonInfo
from ._native import call, ffi, handle, lift, lift_optional, lower_choice
from ._operations import Confirmation, LoggedOperation, Receipt
from ._promises import Apology, Gap, NumberSequence, Pool, Seat, Statement
from ._reading import LiveQueries, RecordReads
from ._rules import Rule, RuleInfo, lower_rule
from ._status import SyncStatus
from ._text import TextField
from ._transaction import Build, Transaction, begin, body_of
from ._typed import Records
from ._upkeep import Compaction, Erasure, Trimmed
from ._values import to_json
from ._waiting import DEFAULT_TIMEOUT, block_on, seconds, wait
from ._watch import Watch

if TYPE_CHECKING:
    from ._store import Store

T = TypeVar("T")


class Space(RecordReads, LiveQueries, Attachments):
    """The unit of sharing, sync and atomicity: records, pools and seats that its members all have."""

    def __init__(self, native: Any, store: "Store") -> None:
        super().__init__(native)
        self.store = store
        self.id: str = native.id()
        """The same on every member."""

    def __repr__(self) -> str:
        return f"<Space {self.id}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Space) and self.store is other.store and self.id == other.id

    def __hash__(self) -> int:
        return hash(self.id)

    def records(self, collection: str, kind: type[T]) -> Records[T]:
        """Name a collection, to read and write as a dataclass. This reads nothing yet."""
        return Records(self, collection, kind)

    def transaction(self) -> AbstractContextManager[Transaction]:
        """Commit what a ``with`` block does as one operation. If the block raises, nothing changes.

        Other writes wait meanwhile, so keep it quick, and do not ``await`` in it.
        """
        return begin(self._native)

    def transact(self, build: Build) -> Receipt:
        """Commit what ``build`` does as one operation. If it raises, nothing changes."""
        with body_of(build) as body:
            return call(Receipt, self._native.transact, body)

    async def transact_async(self, build: Build) -> Receipt:
        """Like ``transact``, on another thread. Once that has started, cancelling does not stop it."""
        return await asyncio.to_thread(self.transact, build)

    def confirm(self, build: Build, timeout: float | None = DEFAULT_TIMEOUT) -> Receipt:
        """Commit what ``build`` does only if it holds against the relay's newest state.

        ``build`` runs on another thread, and again whenever something related reached the relay first. After an
        ``InDoubtError``, or if the wait is cancelled, ``confirmations`` tells whether it counted.
        """
        return block_on(self.confirm_async(build, timeout))

    async def confirm_async(self, build: Build, timeout: float | None = DEFAULT_TIMEOUT) -> Receipt:
        """Like ``confirm``, for asyncio."""
        with body_of(build) as body:
            return lift(Receipt, await wait(self._native.confirm, seconds(timeout), body))

    def commit_each(self, operations: Iterable[Mapping[str, object]]) -> list[Receipt | Error]:
        """Commit each operation on its own merits, in order, with one disk write for all."""
        outcomes = handle(self._native.commit_each, list(map(to_json, operations)))
        return [lift(Receipt, it.receipt) if it.is_committed() else error_from(it.error) for it in outcomes]

    def commit(self, operation: Mapping[str, object]) -> Receipt:
        """Commit an operation given as data, as ``triplicate apply`` reads it."""
        return call(Receipt, self._native.commit, to_json(operation))

    def put(self, collection: str, id: str, fields: object) -> Receipt:
        """Commit one ``Transaction.put``."""
        return call(Receipt, self._native.put, collection, id, to_json(fields))

    def delete(self, collection: str, id: str) -> Receipt:
        """Commit one ``Transaction.delete``."""
        return call(Receipt, self._native.delete, collection, id)

    def restore(self, collection: str, id: str) -> Receipt:
        """Commit one ``Transaction.restore``."""
        return call(Receipt, self._native.restore, collection, id)

    def erase(self, collection: str, id: str) -> Receipt:
        """Commit one ``Transaction.erase``."""
        return call(Receipt, self._native.erase, collection, id)

    def forget_text(self, collection: str, id: str, field: str) -> Receipt:
        """Commit one ``Transaction.forget_text``."""
        return call(Receipt, self._native.forget_text, collection, id, field)

    def resolve(self, conflict: str, side: Side) -> Receipt:
        """Commit one ``Transaction.resolve``."""
        return call(Receipt, self._native.resolve, conflict, lower_choice(Side, side))

    def settle(self, apology: str, verdict: Verdict) -> Receipt:
        """Commit one ``Transaction.settle``."""
        return call(Receipt, self._native.settle, apology, lower_choice(Verdict, verdict))

    def undo(self) -> Receipt | None:
        """Reverse this device's latest edit that is not undone, if there is one. A run of keystrokes is one edit."""
        return lift_optional(Receipt, handle(self._native.undo))

    def redo(self) -> Receipt | None:
        """Reverse the latest undo. ``None`` if there is none, or if this device has edited since."""
        return lift_optional(Receipt, handle(self._native.redo))

    def undo_record(self, collection: str, id: str) -> Receipt | None:
        """Like ``undo``, for an editor that shows one record.

        It passes over the operations that touch any other record, and those that make, delete or restore this one.
        """
        return lift_optional(Receipt, handle(self._native.undo_record, collection, id))

    def redo_record(self, collection: str, id: str) -> Receipt | None:
        """Reverse the latest undo in one record. ``None`` if there is none, or if this device has edited it since."""
        return lift_optional(Receipt, handle(self._native.redo_record, collection, id))

    def can_undo(self) -> bool:
        """Tell whether ``undo`` has something to reverse."""
        return call(bool, self._native.can_undo)

    def can_redo(self) -> bool:
        """Tell whether ``redo`` has something to reverse."""
        return call(bool, self._native.can_redo)

    def text(self, collection: str, id: str, field: str) -> TextField:
        """Name a text field. It may not exist yet, or be a plain string."""
        return TextField(handle(self._native.text, collection, id, field, ffi.TextUnit.CODE_POINT), self)

    def feed(self, name: str) -> Feed:
        """Name a feed. Its place is stored, and starts at the beginning."""
        return Feed(handle(self._native.feed, name), self)

    def changes(self, since: str | None = None, limit: int = 1000) -> Changes:
        """Read a page of the records that have changed since a cursor, or with ``None`` of every live one.

        After ``CursorTooOldError``, drop what was read and start again with no cursor.
        """
        return call(Changes, self._native.changes, since, limit)

    def next_changes(self, since: str | None = None, limit: int = 1000) -> Changes:
        """Like ``changes``, but wait until there is at least one."""
        return block_on(self.next_changes_async(since, limit))

    async def next_changes_async(self, since: str | None = None, limit: int = 1000) -> Changes:
        """Like ``next_changes``, for asyncio."""
        return lift(Changes, await wait(self._native.next_changes, since, limit))

    def follow_changes(self, since: str | None = None, limit: int = 1000) -> Iterator[Changes]:
        """Give each page of changes as it comes, until the store closes."""
        with suppress(ClosedError):
            while True:
                yield (page := self.next_changes(since, limit))
                since = page.cursor

    async def follow_changes_async(self, since: str | None = None, limit: int = 1000) -> AsyncIterator[Changes]:
        """Like ``follow_changes``, for ``async for``."""
        with suppress(ClosedError):
            while True:
                yield (page := await self.next_changes_async(since, limit))
                since = page.cursor

    def digest(self) -> str:
        """Hash the merged state. It is equal on devices that have the same operations."""
        return call(str, self._native.digest)

    def compact(self) -> Compaction:
        """Pack this device's unnamed record edits now, and shrink the file."""
        return call(Compaction, self._native.compact)

    def trim(self, *, now: bool = False, force: bool = False, timeout: float | None = 60.0) -> Trimmed:
        """Catch up, and put a snapshot in place of the history, here and on the relay. Only an admin can.

        ``now`` has the relay drop the history at once, not after seven days. ``force`` trims though some members run a
        release that cannot follow, and replaces a snapshot that this device has found false. ``timeout`` is for each
        wait for the relay: making the snapshot takes as long as it needs.
        """
        return block_on(self.trim_async(now=now, force=force, timeout=timeout))

    async def trim_async(self, *, now: bool = False, force: bool = False, timeout: float | None = 60.0) -> Trimmed:
        """Like ``trim``, for asyncio."""
        return lift(Trimmed, await wait(self._native.trim, now, force, seconds(timeout)))

    def retain(self, days: int | Literal["forever"]) -> None:
        """Set how long named operations stay in the log, and have admins' devices trim whenever that saves enough.

        Only an admin can. It reaches the others with the next sync.
        """
        # A bool is an int, and `retain(False)` must not drop every name.
        if days != "forever" and (isinstance(days, bool) or not isinstance(days, int) or days.bit_length() > 63):
            raise InvalidInputError(f'a retention is a whole number of days or "forever", not {days!r}')
        handle(self._native.retain, ffi.Retention.FOREVER() if days == "forever" else ffi.Retention.DAYS(days))

    def retention(self) -> int | Literal["forever"] | None:
        """Tell what ``retain`` last set, if anything."""
        if (native := handle(self._native.retention)) is None:
            return None
        return "forever" if native.is_forever() else int(native.days)

    def erasures(self) -> list[Erasure]:
        """List the erasures that have yet to reach the relay and every member, as of the last sync."""
        return call(list[Erasure], self._native.erasures)

    def watch_erasures(self) -> Watch[list[Erasure]]:
        """Follow ``erasures``. It reads them all again at any change, so watch only while they are on show."""
        return Watch(handle(self._native.watch_erasures), partial(lift, list[Erasure]), self)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the state to a new file, as JSON Lines of operations that make it again in a new space."""
        handle(self._native.export, os.fspath(path))

    def log(self) -> list[LoggedOperation]:
        """List every operation that this device has, in stamp order."""
        return call(list[LoggedOperation], self._native.log)

    def operation(self, id: str) -> LoggedOperation | None:
        """Read one operation."""
        return lift_optional(LoggedOperation, handle(self._native.operation, id))

    def last_edit(self, collection: str, id: str) -> LastEdit | None:
        """Tell when and by which device a record was last edited or deleted."""
        return lift_optional(LastEdit, handle(self._native.last_edit, collection, id))

    def deleted(self, collection: str) -> list[DeletedRecord]:
        """List a collection's deleted records, the latest first."""
        return call(list[DeletedRecord], self._native.deleted, collection)

    def conflicts(self) -> list[Conflict]:
        """List every conflict."""
        return call(list[Conflict], self._native.conflicts)

    def confirmations(self) -> list[Confirmation]:
        """List this device's attempts to confirm, oldest first."""
        return call(list[Confirmation], self._native.confirmations)

    def pool(self, pool: str) -> Pool:
        """Read one pool."""
        return call(Pool, self._native.pool, pool)

    def set_share_target(self, pool: str, target: int | None) -> None:
        """Keep this device's share of a pool, or of all that match a pattern, at ``target``. ``None`` stops that."""
        handle(self._native.set_share_target, pool, target)

    def set_apology_cost(self, pattern: str, cost: float | None) -> None:
        """Say how many lost sales an apology costs in the pools that match a ``GLOB`` pattern.

        This device then limits what it guesses between syncs, and a take beyond that needs confirming. ``None`` lifts
        the limit.
        """
        handle(self._native.set_apology_cost, pattern, cost)

    def statements(self, pool: str) -> list[Statement]:
        """List a pool's statements, oldest first."""
        return call(list[Statement], self._native.statements, pool)

    def seat(self, seat: str) -> Seat:
        """Read one seat. One that was never mentioned is available."""
        return call(Seat, self._native.seat, seat)

    def set_sequence_block(self, sequence: str, block: int | None) -> None:
        """Have each sync keep at least ``block`` numbers of a sequence in this device's hand. ``None`` stops that."""
        handle(self._native.set_sequence_block, sequence, block)

    def sequence(self, sequence: str) -> NumberSequence:
        """Read one sequence."""
        return call(NumberSequence, self._native.sequence, sequence)

    def gaps(self, sequence: str) -> list[Gap]:
        """List every number of a sequence, up to its highest, that no live record shows, with the reason."""
        return call(list[Gap], self._native.gaps, sequence)

    def share_rule(self, name: str, rule: Rule) -> None:
        """Have every member apply a rule, in place of any other with this name. Only an admin can.

        A commit that would break it is refused. A breach that comes about by merging, or is there already, is an
        apology.
        """
        handle(self._native.share_rule, name, lower_rule(rule))

    def drop_shared_rule(self, name: str) -> None:
        """Drop a shared rule everywhere, and withdraw its apologies. Only an admin can."""
        handle(self._native.drop_shared_rule, name)

    def declare_rule(self, name: str, rule: Rule) -> None:
        """Apply a rule on this device alone. A shared rule with the same name hides it."""
        handle(self._native.declare_rule, name, lower_rule(rule))

    def rules_in_force(self) -> list[RuleInfo]:
        """List the rules that this device applies, shared ones too, by name."""
        return call(list[RuleInfo], self._native.rules_in_force)

    def set_rule(self, name: str, sql: str) -> None:
        """Declare a rule on this device: deterministic SQL over this space, whose rows are violations."""
        handle(self._native.set_rule, name, sql)

    def drop_rule(self, name: str) -> None:
        """Drop one of this device's rules, and withdraw its apologies."""
        handle(self._native.drop_rule, name)

    def rules(self) -> dict[str, str]:
        """List only this device's own SQL rules: the SQL for each name."""
        return {rule.name: rule.sql for rule in handle(self._native.rules)}

    def apologies(self) -> list[Apology]:
        """List the open apologies."""
        return call(list[Apology], self._native.apologies)

    def all_apologies(self) -> list[Apology]:
        """List every apology: open, withdrawn and settled."""
        return call(list[Apology], self._native.all_apologies)

    def apology(self, id: str) -> Apology:
        """Read one apology, wherever it stands."""
        return call(Apology, self._native.apology, id)

    def watch_apologies(self) -> Watch[list[Apology]]:
        """Follow the open apologies."""
        return Watch(handle(self._native.watch_apologies), partial(lift, list[Apology]), self)

    def invite(self, role: Role) -> str:
        """Make a secret invite for one device, or one person with all theirs. It works once this device has synced."""
        return call(str, self._native.invite, lower_choice(Role, role))

    def invite_expiring(self, role: Role, lifetime: float) -> str:
        """Like ``invite``, but the relay refuses it after ``lifetime`` seconds."""
        return call(str, self._native.invite_expiring, lower_choice(Role, role), lifetime)

    def invites(self) -> list[InviteInfo]:
        """List every invite that was made."""
        return call(list[InviteInfo], self._native.invites)

    def watch_invites(self) -> Watch[list[InviteInfo]]:
        """Follow the invites. One that merely runs out shows as expired with the next change of membership."""
        return Watch(handle(self._native.watch_invites), partial(lift, list[InviteInfo]), self)

    def revoke_invite(self, invite: str) -> None:
        """Revoke an invite, given its id or the invite itself, with the next sync."""
        handle(self._native.revoke_invite, invite)

    def members(self) -> list[Member]:
        """List the members, in order of id."""
        return call(list[Member], self._native.members)

    def former_members(self) -> list[Member]:
        """List the devices that were removed, left or were locked out."""
        return call(list[Member], self._native.former_members)

    def watch_members(self) -> Watch[list[Member]]:
        """Follow the members."""
        return Watch(handle(self._native.watch_members), partial(lift, list[Member]), self)

    def people(self) -> list[PersonInfo]:
        """List the members by person, in order of id. They change only when ``watch_members`` says so."""
        return call(list[PersonInfo], self._native.people)

    def switch_to_people(self, *, force: bool = False) -> None:
        """Let people be members, with the next sync. An admin's device does so by itself once a member is a person's.

        If some run a release that cannot follow, it raises ``NeedsUpgradeError``, or with ``force`` stops their sync.
        """
        handle(self._native.switch_to_people, force)

    def set_name(self, device: str, name: str) -> None:
        """Name a device or a person. A device can name itself, its person and their devices, and an admin anyone."""
        handle(self._native.set_name, device, name)

    def set_role(self, device: str, role: Role) -> None:
        """Change a member's role, with the next sync. A person's id, or any device of theirs, covers them all."""
        handle(self._native.set_role, device, lower_choice(Role, role))

    def remove(self, device: str) -> None:
        """Remove a member and start a new key, with the next sync. A person goes with all their devices."""
        handle(self._native.remove, device)

    def leave(self, timeout: float | None = DEFAULT_TIMEOUT) -> None:
        """Send this device's work, leave the space, and delete its local data. If it fails, the data is still here.

        A person leaves with all their devices. To clear one device, ``forget`` the space there.
        """
        block_on(self.leave_async(timeout))

    async def leave_async(self, timeout: float | None = DEFAULT_TIMEOUT) -> None:
        """Like ``leave``, for asyncio."""
        await wait(self._native.leave, seconds(timeout))

    def forget(self, *, discard_unsent: bool = False) -> None:
        """Delete this device's copy without telling anyone. It refuses while the relay lacks some of its work."""
        handle(self._native.forget, discard_unsent)

    def destroy(self) -> None:
        """Have the relay delete the space for good, with the next sync."""
        handle(self._native.destroy_space)

    def set_relay(self, relay_link: str) -> None:
        """Give the space its first relay, or move it to another."""
        handle(self._native.set_relay, relay_link)

    def status(self) -> SyncStatus:
        """Tell where the space's sync stands."""
        return call(SyncStatus, self._native.status)

    def watch_status(self) -> Watch[SyncStatus]:
        """Follow the status."""
        return Watch(handle(self._native.watch_status), partial(lift, SyncStatus), self)

    def unsent(self, collection: str) -> list[str]:
        """List the ids of a collection's records that have changes which the relay has not acknowledged, in order.

        It reads all the unsent work, so ask when the status changes, and not for each row of a list.
        """
        return call(list[str], self._native.unsent, collection)

    def sync(self, timeout: float | None = DEFAULT_TIMEOUT) -> None:
        """Send all that was committed so far, and receive all that the relay has, even if the store is paused."""
        block_on(self.sync_async(timeout))

    async def sync_async(self, timeout: float | None = DEFAULT_TIMEOUT) -> None:
        """Like ``sync``, for asyncio."""
        await wait(self._native.sync, seconds(timeout))

    def uploaded(self, operation: str, timeout: float | None = DEFAULT_TIMEOUT) -> None:
        """Wait until the relay has an operation on its disk."""
        block_on(self.uploaded_async(operation, timeout))

    async def uploaded_async(self, operation: str, timeout: float | None = DEFAULT_TIMEOUT) -> None:
        """Like ``uploaded``, for asyncio."""
        await wait(self._native.uploaded, operation, seconds(timeout))

    def first_sync(self, timeout: float | None = DEFAULT_TIMEOUT) -> None:
        """Wait until this device has once had all that the relay had. After that it returns at once."""
        block_on(self.first_sync_async(timeout))

    async def first_sync_async(self, timeout: float | None = DEFAULT_TIMEOUT) -> None:
        """Like ``first_sync``, for asyncio."""
        await wait(self._native.first_sync, seconds(timeout))
