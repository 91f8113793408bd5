import kotlinx.coroutines.cancelAndJoin
import kotlinx.coroutines.launch
import kotlinx.serialization.Serializable
import kotlinx.serialization.json.Json
import kotlinx.serialization.json.JsonObject
import kotlinx.serialization.json.JsonPrimitive
import kotlinx.serialization.json.encodeToJsonElement
import kotlinx.serialization.json.jsonObject
import kotlinx.serialization.json.jsonPrimitive
import org.junit.jupiter.api.Test
import triplicate.Attachment
import triplicate.AttachmentPolicy
import triplicate.AttachmentReader
import triplicate.FetchAhead
import triplicate.Space
import triplicate.TriplicateException
import triplicate.attachmentOrNull
import java.io.IOException
import java.io.InputStream
import java.io.InterruptedIOException
import java.util.concurrent.CompletableFuture
import kotlin.concurrent.thread
import kotlin.random.Random
import kotlin.test.assertContentEquals
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertFalse
import kotlin.test.assertIs
import kotlin.test.assertNull
import kotlin.test.assertTrue
import kotlin.time.Duration

private const val CHUNK = 256 shl 10

class AttachmentTest : Lab() {
    @Serializable
    data class Delivery(val photo: Attachment, val pages: List<Attachment> = emptyList(), val note: String = "")

    private val content = Random(1).nextBytes(5 * CHUNK + 17)
    private val tiny = byteArrayOf(1)

    private suspend fun share(content: ByteArray, a: Space, b: Space): Attachment {
        a.put("deliveries", "1", Delivery(a.attach(content)))
        exchange(a, b)
        return checkNotNull(b.get<Delivery>("deliveries", "1")).photo
    }

    private fun Space.stateOf(attachment: Attachment): String =
        query<String>("select state from triplicate_attachments where id = ?", attachment.id).single()

    private fun Attachment.members() = Json.encodeToJsonElement(this).jsonObject.getValue("\$blob").jsonObject

    private fun Attachment.with(member: Pair<String, JsonPrimitive>) =
        JsonObject(mapOf("\$blob" to JsonObject(members() + member)))

    private fun hasFile(part: String) = folder.walk().any { part in it.relativeTo(folder).path }

    @Test
    fun `one is a field, an element or an argument on another device`() = onOneThread {
        val (a, b) = pair()
        val photo = a.attach(content)
        val empty = a.attach(ByteArray(0))
        a.transact {
            name("deliver")
            args(mapOf<String, Any>("proof" to empty))
            put("deliveries", "1", Delivery(photo, listOf(empty)))
        }
        assertEquals(2, a.status().pendingAttachments)
        assertTrue(a.status().pendingAttachmentBytes >= content.size)
        exchange(a, b)

        assertEquals(Delivery(photo, listOf(empty)), b.records<Delivery>("deliveries").get("1"))
        assertEquals(photo, b.get<JsonObject>("deliveries", "1")?.get("photo")?.attachmentOrNull)
        assertEquals(listOf(photo), b.query<Attachment?>("select data -> 'photo' from deliveries"))
        assertEquals(listOf(Delivery(photo)), b.query<Delivery>("select data -> 'photo' as photo from deliveries"))
        assertEquals(empty, b.log().last().args?.jsonObject?.get("proof")?.attachmentOrNull)
        assertContentEquals(content, b.readAttachment(photo, timeout = PATIENCE))
        assertContentEquals(ByteArray(0), b.readAttachment(empty, timeout = PATIENCE))
        assertEquals(content.size.toLong() to "af1349b9f5f9a1a6", photo.size to empty.hash.take(16))
    }

    @Test
    fun `its key is not printed`() = onOneThread {
        val photo = space.attach(tiny)
        assertTrue(photo.id in "${Delivery(photo)}")
        assertFalse(photo.members().getValue("key").jsonPrimitive.content in "${Delivery(photo)}")
    }

    @Test
    fun `updating another field does not write it again`() = onOneThread {
        val (a, b) = pair()
        share(tiny, a, b)
        val new = a.attach(tiny)
        a.records<Delivery>("deliveries").update("1") { it.copy(photo = new) }
        b.records<Delivery>("deliveries").update("1") { it.copy(note = "late") }
        exchange(a, b)
        assertEquals(Delivery(new, note = "late"), b.get<Delivery>("deliveries", "1"))
        assertEquals(emptyList(), b.conflicts())
    }

    @Test
    fun `a malformed one stays a plain value, and a later release's is kept whole`() = onOneThread {
        val photo = space.attach(tiny)
        val lie = photo.with("size" to JsonPrimitive(6))
        val later = photo.with("type" to JsonPrimitive("image/png"))
        space.put("deliveries", "1", mapOf("photo" to lie))
        space.put("deliveries", "2", mapOf("photo" to later))
        assertEquals(lie, space.get<JsonObject>("deliveries", "1")?.get("photo"))
        assertNull(lie.attachmentOrNull)
        val (records, skipped) = space.records<Delivery>("deliveries").query()
        assertEquals(listOf("1"), skipped.map { it.id })
        space.put("copies", "1", records.single())
        assertEquals(later, space.get<JsonObject>("copies", "1")?.get("photo"))
    }

