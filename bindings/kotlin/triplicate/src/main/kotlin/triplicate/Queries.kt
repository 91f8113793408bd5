package triplicate

import kotlinx.coroutines.flow.Flow
import triplicate.ffi.Cancellation
import triplicate.ffi.Rows
import triplicate.ffi.RowsWatch
import kotlin.reflect.KType
import kotlin.reflect.typeOf

/** What answers read-only SQL: a store, a space or a transaction. */
public sealed class Queryable(internal val codec: Codec) {
    /**
     * Runs a query on this thread, with [params] for each `?`.
     *
     * A row fills a `@Serializable` class or a `JsonObject` by column name, a `JsonArray` in order, or another type
     * from its only column. A lone `data` column fills a class with the record's fields.
     */
    public inline fun <reified T> query(sql: String, vararg params: Any?): List<T> = queryAs(typeOf<T>(), sql, params)

    /** Runs a query on this thread, with [params] for each `:name`. */
    public inline fun <reified T> query(sql: String, params: Map<String, Any?>): List<T> =
        queryAs(typeOf<T>(), sql, params)

    @PublishedApi
    internal fun <T> queryAs(type: KType, sql: String, params: Any): List<T> =
        call { codec.decode(rows(sql, codec.encodeUntyped(params)), type) }

    internal abstract fun rows(sql: String, params: String): Rows
}

/** What can also run a query in the background, and follow it: a store or a space. */
public sealed class Watchable(codec: Codec) : Queryable(codec) {
    /** Like [query], on another thread. Cancelling the coroutine stops the query. */
    public suspend inline fun <reified T> queryCancellable(sql: String, vararg params: Any?): List<T> =
        queryCancellableAs(typeOf<T>(), sql, params)

    /** Like [query], on another thread. Cancelling the coroutine stops the query. */
    public suspend inline fun <reified T> queryCancellable(sql: String, params: Map<String, Any?>): List<T> =
        queryCancellableAs(typeOf<T>(), sql, params)

    /** Gives the rows now, then each time they differ, until the store closes. A slow collector gets the latest. */
    public inline fun <reified T> watch(sql: String, vararg params: Any?): Flow<List<T>> =
        watchAs(typeOf<T>(), sql, params)

    /** Gives the rows now, then each time they differ, until the store closes. A slow collector gets the latest. */
    public inline fun <reified T> watch(sql: String, params: Map<String, Any?>): Flow<List<T>> =
        watchAs(typeOf<T>(), sql, params)

    /** Like [watch], for a long list that loads as it is scrolled. The SQL needs an `order by`, and has no `limit`. */
    public inline fun <reified T> watchPages(sql: String, vararg params: Any?, pageSize: Int = 50): Flow<Page<T>> =
        watchPagesAs(typeOf<T>(), sql, params, pageSize)

    /** Like [watch], for a long list that loads as it is scrolled. The SQL needs an `order by`, and has no `limit`. */
    public inline fun <reified T> watchPages(
        sql: String,
        params: Map<String, Any?>,
        pageSize: Int = 50,
    ): Flow<Page<T>> = watchPagesAs(typeOf<T>(), sql, params, pageSize)

    /** Finds the records that have words starting with each word of [text], best first. Declare search first. */
    public abstract suspend fun search(collection: String, text: String, limit: Int = 50): List<SearchHit>

    @PublishedApi
    internal suspend fun <T> queryCancellableAs(type: KType, sql: String, params: Any): List<T> =
        waitFor { decode(rows(sql, codec.encodeUntyped(params), it), type) }

    @PublishedApi
    internal fun <T> watchAs(type: KType, sql: String, params: Any): Flow<List<T>> {
        val json = codec.encodeUntyped(params)
        return watching({ openWatch(sql, json) }, RowsWatch::cancel) { decode<T>(it.changed(), type) }
    }

    @PublishedApi
    internal fun <T> watchPagesAs(type: KType, sql: String, params: Any, pageSize: Int): Flow<Page<T>> =
        Pager<T, T>(sql, pageSize, { watchAs(type, it, params) }, { Readable(it) }).pages

    private suspend fun <T> decode(rows: Rows, type: KType): List<T> = offload { codec.decode(rows, type) }

    internal abstract suspend fun rows(sql: String, params: String, cancellation: Cancellation): Rows

    internal abstract fun openWatch(sql: String, params: String): RowsWatch
}
