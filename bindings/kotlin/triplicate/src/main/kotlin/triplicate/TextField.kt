package triplicate

import kotlinx.coroutines.flow.Flow
import triplicate.ffi.TextEditorInterface
import triplicate.ffi.TextFieldInterface
import triplicate.ffi.TextWatch

/** One text field of one record. Positions are in UTF-16 units, as a `String`'s indices are. */
public class TextField internal constructor(handle: TextFieldInterface) {
    private val native = guarded(TextFieldInterface::class.java, handle)

    /** Reads the text without loading its history. */
    public fun read(): Text = call { native.read().lift() }

    /** Follows the text. */
    public fun watch(): Flow<Text> = watching(native::watch, TextWatch::cancel) { it.changed().lift() }

    /** Splices the text as it was at [base], or as it is now. Returns the version that the editor now shows. */
    public fun edit(splices: List<Splice>, base: String? = null): String = call { native.edit(base, splices.lower()) }

    /** Like [edit], with the smallest splices that turn the text at [base] into [content]. */
    public fun replace(base: String, content: String): String = call { native.replace(base, content) }

    /** Reads the text as it was at a version. */
    public fun contentAt(version: String): String = call { native.contentAt(version) }

    /** Lists the splices that bring an editor from a version to the present. */
    public fun changesSince(version: String): TextChanges = call { native.changesSince(version).lift() }

    /** Makes a cursor, which stays put as others edit, for a position in the text at [version]. */
    public fun cursor(version: String, position: Int): String = call { native.cursor(version, position.toLong()) }

    /** Finds a cursor in the text at [version]. */
    public fun position(version: String, cursor: String): Int = call { native.position(version, cursor).toInt() }

    /** Starts an editor on the text as it is now. */
    public fun editor(): TextEditor = call { TextEditor(native.editor()) }

    /** Makes what connects this text to one view on the main thread. This reads nothing yet. */
    public fun binding(): TextBinding = TextBinding(this)
}

/** A text as one editor shows it. Its edits are made against that, and others' arrive only on [refresh]. */
public class TextEditor internal constructor(handle: TextEditorInterface) {
    private val native = guarded(TextEditorInterface::class.java, handle)

    /** What the editor shows. */
    public val content: String get() = call { native.content() }

    /** The version of what it shows. */
    public val version: String get() = call { native.version() }

    /** Commits one splice of what the editor shows. */
    public fun splice(at: Int, delete: Int, text: String): Unit =
        call { native.splice(at.toLong(), delete.toLong(), text) }

    /** Commits the smallest edit that turns what the editor shows into [content]. */
    public fun replace(content: String): Unit = call { native.replace(content) }

    /** Takes in others' edits, and returns them for the view to apply. */
    public fun refresh(): List<Splice> = call { native.refresh().map { it.lift() } }

    /** Makes a cursor for a position in what the editor shows. */
    public fun cursor(position: Int): String = call { native.cursor(position.toLong()) }

    /** Finds a cursor in what the editor shows. */
    public fun position(cursor: String): Int = call { native.position(cursor).toInt() }
}
