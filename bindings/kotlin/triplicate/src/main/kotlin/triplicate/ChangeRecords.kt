package triplicate

import kotlinx.serialization.json.Json
import kotlinx.serialization.json.JsonObject
import kotlinx.serialization.json.jsonObject

/** A page of changes. */
public data class Changes(
    /** The one that changed longest ago comes first. */
    val changes: List<Change> = emptyList(),
    /** Where to go on from, once they are all dealt with. */
    val cursor: String,
    /** Whether the page was cut short. If not, the reader now has the space as it was at one commit. */
    val hasMore: Boolean = false,
)

internal fun triplicate.ffi.Changes.lift(): Changes = Changes(changes.map { it.lift() }, cursor, hasMore)

/** A record that has changed, as it is now. */
public data class Change(
    /** Its collection. */
    val collection: String,
    /** Its id. */
    val id: String,
    /** Its fields, or null if it is gone. */
    val data: JsonObject? = null,
    /** Where to go on from, once this and those before it are dealt with. */
    val cursor: String,
)

internal fun triplicate.ffi.Change.lift(): Change =
    Change(collection, id, data?.let { Json.parseToJsonElement(it).jsonObject }, cursor)

/** What one [Mirror.catchUp] did. */
public data class Mirrored(
    /** How many rows were added or changed. */
    val written: Long = 0,
    /** How many were deleted. */
    val deleted: Long = 0,
    /** Whether it went through every record. Other spaces may then need catching up too. */
    val startedOver: Boolean = false,
    /** Where the target now is. [Space.nextChanges] waits for anything later. */
    val cursor: String,
    /** For people: each table that could not have its collection's name. */
    val warnings: List<String> = emptyList(),
)

internal fun triplicate.ffi.Mirrored.lift(): Mirrored = Mirrored(written, deleted, startedOver, cursor, warnings)
