import kotlinx.coroutines.CoroutineScope
import kotlinx.coroutines.Job
import kotlinx.coroutines.cancelAndJoin
import kotlinx.coroutines.delay
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.launch
import org.junit.jupiter.api.Test
import triplicate.Draft
import triplicate.Role
import triplicate.Space
import triplicate.Splice
import triplicate.TextBinding
import triplicate.TriplicateException
import kotlin.random.Random
import kotlin.test.assertEquals
import kotlin.test.assertFalse
import kotlin.test.assertIs
import kotlin.test.assertNull

class TextBindingTest : Lab() {
    private val Space.body get() = text("notes", "1", "body")

    private suspend fun TextBinding.showing(text: String): Draft = draft.first { it.isLoaded && it.text == text }

    private fun bound(place: Space, start: String?, test: suspend CoroutineScope.(TextBinding, Job) -> Unit) =
        onOneThread {
            if (start != null) place.body.edit(listOf(Splice(0, 0, start)))
            val binding = place.body.binding()
            val running = launch { binding.run() }
            test(binding, running)
            running.cancel()
        }

    @Test
    fun `an edit before the text is read does not wipe it`() = bound(space, "kept") { binding, _ ->
        assertFalse(binding.draft.value.isLoaded)
        binding.edit(binding.draft.value, "x")
        binding.showing("kept")
    }

    @Test
    fun `others' edits move the selection`() = bound(space, "one two three") { binding, _ ->
        binding.edit(binding.showing("one two three"), "one two three", 4, 10)
        space.body.edit(listOf(Splice(0, 0, "👋 "), Splice(11, 5, "")))
        val draft = binding.showing("👋 one two ")
        assertEquals(7 to 11, draft.selectionStart to draft.selectionEnd)
    }

    @Test
    fun `typing in a view that is a frame behind keeps what others wrote`() = bound(space, "world") { binding, _ ->
        val stale = binding.showing("world")
        space.body.edit(listOf(Splice(0, 0, "Hello, ")))
        binding.showing("Hello, world")
        binding.edit(stale, "world!")
        assertEquals(13, binding.showing("Hello, world!").selectionEnd)
        assertEquals("Hello, world!", space.body.read().content)
    }

    @Test
    fun `others' edits wait while an input method composes`() = bound(space, "a ") { binding, _ ->
        binding.edit(binding.showing("a "), "a ni", composition = 2..3)
        space.body.edit(listOf(Splice(0, 0, ">")))
        space.body.watch().first { it.content == ">a ni" }
        binding.edit(binding.showing("a ni"), "a nih", composition = 2..4)
        space.body.watch().first { it.content == ">a nih" }
        assertEquals("a nih", binding.draft.value.text)
        binding.edit(binding.draft.value, "a 你")
        binding.showing(">a 你")
    }

    @Test
    fun `leaving the screen commits the last keystroke`() = bound(space, "a") { binding, running ->
        binding.edit(binding.showing("a"), "ab")
        running.cancelAndJoin()
        assertEquals("ab", space.body.read().content)
    }

    @Test
    fun `closing the store ends it`() = bound(space, "a") { binding, running ->
        binding.showing("a")
        space.store.close()
        running.join()
    }

    @Test
    fun `it goes on after a text's past is forgotten, or the field is overwritten`() = bound(space, "a") { binding, _ ->
        binding.showing("a")
        space.forgetText("notes", "1", "body")
        space.body.edit(listOf(Splice(1, 0, "b")))
        binding.edit(binding.showing("ab"), "abc")
        space.body.watch().first { it.content == "abc" }
        space.put("notes", "1", mapOf("body" to "new"))
        assertNull(binding.showing("new").error)
    }

    @Test
    fun `a refused edit is taken back, with its reason and what was typed`() = onOneThread {
        val author = hosted().apply { body.edit(listOf(Splice(0, 0, "fixed"))) }
        val reader = open().join(author.invite(Role.READER))
        exchange(author, reader)
        bound(reader, null) { binding, _ ->
            binding.edit(binding.showing("fixed"), "fixed!")
            val draft = binding.showing("fixed")
            assertIs<TriplicateException.NotAllowed>(draft.error)
            assertEquals("fixed!", draft.refused)
        }
    }

    @Test
    fun `two views that type at once lose no letter`() = bound(space, "") { left, _ ->
        val right = space.body.binding()
        val running = launch { right.run() }
        val random = Random(1)
        val views = mutableListOf(left.showing(""), right.showing(""))
        val letters = List(200) { '一' + it }
        for (letter in letters) {
            val side = random.nextInt(2)
            val binding = if (side == 0) left else right
            if (random.nextBoolean()) views[side] = binding.draft.value
            val at = random.nextInt(views[side].text.length + 1)
            binding.edit(views[side], StringBuilder(views[side].text).insert(at, letter).toString(), at + 1)
            views[side] = binding.draft.value
            delay(random.nextLong(4))
        }
        val stored = space.body.watch().first { it.content.toSet().size == letters.size }.content
        assertEquals(letters, stored.toList().sorted())
        listOf(left, right).forEach { it.showing(stored) }
        running.cancel()
    }
}
