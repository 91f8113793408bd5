import kotlinx.coroutines.cancelAndJoin
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.launch
import kotlinx.coroutines.runBlocking
import org.junit.jupiter.api.Test
import triplicate.ApologyKind
import triplicate.ApologyStatus
import triplicate.Basis
import triplicate.ConfirmationState
import triplicate.Receipt
import triplicate.SeatState
import triplicate.Space
import triplicate.TriplicateException
import triplicate.Verdict
import kotlin.test.assertContains
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertNotNull
import kotlin.test.assertNull
import kotlin.test.assertTrue
import kotlin.time.Duration
import kotlin.time.Duration.Companion.hours

class PromiseTest : Lab() {
    private suspend fun tills(): Pair<Space, Space> = pair().also { (a, b) ->
        a.transact {
            pool("books", guessUpTo = 5)
            give("books", 10)
        }
        exchange(a, b)
    }

    private fun Space.sell(amount: Long): Receipt = transact {
        name("sell")
        args(amount)
        take("books", amount)
    }

    @Test
    fun `one setting of a pool changes alone`() = onOneThread {
        val (a, _) = tills()
        a.transact { setFloor("books", -2) }
        assertEquals(-2L to 5L, a.pool("books").run { floor to guessUpTo })
        a.transact { setGuessUpTo("books", null) }
        assertEquals(-2L to null, a.pool("books").run { floor to guessUpTo })
    }

    @Test
    fun `a retry of work that reads what it writes gets the first receipt`() = onOneThread {
        val (a, _) = pair()
        val (first, retry) = List(2) {
            a.transact {
                once("order:1")
                val last = get<Map<String, Int>>("numbers", "invoice")?.get("n") ?: 0
                put("numbers", "invoice", mapOf("n" to last + 1))
            }
        }
        assertEquals(first.id to true, retry.id to retry.duplicate)
        assertEquals(mapOf("n" to 1), a.get<Map<String, Int>>("numbers", "invoice"))
    }

    @Test
    fun `a short line is cut and the rest stands`() = onOneThread {
        val (a, b) = tills()
        listOf(a, b).forEach { it.sell(4) }
        a.sell(4)
        exchange(a, b)
        val apology = a.apologies().single()
        assertEquals(2L to apology.involved.first().device, apology.available to apology.device)
        assertNull(apology.holder)
        val line = apology.entries.single()
        assertEquals(Triple("books", "take", true), Triple(line.pool, line.kind, line.owed))
        assertEquals(4L to 0L, line.amount to line.voided)
        a.transact {
            settle(apology.id, Verdict.KEEP)
            voidPart("books", 2)
        }
        exchange(a, b)
        assertEquals(0L to 2L, b.pool("books").balance to b.apology(apology.id).entries.single().voided)
    }

    @Test
    fun `overselling gives both tills one apology, which a reaction settles once`() = onOneThread {
        val (a, b) = tills()
        val take = a.sell(5).takes.single()
        assertEquals(Triple("books", 5L, Basis.GUESS), Triple(take.pool, take.amount, take.basis))
        b.sell(3)
        b.sell(4)
        exchange(a, b)
        val apology = a.watchApologies().first().single()
        assertEquals(listOf(apology), b.apologies())
        assertEquals(ApologyKind.OVERDRAWN to "books", apology.kind to apology.subject)
        assertEquals(listOf(apology.kind), b.query<ApologyKind>("select kind from triplicate_apologies"))
        assertEquals("${apology.amount}", "${apology.involved.first().args}")
        assertContains(apology.message, "books")

        for (feed in listOf(a.feed("sorry"), b.feed("sorry"))) {
            val item = generateSequence(feed::peek).first { it.apology != null || feed.react(it) {} != null }
            feed.react(item) {
                settle(apology.id, Verdict.VOID)
                add("vouchers", "ada", "count", 1)
            }
        }
        exchange(a, b)
        assertEquals(listOf(ApologyStatus.SETTLED to Verdict.VOID), b.allApologies().map { it.status to it.verdict })
        assertEquals(mapOf("count" to 1), b.get<Map<String, Int>>("vouchers", "ada"))
    }

    @Test
    fun `refusals carry their data`() = onOneThread {
        val (a) = tills()
        assertFailsWith<TriplicateException.NeedsConfirmation> { a.sell(6) }
        a.transact { writeOff("books", 8) }
        val error = assertFailsWith<TriplicateException.Insufficient> { a.sell(3) }
        assertEquals("books" to listOf(3L, 2L, 0L), error.pool to listOf(error.requested, error.available, error.share))
        assertContains(error.message, error.remedy)
    }

