import kotlinx.coroutines.CompletableDeferred
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.flow.mapNotNull
import org.junit.jupiter.api.AfterEach
import org.junit.jupiter.api.Test
import triplicate.Connection
import triplicate.InviteStatus
import triplicate.LogLevel
import triplicate.RefusalReason
import triplicate.Role
import triplicate.Store
import triplicate.TriplicateException
import triplicate.forwardLogs
import java.util.concurrent.CopyOnWriteArrayList
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertTrue
import kotlin.time.Duration
import kotlin.time.Duration.Companion.hours

class SharingTest : Lab() {
    @AfterEach
    fun stopLogging() = forwardLogs(logger = null)

    @Test
    fun `background sync reaches a live query and shows in the status`() = onOneThread {
        val (a, b) = pair()
        val receipt = a.touch("1")
        assertEquals(Connection.PAUSED to 1L, with(a.status()) { connection to pending })
        assertEquals(listOf("1") to emptyList<String>(), a.unsent("things") to a.unsent("notes"))
        a.store.resume()
        b.store.resume()
        b.store.networkChanged()
        assertEquals(listOf("1"), b.store.watch<String>("select id from things").first { it.isNotEmpty() })
        a.uploaded(receipt.id, PATIENCE)
        val status = a.watchStatus().first { it.upToDate }
        assertEquals(Triple(Connection.CONNECTED, 0L, null), with(status) { Triple(connection, pending, problem) })
        assertEquals(Role.ADMIN to relay.address, status.role to status.relay)
        assertEquals(emptyList(), a.unsent("things"))
        a.store.pause()
        assertEquals(Connection.PAUSED, a.status().connection)
    }

    @Test
    fun `a member is named, demoted and removed`() = onOneThread {
        val (a, b) = pair()
        assertEquals(
            mapOf(a.store.device to true, b.store.device to false),
            a.members().associate {
                it.device to
                    it.isMe
            },
        )
        a.setName(b.store.device, "Till")
        a.setRole(b.store.device, Role.READER)
        assertEquals(Role.WRITER to Role.READER, a.members().single { !it.isMe }.run { role to pendingRole })
        exchange(a, b)
        assertEquals("Till" to Role.READER, b.watchMembers().first().single { it.isMe }.run { name to role })
        assertFailsWith<TriplicateException.NotAllowed> { b.touch("1") }

        a.remove(b.store.device)
        assertEquals(listOf(b.store.device), a.members().filter { it.isBeingRemoved }.map { it.device })
        a.store.sync(PATIENCE)
        assertEquals(listOf(b.store.device), a.formerMembers().map { it.device })
        b.store.resume()
        val refusal = b.watchStatus().mapNotNull { it.problem as? TriplicateException.Refused }.first()
        assertEquals(RefusalReason.REMOVED, refusal.reason)
        assertEquals(refusal, b.watchStatus().mapNotNull { it.problem as? TriplicateException.Refused }.first())
    }

    @Test
    fun `invites are used, revoked or expire`() = onOneThread {
        space.setRelay(relay.link)
        space.revokeInvite(space.invite(Role.READER))
        space.inviteExpiring(Role.ADMIN, Duration.ZERO)
        val lasting = space.inviteExpiring(Role.WRITER, 1.hours)
        space.sync(PATIENCE)
        val guest = open().join(lasting)
        guest.firstSync(PATIENCE)
        exchange(guest, space)
        val invites = space.invites().sortedBy { it.role }
        assertEquals(listOf(InviteStatus.REVOKED, InviteStatus.USED, InviteStatus.EXPIRED), invites.map { it.status })
        assertEquals(space.store.device to listOf(guest.store.device), with(invites[1]) { invitedBy to usedBy })
        assertEquals(listOf(guest), guest.store.spaces())
        assertEquals(guest, guest.store.space(space.id))

        val spare = space.invite(Role.READER)
        space.sync(PATIENCE)
        space.revokeInvite(spare)
        assertEquals(InviteStatus.OPEN, space.watchInvites().first().single { it.isBeingRevoked }.status)
    }

    @Test
    fun `a space is left, destroyed or forgotten`() = onOneThread {
        val (a, b) = pair()
        b.leave(PATIENCE)
        assertEquals(emptyList(), b.store.spaces())
        a.destroy()
        assertEquals(RefusalReason.DESTROYED, assertFailsWith<TriplicateException.Refused> { a.sync(PATIENCE) }.reason)

        space.touch("1")
        assertFailsWith<TriplicateException.NotAllowed> { space.forget() }
        space.forget(discardUnsent = true)
        assertEquals(emptyList(), space.store.spaces())
    }

    @Test
    fun `a token provider admits a space and may call the store`() = onOneThread {
        val link = relay.link("--no-token")
        val refusal = assertFailsWith<TriplicateException.Refused> { open().createSpace(link).sync(PATIENCE) }
        assertEquals(RefusalReason.NOT_ADMITTED, refusal.reason)

        val asked = CompletableDeferred<Pair<String, Int>>()
        lateinit var store: Store
        store = open {
            tokenProvider = { address ->
                asked.complete(address to store.spaces().size)
                relay.folder.resolve("token").readText().trim()
            }
        }
        store.createSpace(link).sync(PATIENCE)
        assertEquals(relay.address to 1, asked.await())
    }

    @Test
    fun `a token provider that throws is logged, and the link's token is used`() = onOneThread {
        val warnings = CopyOnWriteArrayList<String>()
        forwardLogs(LogLevel.WARN) { _, _, text -> warnings += text }
        for (mine in listOf(IllegalStateException("no login"), NotImplementedError("no code"))) {
            open { tokenProvider = { throw mine } }.createSpace(relay.link).sync(PATIENCE)
            until { warnings.any { "${mine.message}" in it } }
        }
        assertTrue(warnings.any { "the token provider failed" in it })
    }

    @Test
    fun `a token provider may close the store`() = onOneThread {
        lateinit var store: Store
        store = open { tokenProvider = { null.also { store.close() } } }
        assertFailsWith<TriplicateException.Closed> { store.createSpace(relay.link).sync(PATIENCE) }
    }

    @Test
    fun `a logger gets the lines of its level, and may call the store and throw`() = onOneThread {
        val unwelcome = open().createSpace(relay.link("--no-token"))
        suspend fun linesAt(level: LogLevel): List<String> {
            val lines = CopyOnWriteArrayList<String>()
            forwardLogs(level) { _, target, text ->
                lines += "$target ${space.store.spaces().size} $text"
                throw NotImplementedError("the log is broken")
            }
            repeat(2) { assertFailsWith<TriplicateException.Refused> { unwelcome.sync(PATIENCE) } }
            forwardLogs(logger = null)
            return lines
        }
        assertEquals(emptyList(), space.ids())
        assertEquals(emptyList(), linesAt(LogLevel.ERROR))
        val lines = linesAt(LogLevel.DEBUG)
        assertTrue(lines.count { it.startsWith("triplicate::sync") && unwelcome.id in it } >= 2, "$lines")
    }
}
