package triplicate

import kotlinx.coroutines.ExperimentalCoroutinesApi
import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.MutableStateFlow
import kotlinx.coroutines.flow.conflate
import kotlinx.coroutines.flow.filterNotNull
import kotlinx.coroutines.flow.firstOrNull
import kotlinx.coroutines.flow.takeWhile
import kotlinx.coroutines.flow.transformLatest
import kotlinx.coroutines.flow.update

/** The start of a long list, as far as it has been scrolled. One query read it all, so no row is missed or repeated. */
public class Page<out T> internal constructor(
    /** From the first row on. */
    public val items: List<T>,
    /** Whether there are rows after these. */
    public val hasMore: Boolean,
    /** The records among those rows that do not fit the type. */
    public val skipped: List<Unreadable>,
    private val onReached: (Int) -> Unit,
) {
    /** Makes a page that never grows, as for a preview. */
    public constructor(
        items: List<T> = emptyList(),
        hasMore: Boolean = false,
        skipped: List<Unreadable> = emptyList(),
    ) : this(items, hasMore, skipped, {})

    /** Says that the item at [index] is on the screen. If that is near the end, the flow gives a longer page. */
    public fun reached(index: Int): Unit = onReached(index)

    override fun toString(): String = "Page(items=$items, hasMore=$hasMore, skipped=$skipped)"
}

/** Follows a query under a `limit` that grows. It keeps its length from one collection of the flow to the next. */
internal class Pager<Row, T>(
    sql: String,
    private val pageSize: Int,
    private val watch: (sql: String) -> Flow<List<Row>>,
    private val read: (List<Row>) -> Readable<T>,
) {
    private val select = sql.trimEnd { it == ';' || it.isWhitespace() }
    private val wanted = MutableStateFlow(pageSize.toLong())

    init {
        if (pageSize < 1) throw TriplicateException.InvalidInput("a page's size is at least 1, and $pageSize is not")
    }

    /** Inside, null stands for the store's closing, which `wanted` knows nothing of. */
    @OptIn(ExperimentalCoroutinesApi::class)
    val pages: Flow<Page<T>> = wanted.transformLatest<Long, Page<T>?> { count ->
        follow(count) { emit(it) }
        emit(null)
    }.takeWhile { it != null }.filterNotNull().conflate()

    /** Skipped records do not count: a page of nothing else would have no item by which to reach the next. */
    private suspend fun follow(count: Long, give: suspend (Page<T>) -> Unit) {
        var limit = count
        while (true) {
            // The new line ends any comment, and the extra row tells whether there are more.
            watch("$select\nlimit ${limit + 1}").firstOrNull { rows ->
                val hasMore = rows.size > limit
                val (items, skipped) = offload { read(if (hasMore) rows.dropLast(1) else rows) }
                val isShort = hasMore && items.size < count
                if (isShort) limit = count + 2L * skipped.size else give(Page(items, hasMore, skipped, ::reach))
                isShort
            } ?: return
        }
    }

    private fun reach(index: Int) {
        val halfAPageAhead = index.toLong() + (pageSize + 1L) / 2
        wanted.update { maxOf(it, (halfAPageAhead / pageSize + 1) * pageSize) }
    }
}
