package triplicate

import kotlinx.serialization.json.JsonObject
import triplicate.ffi.Rows
import triplicate.ffi.TextUnit
import triplicate.ffi.TransactionInterface
import kotlin.reflect.KType
import kotlin.reflect.typeOf
import kotlin.time.Duration

/**
 * The effects of one operation, which commit together or not at all. Reads see the effects made so far.
 *
 * Once its block has returned, every call throws [TriplicateException.NotAllowed].
 */
public class Transaction internal constructor(handle: TransactionInterface, codec: Codec) : Queryable(codec) {
    private val native = guarded(TransactionInterface::class.java, handle)

    /**
     * Gives the id that the operation will have, unless it turns out to be a duplicate.
     *
     * As a property, it would hide an `id` of the class that the block is written in.
     */
    public fun id(): String = call { native.id() }

    /** Reads a record as a `@Serializable` class or a `JsonObject`. Null if it does not exist or is deleted. */
    public inline fun <reified T : Any> get(collection: String, id: String): T? = getAs(typeOf<T>(), collection, id)

    /** Says what the user meant, such as `"add-to-cart"`. Named operations are the audit trail. */
    public fun name(name: String): Unit = call { native.name(name) }

    /** Attaches details for the log and for apologies. */
    public inline fun <reified T> args(args: T): Unit = argsJson(encode(args, typeOf<T>()))

    /** Gives the work its business identity, so that it counts once. It comes before any effect. */
    public fun uniquifier(uniquifier: String): Unit = call { native.uniquifier(uniquifier) }

    /** Like [uniquifier], for work that depends on what it reads. A retry is told by its name and args alone. */
    public fun once(uniquifier: String): Unit = call { native.once(uniquifier) }

    /** Derives the uniquifier from [content], for work that has no number of its own. */
    public inline fun <reified T> uniquifierFrom(content: T): Unit = uniquifierFromJson(encode(content, typeOf<T>()))

    /** Adds all that an operation given as data says. Text positions in it are in code points. */
    public fun apply(operation: JsonObject): Unit = call { native.apply(operation.toString()) }

    /** Writes the fields of a `@Serializable` class or a map, leaving the record's other fields alone. */
    public inline fun <reified T : Any> put(collection: String, id: String, fields: T): Unit =
        putJson(collection, id, encode(fields, typeOf<T>()))

    /** Like [put], but throws [TriplicateException.NotFound] if the record is missing or deleted. */
    public inline fun <reified T : Any> update(collection: String, id: String, fields: T): Unit =
        updateJson(collection, id, encode(fields, typeOf<T>()))

    /** Writes what differs between two copies of a record, of which [before] was read in this transaction. */
    public inline fun <reified T : Any> updateFrom(collection: String, id: String, before: T, after: T): Unit =
        updateFromJson(collection, id, encode(before, typeOf<T>()), encode(after, typeOf<T>()))

    /** Writes one nested value. [path] is the field's name, then keys and list positions. */
    public inline fun <reified T> set(collection: String, id: String, path: List<Any>, value: T): Unit =
        setJson(collection, id, path, encode(value, typeOf<T>()))

    /** Makes a field a list, with the items of the plain array that it holds. */
    public fun makeList(collection: String, id: String, field: String): Unit =
        call { native.makeList(collection, id, field) }

    /** Inserts an item into a list, so that it stands at [at], or else at the end. */
    public inline fun <reified T> listInsert(collection: String, id: String, field: String, value: T, at: Int? = null) {
        listInsertJson(collection, id, field, at, encode(value, typeOf<T>()))
    }

    /** Moves the item at [from] so that it stands at [to]. */
    public fun listMove(collection: String, id: String, field: String, from: Int, to: Int): Unit =
        call { native.listMove(collection, id, field, from.toLong(), to.toLong()) }

