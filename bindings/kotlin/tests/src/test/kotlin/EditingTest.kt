import kotlinx.serialization.json.JsonObject
import org.junit.jupiter.api.Test
import triplicate.TriplicateException
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertNull

/** Nested values, lists and undo. */
class EditingTest : Lab() {
    @Test
    fun `an edit follows an item that another device moved`() = onOneThread {
        val (a, b) = pair()
        a.transact {
            put("lists", "1", json("""{"items": [{"n": 1}, {"n": 2}]}"""))
            makeList("lists", "1", "items")
            listInsert("lists", "1", "items", mapOf("n" to 3))
            listInsert("lists", "1", "items", mapOf("n" to 0), at = 0)
        }
        exchange(a, b)
        a.transact {
            listMove("lists", "1", "items", from = 0, to = 3)
            listRemove("lists", "1", "items", at = 0)
        }
        b.transact { set("lists", "1", listOf("items", 0, "n"), 9) }
        exchange(a, b)
        assertEquals(json("""{"items": [{"n": 2}, {"n": 3}, {"n": 9}]}"""), b.get<JsonObject>("lists", "1"))
    }

    @Test
    fun `a conflict inside a field has a path that can be set`() = onOneThread {
        fun living(street: String) = mapOf("address" to mapOf("street" to street))
        val (a, b) = pair()
        a.put("people", "1", living("A"))
        exchange(a, b)
        a.transact { set("people", "1", listOf("address", "street"), "B") }
        b.transact { updateFrom("people", "1", living("A"), living("C")) }
        exchange(a, b)
        val path = a.conflicts().single().path!!
        assertEquals("""["address","street"]""", "$path")
        a.transact { set("people", "1", path, "D") }
        assertEquals(living("D"), a.get<Map<String, Map<String, String>>>("people", "1"))
    }

    @Test
    fun `a bad path or position changes nothing`() {
        space.put("lists", "1", mapOf("items" to listOf("a")))
        space.transact {
            for (at in listOf(-1, 1)) {
                assertFailsWith<TriplicateException.OutOfRange> { listRemove("lists", "1", "items", at) }
            }
            assertFailsWith<TriplicateException.InvalidInput> { set("lists", "1", listOf(0), 1) }
            update("lists", "1", mapOf("seen" to true))
        }
        assertEquals(json("""{"items": ["a"], "seen": true}"""), space.get<JsonObject>("lists", "1"))
    }

    @Test
    fun `undo keeps another's edit and says so`() = onOneThread {
        val (a, b) = pair()
        a.put("todos", "1", mapOf("title" to "Milk", "done" to false))
        val edit = a.put("todos", "1", mapOf("title" to "Oat milk", "done" to true))
        exchange(a, b)
        b.put("todos", "1", mapOf("title" to "Soya milk"))
        exchange(a, b)
        val (collection, id, field) = a.transact { undo(edit.id) }.left.single()
        assertEquals(listOf("todos", "1", "title"), listOf(collection, id, field))
        exchange(a, b)
        assertEquals(json("""{"title": "Soya milk", "done": false}"""), b.get<JsonObject>("todos", "1"))
    }

    @Test
    fun `undo and redo as buttons`() {
        assertNull(space.undo() ?: space.redo())
        space.touch("1")
        assertEquals(true to false, space.canUndo() to space.canRedo())
        assertEquals(emptyList(), space.undo()?.left)
        assertEquals(emptyList<String>() to true, space.ids() to space.canRedo())
        space.redo()
        assertEquals(listOf("1"), space.ids())

        for (id in 1..2) space.put("things", "$id", mapOf("a" to 2))
        assertNull(space.undoRecord("things", "2") ?: space.redoRecord("things", "1"))
        assertEquals(emptyList(), space.undoRecord("things", "1")?.left)
        assertEquals(json("""{"a": 1}"""), space.get<JsonObject>("things", "1"))
        space.redoRecord("things", "1")
        assertEquals(json("""{"a": 2}"""), space.get<JsonObject>("things", "1"))
    }
}
