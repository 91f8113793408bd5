import kotlinx.coroutines.flow.collect
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.flow.onEach
import kotlinx.serialization.Serializable
import org.junit.jupiter.api.Test
import triplicate.TriplicateException
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertFalse
import kotlin.test.assertTrue

class PageTest : Lab() {
    @Serializable
    data class Ranked(val rank: Int)

    private fun fill(ranks: IntRange) = space.transact { ranks.forEach { put("things", "r$it", Ranked(it)) } }

    @Test
    fun `a list grows near its end, and keeps its length for the next collection`() = onOneThread {
        fill(0..29)
        val sql = "select data ->> 'rank' as rank from things where rank >= :least order by rank -- a comment"
        val pages = space.watchPages<Int>(sql, mapOf("least" to 0), pageSize = 10)
        val first = pages.first()
        assertEquals((0..9).toList(), first.items)
        first.reached(4)
        assertEquals(10, pages.first().items.size)
        first.reached(5)
        assertEquals(20, pages.first().items.size)

        val whole = pages.onEach { it.reached(it.items.lastIndex) }.first { !it.hasMore }
        assertEquals((0..29).toList(), whole.items)
    }

    @Test
    fun `a page is live, and closing the store ends the flow`() = onOneThread {
        fill(1..3)
        val seen = mutableListOf<List<Int>>()
        space.records<Ranked>("things").watchPages("order by data ->> ?;", "rank", pageSize = 2).onEach { page ->
            assertTrue(page.hasMore)
            seen += page.items.map { it.rank }
            if (seen.size == 1) fill(0..0) else space.store.close()
        }.collect()
        assertEquals(listOf(listOf(1, 2), listOf(0, 1)), seen)
    }

    @Test
    fun `records that do not fit take no room`() = onOneThread {
        repeat(7) { space.touch("a$it") }
        fill(1..2)
        val page = space.records<Ranked>("things").watchPages("order by id", pageSize = 2).first()
        assertEquals(listOf(Ranked(1), Ranked(2)), page.items)
        assertEquals(7, page.skipped.size)
        assertFalse(page.hasMore)
    }

    @Test
    fun `an empty page size, or a limit of the query's own, is refused`() = onOneThread {
        assertFailsWith<TriplicateException.InvalidInput> { space.watchPages<Int>("select 1", pageSize = 0) }
        assertFailsWith<TriplicateException.Sql> { space.watchPages<Int>("select 1 limit 1").first() }
    }
}
