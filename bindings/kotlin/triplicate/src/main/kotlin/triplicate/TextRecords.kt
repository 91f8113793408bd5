package triplicate

/** A text at one moment. */
public data class Text(
    /** The whole text. */
    val content: String,
    /** Names this moment, as the base of an edit. */
    val version: String,
)

internal fun triplicate.ffi.Text.lift(): Text = Text(content, version)

/** What has happened to a text since some version. */
public data class TextChanges(
    /** The edits to make, in order. */
    val splices: List<Splice> = emptyList(),
    /** The version that they lead to. */
    val version: String,
)

internal fun triplicate.ffi.TextChanges.lift(): TextChanges = TextChanges(splices.map { it.lift() }, version)

/** One edit of a text. Positions are in UTF-16 units. */
public data class Splice(
    /** Where it starts, counted after any earlier splices of the same list. */
    val at: Int,
    /** How much it removes. */
    val delete: Int,
    /** What it puts there. */
    val text: String,
)

internal fun triplicate.ffi.Splice.lift(): Splice = Splice(at.toInt(), delete.toInt(), text)

internal fun List<Splice>.lower(): List<triplicate.ffi.Splice> =
    map { triplicate.ffi.Splice(it.at.toLong(), it.delete.toLong(), it.text) }
