package triplicate

import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.map
import kotlinx.serialization.json.Json
import kotlinx.serialization.json.JsonArray
import kotlinx.serialization.json.JsonNull
import kotlinx.serialization.json.JsonObject
import kotlinx.serialization.json.JsonPrimitive
import kotlinx.serialization.json.jsonObject
import kotlinx.serialization.json.jsonPrimitive
import kotlin.reflect.KType
import kotlin.reflect.typeOf

/**
 * One collection of one space, read and written as [T].
 *
 * A record's id fills a property named `id`, and a missing field takes its default. The functions that end in `In` are
 * a part of a larger transaction in the same space.
 */
public class Records<T : Any> internal constructor(
    private val space: Space,
    private val collection: String,
    private val type: KType,
) {
    private val read = space.codec.decoder<T>(type)

    /** Reads a record. Null if it does not exist or is deleted. */
    public fun get(id: String): T? = space.get<JsonObject>(collection, id)?.let { decode(id, it) }

    /** Like [get], and sees the transaction's effects. */
    public fun getIn(transaction: Transaction, id: String): T? =
        transaction.get<JsonObject>(collection, id)?.let { decode(id, it) }

    /** Writes a whole record. To change one that exists, use [update]. */
    public fun put(id: String, record: T): Receipt = space.put(collection, id, stored(id, record))

    /** Like [put], in a transaction. */
    public fun putIn(transaction: Transaction, id: String, record: T): Unit =
        transaction.put(collection, id, stored(id, record))

    /**
     * Reads a record, and writes what differs in the copy that [change] returns, in one transaction.
     *
     * Throws [TriplicateException.NotFound] if the record is missing or deleted.
     */
    public fun update(id: String, change: (T) -> T): Receipt = space.transact { updateIn(this, id, change) }

    /** Like [update], in a transaction. */
    public fun updateIn(transaction: Transaction, id: String, change: (T) -> T) {
        val name = "$collection/$id"
        val record = getIn(transaction, id)
            ?: throw TriplicateException.NotFound("unknown record ${JsonPrimitive(name)}", "record", name)
        val before = encode(record)
        val after = encode(change(record))
        if (before[ID] != after[ID]) {
            throw TriplicateException.InvalidInput("an update cannot change the id of record ${JsonPrimitive(id)}")
        }
        transaction.updateFrom(collection, id, before, after)
    }

    /** Commits one [Transaction.delete]. */
    public fun delete(id: String): Receipt = space.delete(collection, id)

    /** Commits one [Transaction.erase]. */
    public fun erase(id: String): Receipt = space.erase(collection, id)

    /** Reads the records that [clauses] picks: the SQL after `from`, with [params] for each `?`. */
    public fun query(clauses: String = "", vararg params: Any?): Readable<T> =
        sort(space.queryAs(ROW, select(clauses), params))

    /** Reads the records that [clauses] picks: the SQL after `from`, with [params] for each `:name`. */
    public fun query(clauses: String, params: Map<String, Any?>): Readable<T> =
        sort(space.queryAs(ROW, select(clauses), params))

    /** Gives a [query]'s records now, then each time they differ, until the store closes. */
    public fun watch(clauses: String = "", vararg params: Any?): Flow<Readable<T>> = follow(clauses, params)

    /** Gives a [query]'s records now, then each time they differ, until the store closes. */
    public fun watch(clauses: String, params: Map<String, Any?>): Flow<Readable<T>> = follow(clauses, params)

    /** Like [watch], for a long list that loads as it is scrolled. [clauses] needs an `order by`, and no `limit`. */
    public fun watchPages(clauses: String, vararg params: Any?, pageSize: Int = 50): Flow<Page<T>> =
        page(clauses, params, pageSize)

    /** Like [watch], for a long list that loads as it is scrolled. [clauses] needs an `order by`, and no `limit`. */
    public fun watchPages(clauses: String, params: Map<String, Any?>, pageSize: Int = 50): Flow<Page<T>> =
        page(clauses, params, pageSize)

    override fun toString(): String = "Records($collection)"

    private fun follow(clauses: String, params: Any): Flow<Readable<T>> =
        space.watchAs<JsonArray>(ROW, select(clauses), params).map { offload { sort(it) } }

    private fun page(clauses: String, params: Any, pageSize: Int): Flow<Page<T>> =
        Pager(select(clauses), pageSize, { space.watchAs<JsonArray>(ROW, it, params) }, ::sort).pages

    private fun select(clauses: String): String {
        val name = "\"${collection.replace("\"", "\"\"")}\""
        return "select $name.id, $name.data from $name $clauses"
    }

    private fun encode(record: T): JsonObject = Json.parseToJsonElement(space.codec.encode(record, type)) as? JsonObject
        ?: throw TriplicateException.InvalidInput("a record must be a class or a map")

    private fun stored(id: String, record: T): JsonObject {
        val fields = encode(record)
        val isRedundant = fields[ID] in setOf(JsonPrimitive(id), JsonPrimitive(""), JsonNull)
        return if (isRedundant) JsonObject(fields - ID) else fields
    }

    /** A type whose `id` cannot hold the record's gets the fields as stored. An app's serializer may throw anything. */
    private fun decode(id: String, fields: JsonObject): T = try {
        read(JsonObject(fields + (ID to JsonPrimitive(id))).toString())
    } catch (error: RuntimeException) {
        val message = "record ${JsonPrimitive(id)} in ${JsonPrimitive(collection)}: ${error.message}"
        runCatching { read(fields.toString()) }.getOrNull()
            ?: throw TriplicateException.InvalidInput(message).initCause(error)
    }

    private fun sort(rows: List<JsonArray>): Readable<T> {
        val skipped = mutableListOf<Unreadable>()
        val records = rows.mapNotNull { (id, fields) ->
            try {
                decode(id.jsonPrimitive.content, fields.jsonObject)
            } catch (error: TriplicateException) {
                skipped += Unreadable(id.jsonPrimitive.content, error)
                null
            }
        }
        return Readable(records, skipped)
    }
}

private const val ID = "id"
private val ROW = typeOf<JsonArray>()
