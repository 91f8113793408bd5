import asyncio
import pickle

import pytest
from support import PATIENCE, Relay, exchange

import triplicate
from triplicate import ApologyEntry, ApologyKind, ApologyStatus, Basis, ConfirmationState, SeatState, Take, Verdict


@pytest.fixture
def tills(pair):
    pair[0].transact(lambda tx: tx.pool("books", guess_up_to=5).give("books", 10))
    exchange(*pair)
    return pair


def sell(till, amount):
    return till.transact(lambda tx: tx.name("sell").args({"amount": amount}).take("books", amount))


def test_one_setting_of_a_pool_changes_alone(space):
    space.transact(lambda tx: tx.pool("books", guess_up_to=5).set_floor("books", -2))
    assert (space.pool("books").floor, space.pool("books").guess_up_to) == (-2, 5)
    space.transact(lambda tx: tx.set_guess_up_to("books", None))
    assert (space.pool("books").floor, space.pool("books").guess_up_to) == (-2, None)


def test_a_retry_of_work_that_reads_what_it_writes_gets_the_first_receipt(space):
    def number(tx):
        last = tx.once("order:1").get("numbers", "invoice") or {"n": 0}
        tx.put("numbers", "invoice", {"n": last["n"] + 1})

    first, retry = space.transact(number), space.transact(number)
    assert (retry.id, retry.duplicate, space.get("numbers", "invoice")) == (first.id, True, {"n": 1})


def test_overselling_gives_both_tills_one_apology_which_a_reaction_settles(tills):
    a, b = tills
    apologies = a.watch_apologies()
    assert apologies.changed(PATIENCE) == []
    assert sell(a, 5).takes == [Take("books", 5, Basis.GUESS)]
    sell(b, 3)
    sell(b, 4)
    exchange(a, b)
    [apology] = apologies.changed(PATIENCE)
    assert [apology] == b.apologies() == [b.apology(apology.id)]
    assert (apology.kind, apology.subject) == (ApologyKind.OVERDRAWN, "books")
    assert apology.involved[0].args == {"amount": apology.amount}

    for till in tills:
        feed = till.feed("sorry")
        for item in feed:
            if item.apology:
                feed.react(item, lambda tx: tx.settle(apology.id, Verdict.VOID).add("vouchers", "ada", "count", 1))
                break
    exchange(a, b)
    assert apologies.changed(PATIENCE) == []
    assert [(it.status, it.verdict) for it in b.all_apologies()] == [(ApologyStatus.SETTLED, Verdict.VOID)]
    assert b.get("vouchers", "ada") == {"count": 1}


def test_refusals_carry_their_data(tills):
    a, _ = tills
    with pytest.raises(triplicate.NeedsConfirmationError):
        sell(a, 6)
    a.transact(lambda tx: tx.write_off("books", 8))
    with pytest.raises(triplicate.RejectedError) as raised:
        sell(a, 3)
    for error in (raised.value, pickle.loads(pickle.dumps(raised.value))):
        assert type(error) is triplicate.InsufficientError
        assert (error.pool, error.requested, error.available, error.share) == ("books", 3, 2, 0)
        assert error.remedy in str(error)


def test_confirm_runs_its_function_again_when_overtaken(tills):
    a, b = tills
    seen = []

    def buy(tx):
        seen.extend(tx.query("select balance from triplicate_pools", into=int))
        if len(seen) == 1:
            b.confirm(lambda tx: tx.take("books", 1), PATIENCE)
        tx.name("buy").take("books", 6)

    receipt = a.confirm(buy, PATIENCE)
    assert seen == [10, 9]
    assert (receipt.confirmed, receipt.takes[0].basis, a.pool("books").balance) == (True, Basis.CONFIRMED, 3)
    assert [(it.id, it.name, it.state) for it in a.confirmations()] == [(receipt.id, "buy", ConfirmationState.DONE)]


def test_a_lost_answer_is_in_doubt_until_the_next_sync(open_store, tmp_path):
    with Relay(tmp_path / "relay") as relay:
        space = open_store().create_space(relay.link)

        async def cancel_once_sent():
            confirming = asyncio.create_task(
                space.confirm_async(lambda tx: (relay.freeze(), tx.book("1A", "Ada")), None)
            )
            async for status in space.watch_status():
                if status.in_doubt:
                    confirming.cancel()
                    break
            with pytest.raises(asyncio.CancelledError):
                await confirming

        asyncio.run(cancel_once_sent())
        assert [it.state for it in space.confirmations()] == [ConfirmationState.IN_DOUBT]
        relay.thaw()
        space.sync(PATIENCE)
        assert [it.state for it in space.confirmations()] == [ConfirmationState.DONE]


