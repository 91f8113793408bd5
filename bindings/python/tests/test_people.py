import asyncio
import logging
import sqlite3
import time
import traceback
from contextlib import closing

import pytest
from support import PATIENCE, Relay, exchange, until

import triplicate
from triplicate import RefusalReason, Role, Shortfall


def sync(*stores):
    for store in (*stores, *stores):
        store.sync(PATIENCE)


def titles(store):
    return store.query("select data ->> 'title' from todos order by 1", into=str)


@pytest.fixture
def phone(open_store):
    return open_store()


@pytest.fixture
def phrase(phone, relay):
    """Make the phone a person's, with one space."""
    phrase = phone.create_person(relay.link)
    phone.create_space(relay.link).put("todos", "1", {"title": "milk"})
    sync(phone)
    return phrase


@pytest.fixture
def pair_with(open_store, phrase):
    def pair_with(old):
        new = open_store()
        new.join_person(old.person().pair())
        sync(old, new)
        return new

    return pair_with


@pytest.mark.usefixtures("phrase")
def test_a_paired_device_sees_spaces_arrive(phone, open_store, relay):
    laptop = open_store(paused=False)
    arrivals = laptop.watch("select space from triplicate_spaces", into=str)
    assert (laptop.person(), arrivals.changed(PATIENCE)) == (None, [])
    person = laptop.join_person(phone.person().pair_expiring(3600))
    assert {person, laptop.person()} == {person} != {phone.person()}
    assert repr(person) == f"<Person {phone.person().id}>"
    phone.resume()
    assert arrivals.changed(PATIENCE) == [phone.spaces()[0].id]
    later = phone.create_space(relay.link)
    assert later.id in arrivals.changed(PATIENCE)

    until(lambda: titles(laptop) == ["milk"])
    assert person.status().person == laptop.spaces()[0].status().person == person.id
    devices = {it.device: (it.is_me, it.paired_by) for it in person.devices()}
    assert devices == {phone.device: (False, None), laptop.device: (True, phone.device)}
    assert [it.device for it in person.watch_devices().changed(PATIENCE)] == list(devices)
    assert person.watch_status().changed(PATIENCE).person == person.id


@pytest.mark.usefixtures("phrase")
def test_a_code_expires(phone, open_store):
    code = phone.person().pair_expiring(0)
    phone.person().sync(PATIENCE)
    with pytest.raises(triplicate.RefusedError) as raised:
        open_store().join_person(code).sync(PATIENCE)
    assert raised.value.reason is RefusalReason.INVITE_SPENT


@pytest.mark.parametrize("lock_out_others", [False, True])
def test_the_phrase_brings_the_spaces_back(phone, phrase, open_store, relay, lock_out_others):
    new = open_store()
    person = new.recover_person(f" {phrase.upper()}\n", relay.link, lock_out_others=lock_out_others, timeout=PATIENCE)
    sync(new)
    assert (person.id, titles(new)) == (phone.person().id, ["milk"])
    assert [it.is_locked_out for it in person.devices() if not it.is_me] == [lock_out_others]


def test_a_lost_device_is_locked_out_with_what_it_paired(phone, phrase, pair_with, open_store):
    lost = pair_with(phone)
    tablet, thiefs = pair_with(lost), pair_with(lost)
    guest = open_store()
    guest.join(lost.spaces()[0].invite(Role.READER))
    sync(lost, guest)

    locked_out = phone.person().lock_out(phrase, lost.device, keep=tablet.device, timeout=PATIENCE)
    assert set(locked_out) == {lost.device, thiefs.device}
    [space] = phone.spaces()
    assert {it.device for it in space.former_members()} == set(locked_out)
    suspects = {it.device: it.invited_by_locked_out for it in space.members()}
    assert suspects == {phone.device: None, tablet.device: None, guest.device: lost.device}
    with pytest.raises(triplicate.RefusedError) as raised:
        lost.spaces()[0].sync(PATIENCE)
    assert raised.value.reason is RefusalReason.REMOVED


