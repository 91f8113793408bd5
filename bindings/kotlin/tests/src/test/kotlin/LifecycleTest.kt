import kotlinx.coroutines.flow.produceIn
import kotlinx.coroutines.flow.toList
import org.junit.jupiter.api.Test
import org.junit.jupiter.api.condition.EnabledOnOs
import org.junit.jupiter.api.condition.OS
import triplicate.Store
import triplicate.TriplicateException
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertTrue

class LifecycleTest : Lab() {
    @Test
    fun `a store keeps its data and its wrapping key`() = onOneThread {
        val key = ByteArray(32, Int::toByte)
        assertFailsWith<TriplicateException.NotFound> { open("a.db") { create = false } }
        assertFailsWith<TriplicateException.InvalidInput> { open("a.db") { wrappingKey = ByteArray(5) } }
        val store = open("a.db") { wrappingKey = key }
        store.createSpace().touch("1")
        store.rebuild()
        store.check()
        store.backUp(file("copy.db"))
        store.close()
        assertFailsWith<TriplicateException.WrongKey> { open("a.db") }
        val copy = open("copy.db") { wrappingKey = key }
        assertEquals(store.device to listOf("1"), copy.device to copy.spaces().single().ids())
    }

    @Test
    fun `a store is encrypted, and its key changed`() = onOneThread {
        val (key, newKey) = ByteArray(32) { 1 } to ByteArray(32) { 2 }
        fun isLegible() = "Okonkwo" in file("a.db").readText(Charsets.ISO_8859_1)
        open("a.db").use { it.createSpace().touch("Okonkwo") }
        assertTrue(isLegible())
        open("a.db") { encryptionKey = key }.use {
            assertFailsWith<TriplicateException.Busy> { Store.rekey(file("a.db"), newKey) { encryptionKey = key } }
        }
        assertTrue(!isLegible())
        Store.rekey(file("a.db"), newKey) { encryptionKey = key }
        assertFailsWith<TriplicateException.WrongKey> { open("a.db") { encryptionKey = key } }
        assertEquals(listOf("Okonkwo"), open("a.db") { encryptionKey = newKey }.spaces().single().ids())
    }

    @Test
    fun `an export makes the state again, and overwrites nothing`() = onOneThread {
        space.touch("1")
        space.export(file("export.jsonl"))
        assertFailsWith<TriplicateException.Io> { space.export(file("export.jsonl")) }
        Store.inMemory { packInBackground = false }.use { store ->
            val copy = store.createSpace()
            copy.commitEach(file("export.jsonl").readLines().map(::json))
            assertEquals(listOf("1"), copy.ids())
        }
    }

    @Test
    fun `salvage keeps unsent work`() = onOneThread {
        val old = open("old.db").use { it.createSpace().apply { touch("1") } }
        val report = Store.salvage(file("old.db"), file("new.db"))
        assertEquals(Triple(old.store.device, listOf(old.id), 1L), Triple(report.device, report.spaces, report.unsent))
        assertEquals(listOf("1"), open("new.db").space(old.id).ids())
    }

    @Test
    fun `restoring a backup keeps what it replaces`() = onOneThread {
        val old = open("app.db").createSpace()
        old.store.backUp(file("backup.db"))
        old.touch("1")
        old.store.close()
        val replaced = Store.restore(file("backup.db"), file("app.db"))
        assertEquals(emptyList(), open("app.db").space(old.id).ids())
        assertEquals(listOf("1"), open(checkNotNull(replaced).name).space(old.id).ids())
    }

    @Test
    fun `another kind of file is left alone`() {
        file("notes.txt").writeText("precious".repeat(100))
        assertFailsWith<TriplicateException.NotAStore> { open("notes.txt") }
        assertEquals("precious".repeat(100), file("notes.txt").readText())
    }

    @Test
    @EnabledOnOs(OS.LINUX)
    fun `suspending releases the file, and a flow outlasts it`() = onOneThread {
        val space = open("a.db").createSpace()
        val ids = space.watch<String>("select id from things").produceIn(this)
        assertEquals(emptyList(), ids.receive())
        assertTrue(ThisProcess.hasOpen(file("a.db")))
        space.store.suspend()
        until { !ThisProcess.hasOpen(file("a.db")) }
        space.touch("1")
        space.store.resume()
        assertEquals(listOf("1"), ids.receive())
        ids.cancel()
    }

    @Test
    fun `every handle refuses calls after close`() = onOneThread {
        val store = space.store
        val text = space.text("notes", "1", "body")
        val editor = text.editor()
        val feed = space.feed("a")
        store.close()
        val calls = listOf<suspend () -> Unit>(
            { store.createSpace() },
            { store.sync() },
            { store.resume() },
            { store.check() },
            { store.queryCancellable<Int>("select 1") },
            { space.ids() },
            { space.touch("1") },
            { space.confirm { book("1A", "Ada") } },
            { space.status() },
            { text.read() },
            { editor.splice(0, 0, "a") },
            { feed.peek() },
        )
        for (call in calls) assertFailsWith<TriplicateException.Closed> { call() }
        store.pause()
        store.networkChanged()
        store.close()
        assertEquals(emptyList(), space.watchStatus().toList() + space.watch<Int>("select 1").toList())
    }
}
