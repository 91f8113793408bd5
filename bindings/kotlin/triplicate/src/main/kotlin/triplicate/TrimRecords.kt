package triplicate

/** How long named operations stay in a space's log. */
public sealed interface Retention {
    /** Trims drop the names and args of operations that are older than [days]. */
    public data class Days(val days: Long) : Retention

    /** Trims keep them. */
    public data object Forever : Retention
}

internal fun triplicate.ffi.Retention.lift(): Retention = when (this) {
    is triplicate.ffi.Retention.Days -> Retention.Days(days)
    is triplicate.ffi.Retention.Forever -> Retention.Forever
}

internal fun Retention.lower(): triplicate.ffi.Retention = when (this) {
    is Retention.Days -> triplicate.ffi.Retention.Days(days)
    is Retention.Forever -> triplicate.ffi.Retention.Forever
}

/** What a trim did. */
public data class Trimmed(
    /** How many operations the snapshot covers that no earlier one did. */
    val operations: Long = 0,
    /** The size of the batches and earlier snapshots that it replaces. */
    val historyBytes: Long = 0,
    /** The snapshot's own size. */
    val snapshotBytes: Long = 0,
)

internal fun triplicate.ffi.Trimmed.lift(): Trimmed = Trimmed(operations, historyBytes, snapshotBytes)

/** An erasure that has yet to reach every copy of the history. */
public data class Erasure(
    /** The record's collection. */
    val collection: String,
    /** The record's id. */
    val id: String,
    /** No admin has trimmed since the record was erased, or since a late edit of it came. */
    val awaitsTrim: Boolean = false,
    /** The relay still has history with the record in it. */
    val awaitsRelay: Boolean = false,
    /** The members that still do, as far as the relay has heard. */
    val devices: List<String> = emptyList(),
    /** This device edited the record while another was erasing it, and that edit is lost. */
    val lateEdit: Boolean = false,
)

internal fun triplicate.ffi.Erasure.lift(): Erasure =
    Erasure(collection, id, awaitsTrim, awaitsRelay, devices, lateEdit)