    /** Removes the item at [at], whatever others did to it meanwhile. */
    public fun listRemove(collection: String, id: String, field: String, at: Int): Unit =
        call { native.listRemove(collection, id, field, at.toLong()) }

    /** Reverses one of this device's recent operations. What has changed since stays, and is in [Receipt.left]. */
    public fun undo(operation: String): Unit = call { native.undo(operation) }

    /** Removes a field, of whatever kind. */
    public fun unset(collection: String, id: String, field: String): Unit = call { native.unset(collection, id, field) }

    /** Adds to a counter. */
    public fun add(collection: String, id: String, field: String, by: Long): Unit =
        call { native.add(collection, id, field, by) }

    /** Inserts into a set. */
    public inline fun <reified T> insert(collection: String, id: String, field: String, value: T): Unit =
        insertJson(collection, id, field, encode(value, typeOf<T>()))

    /** Removes from a set the insertions of [value] that this device has seen. */
    public inline fun <reified T> remove(collection: String, id: String, field: String, value: T): Unit =
        removeJson(collection, id, field, encode(value, typeOf<T>()))

    /** Makes a text equal [text] by the smallest edit, so that others' concurrent edits survive. */
    public fun setText(collection: String, id: String, field: String, text: String): Unit =
        call { native.setText(collection, id, field, text) }

    /** Removes [delete] UTF-16 units of a text at [at], and puts [text] there. */
    public fun splice(collection: String, id: String, field: String, at: Int, delete: Int, text: String) {
        editText(collection, id, field, listOf(Splice(at, delete, text)))
    }

    /** Splices a text as it was at [base], or as it is now. Returns the version that the editor now shows. */
    public fun editText(
        collection: String,
        id: String,
        field: String,
        splices: List<Splice>,
        base: String? = null,
    ): String = call { native.editText(collection, id, field, base, splices.lower(), TextUnit.UTF16) }

    /** Deletes a record. Others' concurrent edits are kept, and show as conflicts. */
    public fun delete(collection: String, id: String): Unit = call { native.delete(collection, id) }

    /** Brings a deleted record back whole. */
    public fun restore(collection: String, id: String): Unit = call { native.restore(collection, id) }

    /** Deletes a record for good: it cannot be restored or undone, and the next trim drops it from the history. */
    public fun erase(collection: String, id: String): Unit = call { native.erase(collection, id) }

    /** Starts a text anew from what it shows, so that the next trim drops its deleted characters. */
    public fun forgetText(collection: String, id: String, field: String): Unit =
        call { native.forgetText(collection, id, field) }

    /** Ends a conflict in favour of one side. */
    public fun resolve(conflict: String, side: Side): Unit = call { native.resolve(conflict, side.namesake()) }

    /** Declares a pool, or replaces all its settings. A new pool is empty. */
    public fun pool(pool: String, floor: Long = 0, guessUpTo: Long? = null): Unit =
        call { native.pool(pool, floor, guessUpTo) }

    /** Changes a pool's floor, and keeps its limit on guesses. */
    public fun setFloor(pool: String, floor: Long): Unit = call { native.setFloor(pool, floor) }

    /** Changes the largest take that may be a guess, and keeps the pool's floor. Null is no limit. */
    public fun setGuessUpTo(pool: String, guessUpTo: Long?): Unit = call { native.setGuessUpTo(pool, guessUpTo) }

    /** Adds units to a pool. */
    public fun give(pool: String, amount: Long): Unit = call { native.give(pool, amount) }

    /** Takes units: from this device's share if that covers them, else as a guess. The receipt says which. */
    public fun take(pool: String, amount: Long): Unit = call { native.take(pool, amount) }

    /** Records that units are gone, whatever was promised. */
    public fun writeOff(pool: String, amount: Long): Unit = call { native.writeOff(pool, amount) }

    /** Sets units aside for a device: from the unallotted rest when confirming, else from this device's share. */
    public fun allot(pool: String, device: String, amount: Long): Unit = call { native.allot(pool, device, amount) }