    @Test
    fun `confirm runs its block again when it is overtaken`() = onOneThread {
        val (a, b) = tills()
        val seen = mutableListOf<Int>()
        val receipt = a.confirm(PATIENCE) {
            seen += query<Int>("select balance from triplicate_pools")
            if (seen.size == 1) runBlocking { b.confirm(PATIENCE) { take("books", 1) } }
            name("buy")
            take("books", 6)
        }
        assertEquals(listOf(10, 9), seen)
        assertEquals(true to Basis.CONFIRMED, receipt.confirmed to receipt.takes.single().basis)
        val attempt = a.confirmations().single()
        assertEquals(Triple(receipt.id, "buy", ConfirmationState.DONE), Triple(attempt.id, attempt.name, attempt.state))
    }

    @Test
    fun `a confirmation that is cancelled once sent is in doubt until the next sync`() = onOneThread {
        val space = hosted()
        val confirming = launch {
            space.confirm(Duration.INFINITE) {
                relay.freeze()
                book("1A", "Ada")
            }
        }
        space.watchStatus().first { it.inDoubt > 0 }
        confirming.cancelAndJoin()
        assertEquals(ConfirmationState.IN_DOUBT, space.confirmations().single().state)
        relay.thaw()
        space.sync(PATIENCE)
        assertEquals(ConfirmationState.DONE, space.confirmations().single().state)
    }

    @Test
    fun `shares are allotted, spent, returned and reclaimed`() = onOneThread {
        val (a, b) = tills()
        a.confirm(PATIENCE) { allot("books", b.store.device, 6) }
        exchange(a, b)
        assertEquals(Basis.SHARE, b.sell(1).takes.single().basis)
        b.transact { returnShare("books", 2) }
        exchange(b, a)
        a.confirm(PATIENCE) { reclaim("books", b.store.device, 1) }
        a.setShareTarget("books", 4)
        exchange(a, b)
        val figures = with(b.pool("books")) { listOf(balance, share, available, allotted, owed, floor, guessUpTo) }
        assertEquals(listOf<Long?>(9, 2, 3, 6, 0, 0, 5), figures)
        b.setApologyCost("*", 20.0)
        assertFailsWith<TriplicateException.NeedsConfirmation> { b.sell(3) }
    }

    @Test
    fun `closing a period makes a statement`() = onOneThread {
        val (a) = tills()
        val sale = a.sell(2)
        a.confirm(PATIENCE) { close("books", "May") }
        val statement = a.statements("books").single()
        assertEquals(Triple("May", 0L, 8L), Triple(statement.period, statement.opening, statement.closing))
        assertEquals(-2, statement.entries.single { it.operation == sale.id }.amount)
    }

    @Test
    fun `a seat is held, booked and released`() = onOneThread {
        val (a, b) = pair()
        a.confirm(PATIENCE) { hold("1A", "Ada", 1.hours) }
        val taken = assertFailsWith<TriplicateException.SeatTaken> { b.confirm(PATIENCE) { book("1A", "Bob") } }
        assertEquals(Triple("1A", "Ada", SeatState.HELD), Triple(taken.seat, taken.holder, b.seat("1A").state))
        assertTrue(assertNotNull(b.seat("1A").until) > System.currentTimeMillis())
        a.confirm(PATIENCE) { book("1A", "Ada") }
        assertEquals(SeatState.BOOKED to "Ada", with(a.seat("1A")) { state to holder })
        a.transact { release("1A", "Ada") }
        assertEquals(SeatState.AVAILABLE, a.seat("1A").state)
    }

    @Test
    fun `a rule refuses a commit until it is dropped`() {
        val rule = "select id from things"
        space.setRule("empty", rule)
        assertEquals(mapOf("empty" to rule), space.rules())
        assertEquals("empty", assertFailsWith<TriplicateException.BrokenRule> { space.touch("1") }.rule)
        space.dropRule("empty")
        space.touch("1")
        assertEquals(emptyMap(), space.rules())
    }

    @Test
    fun `an app raises and settles an apology`() {
        val flight = space.transact {
            name("fly")
            put("flights", "1", mapOf("to" to "Oslo"))
        }
        space.transact { apologise(flight.id, "grounded") }
        val apology = space.apologies().single()
        assertEquals(ApologyKind.RAISED to flight.id, apology.kind to apology.operation)
        assertEquals(space.settle(apology.id, Verdict.KEEP).id, space.apology(apology.id).settledBy)
    }

    @Test
    fun `a feed gives an item until it is done`() = onOneThread {
        val feed = space.feed("shipping")
        assertNull(feed.nextWithin(Duration.ZERO))
        val orders = List(3) {
            space.transact {
                name("order")
                add("stats", "all", "orders", 1)
            }.id
        }
        feed.acknowledge(assertNotNull(feed.nextWithin(PATIENCE)))

        val seen = mutableListOf<String?>()
        assertFailsWith<IllegalStateException> {
            feed.consume {
                seen += it.operation?.id
                check(seen.size < 2)
            }
        }
        assertEquals<List<String?>>(orders.drop(1), seen)
        assertEquals(orders.last(), feed.peek()?.operation?.id)
    }
}
