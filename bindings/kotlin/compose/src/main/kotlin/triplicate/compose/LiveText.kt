package triplicate.compose

import androidx.compose.runtime.Composable
import androidx.compose.runtime.LaunchedEffect
import androidx.compose.runtime.mutableStateOf
import androidx.compose.runtime.remember
import androidx.compose.ui.text.TextRange
import androidx.compose.ui.text.input.TextFieldValue
import kotlinx.coroutines.launch
import triplicate.Space
import triplicate.TriplicateException

/** A shared text, as one composition shows it: `TextField(text.value, text.onValueChange, enabled = text.isLoaded)`. */
public class LiveText(
    /** The text, with the selection. */
    public val value: TextFieldValue,
    /** Takes an edit of [value], and commits it in the background. */
    public val onValueChange: (TextFieldValue) -> Unit = {},
    /** False until the text has been read. Edits are ignored until then. */
    public val isLoaded: Boolean = true,
    /** Why the latest edit was taken back, or why the text is no longer followed. */
    public val error: TriplicateException? = null,
    /** The text as it had been typed, if an edit was taken back. */
    public val refused: String? = null,
)

/** Connects a text field to a record's [field], through a [triplicate.TextBinding], while it is in the composition. */
@Composable
public fun rememberLiveText(space: Space, collection: String, id: String, field: String): LiveText {
    val binding = remember(space, collection, id, field) { space.text(collection, id, field).binding() }
    val latest = remember(binding) { mutableStateOf(binding.draft.value) }
    LaunchedEffect(binding) {
        // What the flow gives may be older than a keystroke that came while it was on its way.
        launch { binding.draft.collect { latest.value = binding.draft.value } }
        binding.run()
    }

    val shown = latest.value
    val selection = TextRange(shown.selectionStart, shown.selectionEnd)
    return LiveText(
        TextFieldValue(shown.text, selection, shown.composition?.let { TextRange(it.first, it.last + 1) }),
        { typed ->
            val composition = typed.composition?.let { it.min..<it.max }
            binding.edit(shown, typed.text, typed.selection.start, typed.selection.end, composition)
            // A field must have its own edit back by the next frame, or its caret jumps.
            latest.value = binding.draft.value
        },
        shown.isLoaded,
        shown.error,
        shown.refused,
    )
}
