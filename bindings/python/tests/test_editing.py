"""Nested values, lists and undo."""

import pytest
from support import exchange

import triplicate
from triplicate import Conflict, ConflictKind, Left, Receipt


def test_an_edit_follows_an_item_that_another_device_moved(pair):
    a, b = pair
    with a.transaction() as tx:
        tx.put("lists", "1", {"items": [{"n": 1}, {"n": 2}]}).make_list("lists", "1", "items")
        tx.list_insert("lists", "1", "items", {"n": 3}).list_insert("lists", "1", "items", {"n": 0}, at=0)
    exchange(a, b)
    a.transact(lambda tx: tx.list_move("lists", "1", "items", from_=0, to=3).list_remove("lists", "1", "items", 0))
    b.transact(lambda tx: tx.set("lists", "1", ("items", 0, "n"), 9))
    exchange(a, b)
    assert a.get("lists", "1") == b.get("lists", "1") == {"items": [{"n": 2}, {"n": 3}, {"n": 9}]}


def test_a_conflict_inside_a_field_has_its_path(pair):
    a, b = pair
    a.put("people", "1", {"address": {"street": "A"}})
    exchange(a, b)
    a.transact(lambda tx: tx.set("people", "1", ["address", "street"], "B"))
    b.transact(lambda tx: tx.update_from("people", "1", {"address": {"street": "A"}}, {"address": {"street": "C"}}))
    exchange(a, b)
    [conflict] = a.conflicts()
    assert (conflict.path, {conflict.shown, conflict.other}) == (["address", "street"], {"B", "C"})


def test_a_bad_path_or_position_changes_nothing(space):
    space.put("lists", "1", {"items": ["a"]})
    with space.transaction() as tx:
        for at in (-1, 1):
            with pytest.raises(triplicate.OutOfRangeError):
                tx.list_remove("lists", "1", "items", at)
        with pytest.raises(triplicate.InvalidInputError, match="a path is"):
            tx.set("lists", "1", "items", 1)
        tx.update("lists", "1", {"seen": True})
    assert space.get("lists", "1") == {"items": ["a"], "seen": True}


def test_undo_keeps_anothers_edit_and_says_so(pair):
    a, b = pair
    a.put("todos", "1", {"title": "Milk", "done": False})
    edit = a.put("todos", "1", {"title": "Oat milk", "done": True})
    exchange(a, b)
    b.put("todos", "1", {"title": "Soya milk"})
    exchange(a, b)
    assert a.transact(lambda tx: tx.undo(edit.id)).left == [Left("todos", "1", "title")]
    exchange(a, b)
    assert b.get("todos", "1") == {"title": "Soya milk", "done": False}


def test_undo_and_redo_as_buttons(space):
    assert (space.can_undo(), space.undo(), space.redo()) == (False, None, None)
    space.put("todos", "1", {"title": "Milk"})
    assert (space.can_undo(), space.can_redo()) == (True, False)
    assert space.undo().left == []
    assert (space.get("todos", "1"), space.can_redo()) == (None, True)
    space.redo()
    assert space.get("todos", "1") == {"title": "Milk"}

    for id in "12":
        space.put("todos", id, {"title": "Tea"})
    assert (space.undo_record("todos", "2"), space.redo_record("todos", "1")) == (None, None)
    assert space.undo_record("todos", "1").left == []
    assert [space.get("todos", id)["title"] for id in "12"] == ["Milk", "Tea"]
    space.redo_record("todos", "1")
    assert space.get("todos", "1") == {"title": "Tea"}


def test_records_can_be_made_without_their_newer_fields():
    assert Receipt("1", False, False, []).left == []
    assert triplicate.Member("1", None, None, False, None).pending_role is None
    assert not triplicate.InviteInfo("1", triplicate.Role.READER, "2", "open", None, []).is_being_revoked
    assert Conflict("1", "c", "r", "f", ConflictKind.VALUE, 1, 2, None, None).path is None
