import pytest
from support import PATIENCE, exchange

import triplicate
from triplicate import ApologyKind, Gap, GapReason, IssuedNumber, NumberSequence


def bill(space, order):
    return space.transact(lambda tx: tx.uniquifier(order).number("bills", order, "n", "invoices"))


def test_devices_number_offline_from_blocks_of_their_own(pair):
    a, b = pair
    for space in pair:
        space.set_sequence_block("invoices", 2)
    exchange(a, b)
    assert b.sequence("invoices") == NumberSequence("invoices", block=2, in_hand=2, next=3, highest=4)
    assert bill(b, "ada").numbers == bill(b, "ada").numbers == [IssuedNumber("invoices", 3)]
    assert b.get("bills", "ada") == {"n": 3}
    bill(b, "bob")
    with pytest.raises(triplicate.NeedsConfirmationError):
        bill(b, "cy")
    with pytest.raises(triplicate.InvalidInputError):
        b.set_sequence_block("invoices", 0)
    b.set_sequence_block("invoices", None)
    assert b.sequence("invoices") == NumberSequence("invoices", block=None, in_hand=0, next=None, highest=4)


def test_gaps_have_their_reasons(pair):
    a, _ = pair
    skip = a.transact(lambda tx: tx.skip_numbers("invoices", 2**40))
    issue = a.confirm(lambda tx: tx.number("bills", "ada", "n", "invoices"), PATIENCE)
    a.delete("bills", "ada")
    assert a.gaps("invoices") == [
        Gap(1, 2**40, GapReason.SKIPPED, a.store.device, skip.id),
        Gap(2**40 + 1, 2**40 + 1, GapReason.DELETED, a.store.device, issue.id),
    ]


def test_a_copied_store_that_issues_a_number_twice_is_owed_an_apology(pair, open_store, tmp_path):
    phone, office = pair
    phone.set_sequence_block("invoices", 2)
    exchange(phone)
    phone.store.back_up(tmp_path / "copy.db")
    copy = open_store("copy").space(phone.id)
    bill(phone, "ada")
    bill(copy, "bob")
    exchange(copy, phone, office)
    [apology] = office.apologies()
    assert (apology.kind, apology.subject, apology.numbers) == (ApologyKind.NUMBER_ISSUED_TWICE, "invoices", [1])
