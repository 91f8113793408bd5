package triplicate

import kotlinx.coroutines.NonCancellable
import kotlinx.coroutines.channels.Channel
import kotlinx.coroutines.channels.consumeEach
import kotlinx.coroutines.coroutineScope
import kotlinx.coroutines.flow.MutableStateFlow
import kotlinx.coroutines.flow.StateFlow
import kotlinx.coroutines.flow.asStateFlow
import kotlinx.coroutines.flow.update
import kotlinx.coroutines.launch
import kotlinx.coroutines.withContext

/** What a view of a shared text should show. Positions are a `String`'s indices. */
public class Draft internal constructor(
    /** The whole text, with what has been typed and not yet committed. */
    public val text: String,
    /** Where the selection starts. */
    public val selectionStart: Int,
    /** Where it ends, which is where the caret is. */
    public val selectionEnd: Int,
    /** What an input method is composing, if anything. */
    public val composition: IntRange?,
    /** Why the latest edit was taken back, or why the text is no longer followed. The next edit clears it. */
    public val error: TriplicateException?,
    internal val base: DraftBase?,
    /** The text as it had been typed, if an edit was taken back. The next edit clears it. */
    public val refused: String? = null,
) {
    /** False until the text has been read. Edits are ignored until then. */
    public val isLoaded: Boolean get() = base != null
}

/** The last committed text of a run of drafts. Taking in others' edits starts a new run, and leaves this one usable. */
internal class DraftBase(var committed: Text)

/**
 * Connects a shared text to one view that reports its whole string, and never makes that view wait for the disk.
 *
 * Keep [run] going while the view exists, show [draft], and report each change to [edit]. Others' edits move the
 * selection along, and are held back while an input method is composing.
 */
public class TextBinding internal constructor(private val field: TextField) {
    private val state = MutableStateFlow(Draft("", 0, 0, null, null, null))

    /** What the view should show. */
    public val draft: StateFlow<Draft> = state.asStateFlow()

    /**
     * Takes what the view has now, and returns at once.
     *
     * [shown] is the draft that the view was last given. It may be a frame behind [draft], and then a comparison with
     * the newer one would delete what others have just typed.
     */
    public fun edit(
        shown: Draft,
        text: String,
        selectionStart: Int = text.length,
        selectionEnd: Int = selectionStart,
        composition: IntRange? = null,
    ) {
        if (!shown.isLoaded) return
        val unedited = shown.takeIf { text == it.text }
        state.value =
            Draft(text, selectionStart, selectionEnd, composition, unedited?.error, shown.base, unedited?.refused)
    }

    /**
     * Commits edits and takes in others', until the store closes. If it is cancelled, it first commits what is left.
     *
     * It reports failures in [Draft.error]. A refused edit, such as a reader's, is taken back.
     */
    public suspend fun run() {
        try {
            follow()
        } catch (error: TriplicateException) {
            report(error)
        } finally {
            withContext(NonCancellable) { offload(::flush) }
        }
    }

    private suspend fun follow() = coroutineScope {
        val changed = Channel<Unit>(Channel.CONFLATED)
        val edits = launch { state.collect { changed.trySend(Unit) } }
        launch {
            field.watch().collect { changed.trySend(Unit) }
            edits.cancel()
            changed.close()
        }
        changed.consumeEach { offload(::exchange) }
    }

    /** If the view changes meanwhile, the result is dropped, and that change brings another turn. */
    @Synchronized
    private fun exchange() {
        val draft = state.value
        val next = try {
            commit(draft)
            if (draft.composition == null) merged(draft) else draft
        } catch (error: TriplicateException) {
            // With nothing typed, nothing is lost: the draft's version is gone, as when a text's past is forgotten.
            reloaded(draft, error.takeIf { draft.text != draft.base?.committed?.content })
        }
        state.compareAndSet(draft, next)
    }

    @Synchronized
    private fun flush() = try {
        commit(state.value)
    } catch (error: TriplicateException) {
        report(error)
    }

    private fun commit(draft: Draft) {
        val base = draft.base ?: return
        if (draft.text == base.committed.content) return
        base.committed = Text(draft.text, field.replace(base.committed.version, draft.text))
    }

    private fun merged(draft: Draft): Draft {
        val base = draft.base ?: return reloaded(draft, null)
        val (splices, version) = field.changesSince(base.committed.version)
        if (splices.isEmpty()) return draft.also { base.committed = Text(draft.text, version) }

        val text = buildString {
            append(draft.text)
            for ((at, delete, inserted) in splices) replace(at, at + delete, inserted)
        }
        val (start, end) = listOf(draft.selectionStart, draft.selectionEnd).map { splices.fold(it, ::moved) }
        return Draft(text, start, end, null, draft.error, DraftBase(Text(text, version)), draft.refused)
    }

    private fun reloaded(draft: Draft, error: TriplicateException?): Draft {
        val stored = field.read()
        // Each new draft brings another turn, so a failure that lasts must not make one.
        if (stored == draft.base?.committed && stored.content == draft.text) return draft
        val caret = draft.selectionEnd.coerceIn(0, stored.content.length)
        val whole = if (stored.content.getOrNull(caret)?.isLowSurrogate() == true) caret - 1 else caret
        return Draft(stored.content, whole, whole, null, error, DraftBase(stored), draft.text.takeIf { error != null })
    }

    private fun report(error: TriplicateException) =
        state.update { Draft(it.text, it.selectionStart, it.selectionEnd, it.composition, error, it.base, it.refused) }
}

private fun moved(position: Int, splice: Splice): Int =
    if (position <= splice.at) position else maxOf(position - splice.delete, splice.at) + splice.text.length