    /** Returns part of this device's share to the unallotted rest. */
    public fun returnShare(pool: String, amount: Long): Unit = call { native.returnShare(pool, amount) }

    /** Takes back part of a lost device's share. Only an admin can, by confirming. */
    public fun reclaim(pool: String, device: String, amount: Long): Unit = call { native.reclaim(pool, device, amount) }

    /** Closes a period with a statement. It must be confirmed. */
    public fun close(pool: String, period: String): Unit = call { native.closePeriod(pool, period) }

    /** Holds a seat for a time, by the relay's clock. It must be confirmed. */
    public fun hold(seat: String, holder: String, duration: Duration): Unit =
        call { native.hold(seat, holder, duration.inSeconds) }

    /** Books a seat that is available, or held by [holder]. It must be confirmed. */
    public fun book(seat: String, holder: String): Unit = call { native.book(seat, holder) }

    /** Gives up the holder's hold or booking. It works offline. */
    public fun release(seat: String, holder: String): Unit = call { native.release(seat, holder) }

    /**
     * Writes the next number of a sequence to a field. The receipt has it too, and a retry gets the same.
     *
     * It comes from the block in this device's hand, and with none left this throws
     * [TriplicateException.NeedsConfirmation]. When confirming, it is the one after the highest that any device has.
     */
    public fun number(collection: String, id: String, field: String, sequence: String): Unit =
        call { native.number(collection, id, field, sequence) }

    /** Has a sequence go on after [through]. Each device that hears of it gives up the lower numbers in its hand. */
    public fun skipNumbers(sequence: String, through: Long): Unit = call { native.skipNumbers(sequence, through) }

    /** Raises an apology to a logged operation, for a reason outside the system. */
    public fun apologise(operation: String, reason: String): Unit = call { native.apologise(operation, reason) }

    /** Settles an apology. It comes before any other effect; later ones are part of the settlement. */
    public fun settle(apology: String, verdict: Verdict): Unit = call { native.settle(apology, verdict.namesake()) }

    /** After [settle] with [Verdict.KEEP]: voids part of what the apology's operation took, gave or wrote off. */
    public fun voidPart(pool: String, amount: Long): Unit = call { native.voidPart(pool, amount) }

    @PublishedApi
    internal fun encode(value: Any?, type: KType): String = codec.encode(value, type)

    @PublishedApi
    internal fun <T> getAs(type: KType, collection: String, id: String): T? =
        call { native.get(collection, id) }?.let { codec.decode<T>(it, type) }

    @PublishedApi
    internal fun argsJson(json: String): Unit = call { native.args(json) }

    @PublishedApi
    internal fun uniquifierFromJson(json: String): Unit = call { native.uniquifierFrom(json) }

    @PublishedApi
    internal fun putJson(collection: String, id: String, json: String): Unit = call { native.put(collection, id, json) }

    @PublishedApi
    internal fun updateJson(collection: String, id: String, json: String): Unit =
        call { native.update(collection, id, json) }

    @PublishedApi
    internal fun updateFromJson(collection: String, id: String, before: String, after: String): Unit =
        call { native.updateFrom(collection, id, before, after) }

    @PublishedApi
    internal fun setJson(collection: String, id: String, path: List<Any>, json: String): Unit =
        call { native.set(collection, id, codec.encodeUntyped(path), json) }

    @PublishedApi
    internal fun listInsertJson(collection: String, id: String, field: String, at: Int?, json: String): Unit =
        call { native.listInsert(collection, id, field, at?.toLong(), json) }

    @PublishedApi
    internal fun insertJson(collection: String, id: String, field: String, json: String): Unit =
        call { native.insert(collection, id, field, json) }

    @PublishedApi
    internal fun removeJson(collection: String, id: String, field: String, json: String): Unit =
        call { native.remove(collection, id, field, json) }

    override fun rows(sql: String, params: String): Rows = native.query(sql, params)
}