def test_shares(tills):
    a, b = tills
    a.confirm(lambda tx: tx.allot("books", b.store.device, 6), PATIENCE)
    exchange(a, b)
    assert sell(b, 1).takes[0].basis == Basis.SHARE
    b.transact(lambda tx: tx.return_share("books", 2))
    exchange(b, a)
    a.confirm(lambda tx: tx.reclaim("books", b.store.device, 1), PATIENCE)
    a.set_share_target("books", 4)
    exchange(a, b)
    assert b.pool("books") == triplicate.Pool("books", 9, 2, 3, 6, 0, 0, 5)
    b.set_apology_cost("*", 20)
    with pytest.raises(triplicate.NeedsConfirmationError):
        sell(b, 3)


def test_statements(tills):
    a, _ = tills
    sale = sell(a, 2)
    a.confirm(lambda tx: tx.close("books", "May"), PATIENCE)
    [statement] = a.statements("books")
    assert (statement.period, statement.opening, statement.closing) == ("May", 0, 8)
    assert triplicate.StatementEntry(sale.id, -2, correction=False) in statement.entries


def test_a_short_line_is_cut_and_the_rest_stands(tills):
    a, b = tills
    for till in (a, b, a):
        sell(till, 4)
    exchange(a, b)
    [apology] = a.apologies()
    assert (apology.available, apology.device, apology.holder) == (2, apology.involved[0].device, None)
    assert apology.entries == [ApologyEntry("books", "take", 4, voided=0, owed=True)]
    a.transact(lambda tx: tx.settle(apology.id, Verdict.KEEP).void_part("books", 2))
    exchange(a, b)
    assert (b.pool("books").balance, b.apology(apology.id).entries[0].voided) == (0, 2)


def test_records_are_still_made_with_the_fields_that_they_were_released_with():
    apology = triplicate.Apology("id", ApologyKind.RAISED, ApologyStatus.OPEN, "why", "", None, None, [], None, None)
    assert (apology.entries, triplicate.Receipt("id", False, False, []).numbers) == ([], [])


def test_seats(pair):
    a, b = pair
    a.confirm(lambda tx: tx.hold("1A", "Ada", 3600), PATIENCE)
    with pytest.raises(triplicate.SeatTakenError) as raised:
        b.confirm(lambda tx: tx.book("1A", "Bob"), PATIENCE)
    assert (raised.value.seat, raised.value.holder, b.seat("1A").state) == ("1A", "Ada", SeatState.HELD)
    a.confirm(lambda tx: tx.book("1A", "Ada"), PATIENCE)
    assert a.seat("1A") == triplicate.Seat("1A", SeatState.BOOKED, "Ada", None)
    a.transact(lambda tx: tx.release("1A", "Ada"))
    assert a.seat("1A").state == "available"


def test_rules(space):
    rule = "select id from orders where data ->> 'qty' < 0"
    space.set_rule("positive", rule)
    assert space.rules() == {"positive": rule}
    with pytest.raises(triplicate.BrokenRuleError) as raised, space.transaction() as tx:
        tx.put("orders", "1", {"qty": -1})
    assert raised.value.rule == "positive"
    space.drop_rule("positive")
    space.put("orders", "1", {"qty": -1})
    assert space.rules() == {}


def test_an_app_raises_and_settles_an_apology(space):
    flight = space.transact(lambda tx: tx.name("fly").put("flights", "1", {"to": "Oslo"}))
    space.transact(lambda tx: tx.apologise(flight.id, "grounded"))
    [apology] = space.apologies()
    assert (apology.kind, apology.operation) == (ApologyKind.RAISED, flight.id)
    settlement = space.settle(apology.id, Verdict.KEEP)
    assert space.apology(apology.id).settled_by == settlement.id


def test_a_feed_gives_an_item_until_it_is_done(space):
    feed = space.feed("shipping")
    assert (feed.peek(), feed.next_within(0)) == (None, None)
    orders = [space.transact(lambda tx: tx.name("order").add("stats", "all", "orders", 1)).id for _ in range(3)]
    assert feed.react(feed.next_within(PATIENCE), lambda _: None) is None

    async def take_two():
        seen = []
        async for item in feed:
            seen.append(item.operation.id)
            if len(seen) == 2:
                break
        return seen

    assert asyncio.run(take_two()) == orders[1:]
    assert feed.peek().operation.id == orders[2]
    feed.acknowledge(feed.peek())
    assert feed.peek() is None
