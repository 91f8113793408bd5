import asyncio
import socket
import sqlite3
from contextlib import closing

import pytest
from support import PATIENCE, exchange

import triplicate
from triplicate import Mirror


def contents(page):
    return [(change.collection, change.id, change.data) for change in page.changes]


def test_changes_come_in_pages_and_resume_from_a_cursor(space, open_store):
    space.put("things", "1", {"photo": b"\xff"})
    space.put("things", "2", {"n": 2})
    first = space.changes(limit=1)
    assert (contents(first), first.has_more) == ([("things", "1", {"photo": b"\xff"})], True)
    rest = space.changes(first.changes[0].cursor)
    assert (contents(rest), rest.has_more) == ([("things", "2", {"n": 2})], False)
    space.delete("things", "1")
    assert contents(space.next_changes(rest.cursor)) == [("things", "1", None)]
    with pytest.raises(triplicate.CursorTooOldError):
        open_store().create_space().changes(rest.cursor)
    with pytest.raises(triplicate.InvalidInputError):
        space.changes("nonsense")


def test_following_gives_what_another_device_does_until_the_store_closes(pair):
    a, b = pair
    pages = b.follow_changes()
    for id in "12":
        a.put("things", id, {"n": 1})
        exchange(a, b)
        assert contents(next(pages)) == [("things", id, {"n": 1})]
    b.store.close()
    assert list(pages) == []


def test_following_waits_under_asyncio_and_can_be_cancelled(space):
    async def main():
        seen = asyncio.Queue()

        async def follow():
            async for page in space.follow_changes_async():
                seen.put_nowait(page.changes[0].id)

        following = asyncio.create_task(follow())
        for id in "12":
            await space.transact_async(lambda tx, id=id: tx.put("things", id, {"n": 1}))
            assert await seen.get() == id
        following.cancel()
        with pytest.raises(asyncio.CancelledError):
            await following

    asyncio.run(asyncio.wait_for(main(), PATIENCE))


def test_a_mirror_copies_only_what_changed(space, tmp_path):
    target = tmp_path / "reports.db"
    space.put("orders", "1", {"qty": 1})
    space.put("orders", "2", {"qty": 2})
    with Mirror.open(target) as mirror:
        assert mirror.catch_up(space).written == 2
    with pytest.raises(triplicate.ClosedError, match="mirror"):
        mirror.catch_up(space)
    space.delete("orders", "1")
    with Mirror.open(target) as mirror:
        later = mirror.catch_up(space)
    assert (later.written, later.deleted, later.started_over, later.warnings) == (0, 1, False, [])
    assert space.changes(later.cursor).changes == []
    with closing(sqlite3.connect(target)) as reports:
        assert reports.execute("select space, id, data from orders").fetchall() == [(space.id, "2", '{"qty":2}')]


def test_a_postgresql_that_is_out_of_reach_is_offline():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(triplicate.OfflineError):
            Mirror.open(f"postgres://app@127.0.0.1:{deaf.getsockname()[1]}/shop")
