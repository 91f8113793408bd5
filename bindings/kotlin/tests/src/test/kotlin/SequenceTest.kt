import org.junit.jupiter.api.Test
import triplicate.ApologyKind
import triplicate.GapReason
import triplicate.Receipt
import triplicate.Space
import triplicate.TriplicateException
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertNull

class SequenceTest : Lab() {
    private fun Space.bill(order: String): Receipt = transact {
        uniquifier(order)
        number("bills", order, "n", "invoices")
    }

    @Test
    fun `devices number offline from blocks of their own`() = onOneThread {
        val (a, b) = pair()
        listOf(a, b).forEach { it.setSequenceBlock("invoices", 2) }
        exchange(a, b)
        val hand = b.sequence("invoices")
        assertEquals(listOf<Long?>(2, 2, 3, 4), listOf(hand.block, hand.inHand, hand.next, hand.highest))
        repeat(2) { assertEquals(listOf("invoices" to 3L), b.bill("ada").numbers.map { it.sequence to it.number }) }
        assertEquals(mapOf("n" to 3), b.get<Map<String, Int>>("bills", "ada"))
        b.bill("bob")
        assertFailsWith<TriplicateException.NeedsConfirmation> { b.bill("cy") }
        b.setSequenceBlock("invoices", null)
        assertNull(b.sequence("invoices").block)
    }

    @Test
    fun `gaps have their reasons`() = onOneThread {
        val a = hosted()
        val skip = a.transact { skipNumbers("invoices", 100) }
        val issue = a.confirm(PATIENCE) { number("bills", "ada", "n", "invoices") }
        a.delete("bills", "ada")
        val gaps = a.gaps("invoices")
        assertEquals(listOf(1L..100L, 101L..101L), gaps.map { it.first..it.last })
        assertEquals(listOf(GapReason.SKIPPED, GapReason.DELETED), gaps.map { it.reason })
        assertEquals(listOf(skip.id, issue.id), gaps.map { it.operation })
        assertEquals(a.store.device, gaps.first().device)
    }

    @Test
    fun `a copied store that issues a number twice is owed an apology`() = onOneThread {
        val (phone, office) = pair()
        phone.setSequenceBlock("invoices", 2)
        exchange(phone)
        phone.store.backUp(file("copy.db"))
        val copy = open("copy.db").space(phone.id)
        phone.bill("ada")
        copy.bill("bob")
        exchange(copy, phone, office)
        val apology = office.apologies().single()
        assertEquals(ApologyKind.NUMBER_ISSUED_TWICE to listOf(1L), apology.kind to apology.numbers)
        assertEquals(listOf(apology.kind), office.query<ApologyKind>("select kind from triplicate_apologies"))
    }
}
