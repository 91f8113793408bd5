import kotlinx.coroutines.flow.first
import kotlinx.serialization.Serializable
import org.junit.jupiter.api.Test
import org.junit.jupiter.params.ParameterizedTest
import org.junit.jupiter.params.provider.ValueSource
import triplicate.Retention
import triplicate.TriplicateException
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertFalse
import kotlin.test.assertNull
import kotlin.test.assertTrue

class TrimTest : Lab() {
    @Serializable
    data class Person(val name: String)

    @Test
    fun `a device that was offline merges after a trim`() = onOneThread {
        val (a, b) = pair()
        b.touch("late")
        repeat(100) { a.put("people", "1", Person("$it")) }
        val trimmed = a.trim(now = true, timeout = PATIENCE)
        assertEquals(100, trimmed.operations)
        assertTrue(trimmed.snapshotBytes < trimmed.historyBytes)
        assertEquals(emptyList(), a.log())
        exchange(b, a)
        assertEquals(listOf("late") to Person("99"), a.ids() to b.get<Person>("people", "1"))
        assertFailsWith<TriplicateException.NotAllowed> { b.trim(force = true) }
    }

    @Test
    fun `an erasure is listed until the relay and every device have dropped the record`() = onOneThread {
        val (a, b) = pair()
        val people = a.records<Person>("people")
        for (id in 1..3) people.put("$id", Person("Ada"))
        exchange(a, b)
        people.erase("1")
        a.erase("people", "2")
        a.transact { erase("people", "3") }
        assertEquals(emptyList(), a.deleted("people"))
        assertEquals(listOf("1", "2", "3"), a.erasures().filter { it.awaitsTrim }.map { it.id })
        a.trim(timeout = PATIENCE)
        val erasure = a.erasures().first()
        assertEquals(erasure, a.watchErasures().first().first())
        assertEquals("people" to listOf(b.store.device), erasure.collection to erasure.devices)
        assertEquals(listOf(false, true, false), listOf(erasure.awaitsTrim, erasure.awaitsRelay, erasure.lateEdit))
        a.trim(now = true, timeout = PATIENCE)
        exchange(b, a)
        assertEquals(emptyList(), a.erasures())
        assertNull(b.get<Person>("people", "1"))
    }

    @ParameterizedTest
    @ValueSource(booleans = [false, true])
    fun `an edit that had not seen a text forgotten is a conflict`(isInTransaction: Boolean) = onOneThread {
        val (a, b) = pair()
        a.transact { setText("notes", "1", "body", "Dear") }
        exchange(a, b)
        b.transact { setText("notes", "1", "body", "Dear Ada") }
        if (isInTransaction) a.transact { forgetText("notes", "1", "body") } else a.forgetText("notes", "1", "body")
        exchange(b, a)
        assertEquals(listOf("body"), b.conflicts().map { it.field })
    }

    @Test
    fun `a retention reaches the others`() = onOneThread {
        val (a, b) = pair()
        for (days in listOf(-1, Long.MAX_VALUE)) {
            assertFailsWith<TriplicateException.InvalidInput> { a.retain(Retention.Days(days)) }
        }
        assertNull(a.retention())
        for (retention in listOf(Retention.Days(30), Retention.Forever)) {
            a.retain(retention)
            exchange(a, b)
            assertEquals(retention, b.retention())
        }
        assertFailsWith<TriplicateException.NotAllowed> { b.retain(Retention.Days(1)) }
    }

    @Test
    fun `a feed has missed what a trim dropped until that is cleared`() = onOneThread {
        val feed = space.feed("shipping")
        space.touch("1")
        assertFalse(feed.hasMissed())
        space.trim()
        assertTrue(feed.hasMissed())
        feed.clearMissed()
        assertFalse(feed.hasMissed())
    }
}
