import asyncio
from dataclasses import dataclass

import pytest
from support import PATIENCE, exchange

import triplicate


@dataclass
class Person:
    name: str


def test_a_device_that_was_offline_merges_after_a_trim(pair):
    a, b = pair
    b.put("notes", "late", {"a": 1})
    for n in range(100):
        a.put("gauges", "1", {"n": n})
    trimmed = asyncio.run(a.trim_async(now=True, timeout=PATIENCE))
    assert trimmed.operations == 100
    assert 0 < trimmed.snapshot_bytes < trimmed.history_bytes
    assert a.log() == []
    exchange(b, a)
    assert (a.get("notes", "late"), b.get("gauges", "1")) == ({"a": 1}, {"n": 99})
    with pytest.raises(triplicate.NotAllowedError):
        b.trim(force=True)


def test_an_erasure_is_listed_until_the_relay_and_every_device_have_dropped_the_record(pair):
    a, b = pair
    people = a.records("people", Person)
    for id in "123":
        people.put(id, Person("Ada"))
    exchange(a, b)
    people.erase("1")
    a.erase("people", "2")
    a.transact(lambda tx: tx.erase("people", "3"))
    assert (people.query().records, a.deleted("people")) == ([], [])
    assert [(it.id, it.awaits_trim) for it in a.erasures()] == [(id, True) for id in "123"]
    a.trim(timeout=PATIENCE)
    assert a.erasures()[0] == triplicate.Erasure("people", "1", False, True, [b.store.device], False)
    erasures = a.watch_erasures()
    assert erasures.changed(PATIENCE) == a.erasures()
    a.trim(now=True, timeout=PATIENCE)
    exchange(b, a)
    assert (a.erasures(), b.get("people", "1")) == ([], None)
    assert erasures.changed(PATIENCE) == []


@pytest.mark.parametrize(
    "forget",
    [
        lambda it: it.forget_text("notes", "1", "body"),
        lambda it: it.transact(lambda tx: tx.forget_text("notes", "1", "body")),
    ],
)
def test_an_edit_that_had_not_seen_a_text_forgotten_is_a_conflict(pair, forget):
    a, b = pair
    a.transact(lambda tx: tx.set_text("notes", "1", "body", "Dear"))
    exchange(a, b)
    b.transact(lambda tx: tx.splice("notes", "1", "body", 4, 0, " Ada"))
    forget(a)
    exchange(b, a)
    assert [it.field for it in b.conflicts()] == ["body"]


def test_a_retention_reaches_the_others(pair):
    a, b = pair
    assert a.retention() is None
    for days in (0, 30, "forever"):
        a.retain(days)
        exchange(a, b)
        assert b.retention() == days
    with pytest.raises(triplicate.NotAllowedError):
        b.retain(1)


@pytest.mark.parametrize("days", [-1, 1.5, 2**32, 2**70, "30", "never", None, False])
def test_a_retention_is_whole_days_or_forever(space, days):
    with pytest.raises(triplicate.InvalidInputError, match="a retention"):
        space.retain(days)
    assert space.retention() is None


def test_a_feed_has_missed_what_a_trim_dropped_until_that_is_cleared(space):
    feed = space.feed("shipping")
    space.put("things", "1", {"a": 1})
    assert not feed.has_missed()
    space.trim()
    assert feed.has_missed()
    feed.clear_missed()
    assert not feed.has_missed()