def test_members_are_listed_and_managed_by_person(phone, pair_with, open_store, relay):
    laptop, ada = pair_with(phone), phone.person().id
    shop = open_store().create_space(relay.link)
    shop.switch_to_people()
    phone.join(shop.invite(Role.WRITER))
    sync(shop.store, phone, laptop)
    shop.set_name(ada, "Ada")
    shop.set_role(ada, Role.READER)
    sync(shop.store)
    people = {it.person: (it.name, it.role, it.is_me, {d.device for d in it.devices}) for it in shop.people()}
    assert people == {
        None: (None, Role.ADMIN, True, {shop.store.device}),
        ada: ("Ada", Role.READER, False, {phone.device, laptop.device}),
    }

    shop.remove(ada)
    sync(shop.store)
    assert [it.person for it in shop.former_members()] == [ada, ada]


def test_history_names_the_person_and_devices_are_heard_from(phone, pair_with):
    laptop, person = pair_with(phone), phone.person()
    for store in (phone, laptop):
        store.spaces()[0].put("todos", "1", {"title": store.device})
    sync(phone, laptop)
    [space] = phone.spaces()
    assert {it.person for it in (*space.log(), space.conflicts()[0], space.last_edit("todos", "1"))} == {person.id}
    ages = [time.time() - it.last_heard / 1000 for it in (*space.members(), *person.devices())]
    assert [0 <= age < 2 * 86400 for age in ages] == [True] * 4


def test_the_status_names_work_that_the_relay_has_lost(open_store, tmp_path):
    with Relay(tmp_path / "relay") as relay:
        admin = open_store().create_space(relay.link)
        admin.switch_to_people()
        author, reader = (open_store().join(admin.invite(role)) for role in (Role.WRITER, Role.READER))
        exchange(admin, author, reader)
        for space in (author, author, admin):
            space.sync(PATIENCE)
            space.transact(lambda tx: tx.name("add").put("todos", "1", {"a": 1}))
            space.sync(PATIENCE)
        with closing(sqlite3.connect(relay.folder / "relay.sqlite")) as database, database:
            database.execute("delete from batches where position = 2")
        reader.sync(PATIENCE)
        # It was hashable before it had a list.
        [status] = {reader.status()}
        assert status.shortfalls == [Shortfall(admin.store.device, [author.store.device], lacks_membership=False)]


def test_mistakes_are_explained_without_giving_secrets_away(phone, phrase, open_store, relay, caplog):
    new, code, words = open_store(), phone.person().pair(), phrase.split()
    mistyped = " ".join([*words[:4], "aple", *words[5:]])
    mistakes = {
        "word 5, `aple`": lambda: new.recover_person(mistyped, relay.link),
        "malformed relay link": lambda: new.recover_person(phrase, phrase),
        "device id": lambda: phone.person().lock_out(new.device, phrase),
        "this is a pairing code": lambda: new.join(code),
        "malformed pairing code": lambda: new.join_person(code[:-4]),
    }
    caplog.set_level(logging.DEBUG, "triplicate")
    triplicate.forward_logs(logging.DEBUG)
    try:
        told = ""
        for explanation, mistake in mistakes.items():
            with pytest.raises(triplicate.InvalidInputError) as raised:
                mistake()
            assert explanation in str(raised.value)
            told += repr(raised.value) + "".join(traceback.format_exception(raised.value))
        assert new.person() is None
        new.recover_person(phrase, relay.link, timeout=PATIENCE)
    finally:
        triplicate.forward_logs(None)
    secrets = [" ".join(words[:3]), " ".join(words[-3:]), code[-30:-4]]
    assert [it for it in secrets if it in told + caplog.text] == []


def test_a_cancelled_recovery_can_be_tried_again_on_the_relay_moved_to(phone, phrase, open_store, tmp_path):
    async def main(other):
        new = open_store()
        other.freeze()
        recovery = asyncio.ensure_future(new.recover_person_async(phrase, other.link, timeout=None))
        await asyncio.to_thread(until, new.person)
        recovery.cancel()
        with pytest.raises(asyncio.CancelledError):
            await recovery
        other.thaw()
        person = await new.recover_person_async(phrase, other.link, timeout=PATIENCE)
        assert await person.lock_out_async(phrase, phone.device, timeout=PATIENCE) == [phone.device]
        assert (person.status().relay, titles(new)) == (other.address, ["milk"])

    with Relay(tmp_path / "other") as other:
        phone.person().set_relay(other.link)
        sync(phone)
        asyncio.run(main(other))
