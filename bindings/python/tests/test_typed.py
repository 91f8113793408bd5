import asyncio
import uuid
from dataclasses import dataclass, field, replace

import pytest
from support import PATIENCE, exchange

import triplicate


@dataclass
class Address:
    street: str = ""
    postcode: str = "none"


@dataclass
class Line:
    sku: str
    qty: int = 1


@dataclass
class Order:
    customer: str
    id: str = ""
    address: Address = field(default_factory=Address)
    lines: list[Line] = field(default_factory=list)
    visits: int = 0
    note: str | None = "new"


def test_concurrent_updates_of_nested_fields_items_and_counters_all_survive(pair):
    a, b = (space.records("orders", Order) for space in pair)
    a.put("1", Order("Ada", lines=[Line("tea"), Line("jam")]))
    pair[0].transact(lambda tx: tx.add("orders", "1", "visits", 1))
    exchange(*pair)

    def on_a(order):
        order.address.street = "1 Mill Lane"
        order.lines[0].qty = 5
        order.visits += 2

    def on_b(order):
        order.address.postcode = "N1"
        order.lines[1].qty = 7
        order.lines.append(Line("egg"))
        order.visits += 4

    a.update("1", on_a)
    b.update("1", on_b)
    exchange(*pair)
    merged = Order("Ada", "1", Address("1 Mill Lane", "N1"), [Line("tea", 5), Line("jam", 7), Line("egg")], 7)
    assert a.get("1") == b.get("1") == merged
    assert pair[0].conflicts() == []


def test_a_late_update_of_a_deleted_record_fails(pair):
    a, b = (space.records("orders", Order) for space in pair)
    a.put("1", Order("Ada"))
    exchange(*pair)
    a.delete("1")
    exchange(*pair)
    with pytest.raises(triplicate.NotFoundError) as late:
        b.update("1", lambda order: replace(order, visits=1))
    with pytest.raises(triplicate.NotFoundError) as untyped:
        pair[1].transact(lambda tx: tx.update("orders", "1", {"visits": 1}))
    assert (str(late.value), vars(late.value)) == (str(untyped.value), {"what": "record", "name": "orders/1"})
    assert b.get("1") is None


def test_missing_fields_take_defaults_which_are_not_written_and_unknown_ones_stay(space):
    stored = {"customer": "Ada", "address": {"street": "A", "floor": 2}, "lines": [{"sku": "tea", "x": 1}], "vip": True}
    space.put("orders", "1", stored)
    orders = space.records("orders", Order)
    assert orders.get("1") == Order("Ada", "1", Address("A"), [Line("tea")])

    def change(order):
        order.address.street = "B"
        order.lines[0].qty = 2
        order.note = None

    orders.update("1", change)
    written = {"address": {"street": "B", "floor": 2}, "lines": [{"sku": "tea", "x": 1, "qty": 2}], "note": None}
    assert space.get("orders", "1") == stored | written
    assert orders.get("1").note is None


def test_the_id_is_filled_and_is_neither_stored_nor_changed(space):
    orders = space.records("orders", Order)
    orders.put("1", Order("Ada"))
    orders.put("2", Order("Bob", id="2"))
    assert space.query("select id from orders where data ->> 'id' is not null") == []
    assert [order.id for order in orders.query("order by id").strict()] == ["1", "2"]
    with pytest.raises(triplicate.InvalidInputError, match="cannot change the id"):
        orders.update("1", lambda order: replace(order, id="3", customer="Cy"))
    assert orders.get("1").customer == "Ada"


@pytest.mark.parametrize(("id", "is_stored"), [(uuid.UUID(int=7), False), (7, True)])
def test_an_id_of_another_type_is_stored_only_if_the_records_cannot_fill_it(space, id, is_stored):
    hint = type(id)

    @dataclass(frozen=True)
    class Thing:
        id: hint
        size: int

    things = space.records("things", Thing)
    things.put(str(id), Thing(id, 1))
    things.update(str(id), lambda thing: replace(thing, size=2))
    assert things.query().records == [Thing(id, 2)]
    assert ("id" in space.get("things", str(id))) == is_stored


def test_a_bad_row_is_skipped_and_named(space):
    orders = space.records('odd "orders"', Order)
    orders.put("1", Order("Ada"))
    space.put('odd "orders"', "2", {"visits": 1})
    orders.put("3", Order("Cy"))
    found = orders.query("order by id desc")
    assert [order.customer for order in found.records] == ["Cy", "Ada"]
    assert [skipped.id for skipped in found.skipped] == ["2"]
    for read in (found.strict, lambda: orders.get("2"), lambda: orders.update("2", lambda order: order)):
        with pytest.raises(triplicate.InvalidInputError, match=r'record "2" in .*Order\.customer'):
            read()
    assert asyncio.run(orders.query_async("where id = :id", {"id": "3"})).strict() == found.records[:1]


def test_a_live_query_goes_on_past_a_bad_row(space):
    orders = space.records("orders", Order)
    with orders.watch("where id != ?", ["0"]) as watch:
        assert watch.changed(PATIENCE).records == []
        space.put("orders", "1", {"customer": 5})
        assert watch.changed(PATIENCE).skipped[0].id == "1"
        space.put("orders", "1", {"customer": "Ada"})
        assert watch.changed(PATIENCE).strict() == [Order("Ada", "1")]


def test_typed_calls_join_a_larger_transaction(space):
    orders = space.records("orders", Order)
    with space.transaction() as tx:
        orders.put_in(tx, "1", Order("Ada"))
        orders.update_in(tx, "1", lambda order: replace(order, visits=1))
        assert (orders.get_in(tx, "1").visits, orders.get("1")) == (1, None)
    assert len(space.log()) == 1
    assert orders.get("1") == Order("Ada", "1", visits=1)


def test_an_update_that_raises_or_alters_nothing_changes_nothing(space):
    orders = space.records("orders", Order)
    orders.put("1", Order("Ada", lines=[Line("tea")]))
    before = space.get("orders", "1")
    with pytest.raises(ZeroDivisionError):
        orders.update("1", lambda order: replace(order, visits=1 // 0))
    with pytest.raises(triplicate.InvalidInputError, match="expected Order, found Line"):
        orders.update("1", lambda order: order.lines.pop())
    orders.update("1", lambda order: None)
    assert space.get("orders", "1") == before
    with pytest.raises(triplicate.InvalidInputError, match="not a dataclass"):
        space.records("orders", dict)


def test_a_name_in_place_of_the_dataclass_is_quoted(space):
    with pytest.raises(triplicate.InvalidInputError, match="'todos' is not a dataclass"):
        space.records(dict, "todos")
