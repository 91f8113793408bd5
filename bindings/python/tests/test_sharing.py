import logging
import threading

import pytest
from support import PATIENCE, exchange, until

import triplicate
from triplicate import Connection, InviteStatus, RefusalReason, Role


def test_background_sync_reaches_a_live_query_and_shows_in_the_status(pair):
    a, b = pair
    receipt = a.put("todos", "1", {"title": "milk"})
    assert (a.status().connection, a.status().pending) == (Connection.PAUSED, 1)
    assert (a.unsent("todos"), a.unsent("notes")) == (["1"], [])
    a.store.resume()
    b.store.resume()
    b.store.network_changed()
    assert next(ids for ids in b.store.watch("select id from todos", into=str) if ids) == ["1"]
    a.uploaded(receipt.id, PATIENCE)
    status = next(status for status in a.watch_status() if status.up_to_date)
    assert (status.connection, status.pending, status.problem, status.role) == ("connected", 0, None, Role.ADMIN)
    assert a.unsent("todos") == []
    a.store.pause()
    assert a.status().connection == Connection.PAUSED


def test_members_roles_and_removal(pair):
    a, b = pair
    members = a.watch_members()
    assert {it.device: it.is_me for it in members.changed(PATIENCE)} == {a.store.device: True, b.store.device: False}
    a.set_name(b.store.device, "Till")
    a.set_role(b.store.device, Role.READER)
    assert [(it.role, it.pending_role) for it in a.members() if not it.is_me] == [(Role.WRITER, Role.READER)]
    exchange(a, b)
    assert [(it.name, it.role) for it in members.changed(PATIENCE) if not it.is_me] == [("Till", Role.READER)]
    with pytest.raises(triplicate.NotAllowedError):
        b.put("todos", "1", {"a": 1})
    with pytest.raises(triplicate.NotAllowedError), b.transaction():
        pytest.fail("a reader's block must not start")

    a.remove(b.store.device)
    assert [it.device for it in a.members() if it.is_being_removed] == [b.store.device]
    a.store.sync(PATIENCE)
    assert ([it.device for it in a.former_members()], len(a.members())) == ([b.store.device], 1)
    b.store.resume()
    problem = next(it.problem for it in b.watch_status() if isinstance(it.problem, triplicate.RefusedError))
    assert problem.reason is RefusalReason.REMOVED


def test_invites(open_store, relay):
    space = open_store().create_space()
    space.set_relay(relay.link)
    revoked, lasting = space.invite(Role.READER), space.invite_expiring(Role.WRITER, 3600)
    space.invite_expiring(Role.ADMIN, 0)
    space.revoke_invite(revoked)
    space.sync(PATIENCE)
    guest = open_store().join(lasting)
    guest.first_sync(PATIENCE)
    exchange(guest, space)
    statuses = {it.role: it.status for it in space.invites()}
    assert statuses == {"reader": InviteStatus.REVOKED, "writer": InviteStatus.USED, "admin": InviteStatus.EXPIRED}
    assert guest.store.spaces() == [guest.store.space(space.id)] == [guest]

    spare = space.invite(Role.READER)
    space.sync(PATIENCE)
    with space.watch_invites() as invites:
        assert not any(it.is_being_revoked for it in invites.changed(PATIENCE))
        space.revoke_invite(spare)
        assert [it.status for it in invites.changed(PATIENCE) if it.is_being_revoked] == [InviteStatus.OPEN]


def test_leaving_forgetting_and_destroying(pair):
    a, b = pair
    b.leave(PATIENCE)
    assert b.store.spaces() == []
    a.destroy()
    with pytest.raises(triplicate.RefusedError) as raised:
        a.sync(PATIENCE)
    assert raised.value.reason == RefusalReason.DESTROYED

    local = a.store.create_space()
    local.put("todos", "1", {"a": 1})
    with pytest.raises(triplicate.NotAllowedError):
        local.forget()
    local.forget(discard_unsent=True)
    assert a.store.spaces() == [a]


def test_a_token_provider_admits_a_space_and_may_call_the_store(open_store, relay):
    asked = []

    def provide(address):
        asked.append((address, len(store.spaces())))
        return (relay.folder / "token").read_text().strip()

    with pytest.raises(triplicate.RefusedError, match="refused") as raised:
        open_store().create_space(relay.make_link("--no-token")).sync(PATIENCE)
    assert raised.value.reason == RefusalReason.NOT_ADMITTED
    store = open_store(token_provider=provide)
    store.create_space(relay.make_link("--no-token")).sync(PATIENCE)
    assert set(asked) == {(relay.address, 1)}


@pytest.mark.parametrize("provide", [lambda _: 1 / 0, lambda _: 7], ids=["raises", "returns a number"])
def test_a_failing_token_provider_falls_back_on_the_link(open_store, relay, caplog, provide):
    open_store(token_provider=provide).create_space(relay.link).sync(PATIENCE)
    assert "the token provider failed" in caplog.text


def test_a_token_provider_may_close_the_store(open_store, relay):
    store = open_store(token_provider=lambda _: store.close())
    with pytest.raises(triplicate.ClosedError):
        store.create_space(relay.link).sync(PATIENCE)


def test_logs_are_forwarded_to_a_handler_that_may_call_the_store(open_store, relay, caplog):
    space = open_store().create_space(relay.make_link("--no-token"))
    has_written = threading.Event()

    class Handler(logging.Handler):
        def emit(self, record):
            space.put("log", "last", {"text": record.getMessage()})
            has_written.set()

    def fail_to_sync():
        with pytest.raises(triplicate.RefusedError):
            space.sync(PATIENCE)

    caplog.set_level(logging.DEBUG, "triplicate")
    logger, handler = logging.getLogger("triplicate"), Handler()
    logger.addHandler(handler)
    try:
        triplicate.forward_logs(logging.ERROR)
        fail_to_sync()
        triplicate.forward_logs(logging.DEBUG)
        assert caplog.records == []
        fail_to_sync()
        until(has_written.is_set)
    finally:
        triplicate.forward_logs(None)
        logger.removeHandler(handler)
    record = next(it for it in caplog.records if space.id in it.getMessage())
    assert (record.levelno, record.name.startswith("triplicate.sync")) == (logging.DEBUG, True)