    @Test
    fun `content comes from a file or a stream`() = onOneThread {
        val file = file("photo").apply { writeBytes(content) }
        assertContentEquals(content, space.readAttachment(space.attachFile(file)))
        assertContentEquals(content, space.readAttachment(file.inputStream().use { space.attach(it) }))
        assertFailsWith<TriplicateException.Io> { space.attachFile(file("absent")) }
        assertFailsWith<IOException> { space.attach(file.inputStream().apply { close() }) }
        assertFalse(hasFile("unfinished/"))
    }

    @Test
    fun `a range downloads only its part, and the rest can be fetched or saved`() = onOneThread {
        val (a, b) = pair()
        val photo = share(content, a, b)
        assertContentEquals(content.sliceArray(1..9), b.readAttachment(photo, 1L..9L, PATIENCE))
        until { b.stateOf(photo) == "partial" }
        b.fetchAttachment(photo, PATIENCE)
        until { b.stateOf(photo) == "local" }
        assertEquals(content.takeLast(3), b.readAttachment(photo, photo.size - 3..Long.MAX_VALUE).asList())
        assertFailsWith<TriplicateException.OutOfRange> { b.readAttachment(photo, -1L..1L) }
        b.saveAttachment(photo, file("saved"))
        assertContentEquals(content, file("saved").readBytes())
    }

    @Test
    fun `a stream seeks and skips`() = onOneThread {
        val (a, b) = pair()
        val stream = b.openAttachment(share(content, a, b), PATIENCE)
        stream.use {
            it.position = content.size - 1L
            assertEquals(listOf(content.last().toUByte().toInt(), -1), listOf(it.read(), it.read()))
            assertEquals(0, it.skip(5))
            it.position = 1
            assertEquals(CHUNK - 3L, it.skip(CHUNK - 3L))
            assertContentEquals(content.copyOfRange(CHUNK - 2, content.size), it.readBytes())
            assertFailsWith<TriplicateException.OutOfRange> { it.position = -1 }
        }
        assertFailsWith<IOException> { stream.read() }
    }

    @Test
    fun `one that no one has is missing`() = onOneThread {
        val photo = open().createSpace().attach(tiny)
        assertFailsWith<TriplicateException.MissingAttachment> { space.readAttachment(photo) }
        val failure = assertFailsWith<IOException> { space.openAttachment(photo).use { it.read() } }
        assertIs<TriplicateException.MissingAttachment>(failure.cause)
    }

    @Test
    fun `cancelling stops a download and a store`() = onOneThread {
        val photo = space.attach(tiny)
        val stranded = stranded()
        val endless = object : InputStream() {
            override fun read() = 0

            override fun read(target: ByteArray) = 1
        }
        val saving = launch { stranded.saveAttachment(photo, file("saved"), Duration.INFINITE) }
        val storing = launch { space.attach(endless) }
        until { hasFile("saved") && hasFile("unfinished/") }
        saving.cancelAndJoin()
        storing.cancelAndJoin()
        assertFalse(hasFile("saved") || hasFile("unfinished/"))
    }

    @Test
    fun `closing a stream or interrupting its reader ends a wait`() = onOneThread {
        val photo = space.attach(tiny)
        val stranded = stranded()
        suspend fun failureAfter(stop: (AttachmentReader, Thread) -> Unit): Throwable? =
            stranded.openAttachment(photo, Duration.INFINITE).use { stream ->
                val failure = CompletableFuture<Throwable?>()
                val reader = thread { failure.complete(runCatching { stream.read() }.exceptionOrNull()) }
                until { reader.state == Thread.State.TIMED_WAITING }
                stop(stream, reader)
                until { failure.isDone }
                failure.get()
            }
        assertIs<IOException>(failureAfter { stream, _ -> stream.close() })
        assertIs<InterruptedIOException>(failureAfter { _, reader -> reader.interrupt() })
    }

    @Test
    fun `the policy fetches ahead once the network is unmetered`() = onOneThread {
        val (a, b) = pair()
        assertEquals(AttachmentPolicy(), b.store.attachmentPolicy())
        val policy = AttachmentPolicy(CHUNK.toLong(), FetchAhead.UNMETERED, evictOwn = true)
        b.store.setAttachmentPolicy(policy)
        assertEquals(policy, b.store.attachmentPolicy())
        val photo = share(tiny, a, b)
        assertEquals("remote", b.stateOf(photo))
        b.store.setMetered(false)
        b.sync(PATIENCE)
        assertEquals("local", b.stateOf(photo))
    }
}
