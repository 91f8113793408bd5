package triplicate

import kotlinx.serialization.json.Json
import kotlinx.serialization.json.JsonArray
import kotlinx.serialization.json.JsonElement
import kotlinx.serialization.json.JsonObject
import kotlinx.serialization.json.jsonArray
import kotlinx.serialization.json.jsonObject

/** Proof that an operation is on this device's disk. */
public data class Receipt(
    /** The operation's id. For a duplicate, that of the first with its uniquifier. */
    val id: String,
    /** The uniquifier had been used for the same work before. Nothing new was committed. */
    val duplicate: Boolean = false,
    /** Whether the relay confirmed it. */
    val confirmed: Boolean = false,
    /** What it took from pools, in order. */
    val takes: List<Take> = emptyList(),
    /** What an undo left alone. */
    val left: List<Left> = emptyList(),
    /** The numbers that it issued, in order. */
    val numbers: List<IssuedNumber> = emptyList(),
)

internal fun triplicate.ffi.Receipt.lift(): Receipt = Receipt(
    id,
    duplicate,
    confirmed,
    takes.map { it.lift() },
    left.map { Left(it.collection, it.id, it.field) },
    numbers.map { IssuedNumber(it.sequence, it.number) },
)

/** Something that an undo left alone, because it has been changed since. */
public data class Left(
    /** The record's collection. */
    val collection: String,
    /** The record's id. */
    val id: String,
    /** Null if it is the record as a whole that was not deleted or restored. */
    val field: String? = null,
)

/** An operation as the log remembers it. */
public data class LoggedOperation(
    /** The id that its receipt had. */
    val id: String,
    /** The device that committed it. */
    val device: String,
    /** What the user meant, if the transaction named it. */
    val name: String? = null,
    /** What the transaction gave to [Transaction.args]. */
    val args: JsonElement? = null,
    /** Its business identity. */
    val uniquifier: String? = null,
    /** Whether the relay confirmed it. */
    val confirmed: Boolean = false,
    /** Whether another operation with its uniquifier counts instead. */
    val duplicate: Boolean = false,
    /** Whose [device] is or was. Null for a plain device. */
    val person: String? = null,
)

internal fun triplicate.ffi.LoggedOperation.lift(): LoggedOperation =
    LoggedOperation(id, device, name, args?.let(Json::parseToJsonElement), uniquifier, confirmed, duplicate, person)

/** When and by whom a record was last edited. */
public data class LastEdit(
    /** By the clock of the device that edited it, in milliseconds since 1970. */
    val editedAt: Long,
    /** That device's id. */
    val editedBy: String,
    /** Whose that device is or was. Null for a plain device. */
    val person: String? = null,
)

internal fun triplicate.ffi.LastEdit.lift(): LastEdit = LastEdit(editedAt, editedBy, person)

/** A record that can be restored. */
public data class DeletedRecord(
    /** The collection that it was in. */
    val collection: String,
    /** The record's id. */
    val id: String,
    /** The fields that restoring would bring back. */
    val data: JsonObject,
    /** When it was deleted or last edited, in milliseconds since 1970. */
    val editedAt: Long,
    /** The device that did so. */
    val editedBy: String,
)

internal fun triplicate.ffi.DeletedRecord.lift(): DeletedRecord =
    DeletedRecord(collection, id, Json.parseToJsonElement(data).jsonObject, editedAt, editedBy)

/** A value that does not show, because of something that its author had not seen. */
public data class Conflict(
    /** The same on every device. */
    val id: String,
    /** The record's collection. */
    val collection: String,
    /** The record's id. */
    val record: String,
    /** The field in dispute. */
    val field: String,
    /** What met what. */
    val kind: ConflictKind,
    /** What shows, or null if the field is unset or the record deleted. */
    val shown: JsonElement? = null,
    /** What is hidden, or null if that is an unset. */
    val other: JsonElement? = null,
    /** The operation that wrote the hidden value, if that is a plain one. */
    val operation: String? = null,
    /** The device that committed that operation. */
    val device: String? = null,
    /** Where the two values are, as [Transaction.set] takes it. Null if they are the whole field. */
    val path: JsonArray? = null,
    /** Whose [device] is or was. Null for a plain device. */
    val person: String? = null,
)

internal fun triplicate.ffi.Conflict.lift(): Conflict = Conflict(
    id,
    collection,
    record,
    field,
    kind.namesake(),
    shown?.let(Json::parseToJsonElement),
    other?.let(Json::parseToJsonElement),
    operation,
    device,
    path?.let { Json.parseToJsonElement(it).jsonArray },
    person,
)

/** A record that matches a search. */
public data class SearchHit(
    /** The id of the record's space. */
    val space: String,
    /** The record's id. */
    val id: String,
    /** A few words around the match, as plain text. */
    val snippet: String,
)

internal fun triplicate.ffi.SearchHit.lift(): SearchHit = SearchHit(space, id, snippet)

/** What packing achieved. */
public data class Compaction(
    /** How many packs were made. */
    val packs: Long = 0,
    /** How many batches they stand for. */
    val replaced: Long = 0,
    /** How much the history shrank, here and on the relay. */
    val savedBytes: Long = 0,
)

internal fun triplicate.ffi.Compaction.lift(): Compaction = Compaction(packs, replaced, savedBytes)

/** What was rescued from a damaged store. */
public data class Salvage(
    /** The new store's device. */
    val device: String,
    /** If false then the device's secret was lost. Each space must be joined again with a new invite. */
    val sameDevice: Boolean = false,
    /** The ids of the spaces that were found. */
    val spaces: List<String> = emptyList(),
    /** The spaces that need their relay link again. */
    val lostRelay: List<String> = emptyList(),
    /** How many operations are queued for upload again. */
    val unsent: Long = 0,
    /** Whether others that were never uploaded may be gone. */
    val mayHaveLostUnsent: Boolean = false,
    /** The tables that could not be read in full. */
    val damaged: List<String> = emptyList(),
    /** What cut the copying short, such as a full disk. */
    val stoppedBy: String? = null,
)

internal fun triplicate.ffi.Salvage.lift(): Salvage =
    Salvage(device, sameDevice, spaces, lostRelay, unsent, mayHaveLostUnsent, damaged, stoppedBy)
