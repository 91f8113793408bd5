import kotlinx.coroutines.cancelAndJoin
import kotlinx.coroutines.flow.toList
import kotlinx.coroutines.launch
import org.junit.jupiter.api.Test
import triplicate.Changes
import triplicate.Mirror
import triplicate.TriplicateException
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith

class ChangeTest : Lab() {
    private fun Changes.spelt(): List<String> = changes.map { "${it.collection} ${it.id} ${it.data}" }

    @Test
    fun `changes come in pages and resume from a cursor`() = onOneThread {
        space.touch("1")
        space.touch("2")
        val first = space.changes(limit = 1)
        assertEquals(listOf("""things 1 {"a":1}""") to true, first.spelt() to first.hasMore)
        val rest = space.changes(first.changes.single().cursor)
        assertEquals(listOf("""things 2 {"a":1}""") to false, rest.spelt() to rest.hasMore)
        space.delete("things", "1")
        assertEquals(listOf("things 1 null"), space.nextChanges(rest.cursor).spelt())
        assertFailsWith<TriplicateException.CursorTooOld> { open().createSpace().changes(rest.cursor) }
        assertFailsWith<TriplicateException.InvalidInput> { space.changes("nonsense") }
    }

    @Test
    fun `following gives what another device does, until it is cancelled or the store closes`() = onOneThread {
        val (a, b) = pair()
        val pages = mutableListOf<Changes>()
        val following = launch { b.followChanges().toList(pages) }
        val cancelled = launch { b.followChanges().toList() }
        for (count in 1..2) {
            a.touch("$count")
            exchange(a, b)
            until { pages.size == count }
        }
        cancelled.cancelAndJoin()
        b.store.close()
        following.join()
        assertEquals(listOf("1", "2"), pages.map { it.changes.single().id })
    }

    @Test
    fun `a mirror copies only what changed`() = onOneThread {
        space.touch("1")
        space.touch("2")
        val first = Mirror.open(file("reports.db"))
        assertEquals(2, first.use { it.catchUp(space) }.written)
        assertFailsWith<TriplicateException.Closed> { first.catchUp(space) }
        space.delete("things", "1")
        val later = Mirror.open(file("reports.db")).use { it.catchUp(space) }
        assertEquals(listOf<Any>(0L, 1L, false), listOf(later.written, later.deleted, later.startedOver))
        assertEquals(emptyList(), space.changes(later.cursor).changes)
    }
}
