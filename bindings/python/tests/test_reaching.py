"""Wake tokens, proxies, authorities, and the status of a whole store."""

import socket

import pytest

import triplicate


def test_a_wake_token_is_set_and_cleared_and_has_a_limit(open_store):
    store = open_store()
    store.set_wake_token("x" * 4096)
    store.set_wake_token(None)
    with pytest.raises(triplicate.LimitExceededError):
        store.set_wake_token("x" * 4097)


def test_a_proxy_is_asked_for_a_relay_that_does_not_answer(open_store, stranded):
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        proxy.settimeout(60)
        store = open_store(proxy=f"http://127.0.0.1:{proxy.getsockname()[1]}", paused=False)
        store.join(stranded.invite(triplicate.Role.WRITER))
        with proxy.accept()[0] as tunnel, tunnel.makefile() as request:
            assert request.readline() == f"CONNECT {stranded.status().relay} HTTP/1.1\n"


def test_a_proxy_and_authorities_are_checked_on_opening(open_store):
    open_store(proxy="none", system_roots=True)
    for options in ({"proxy": "socks5://127.0.0.1"}, {"extra_roots": "no certificate"}):
        with pytest.raises(triplicate.InvalidInputError):
            open_store(**options)


def test_a_store_has_one_status_for_all_its_spaces(open_store):
    store = open_store()
    with store.watch_status() as watch:
        assert watch.changed(60).pending == 0
        store.create_space().put("notes", "1", {})
        while watch.changed(60).pending != 1:
            pass
    assert (store.status().connection, store.status().up_to_date) == (triplicate.Connection.NO_RELAY, False)
