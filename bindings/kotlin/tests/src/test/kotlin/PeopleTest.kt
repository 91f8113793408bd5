import kotlinx.coroutines.cancelAndJoin
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.flow.onEach
import kotlinx.coroutines.flow.take
import kotlinx.coroutines.flow.toList
import kotlinx.coroutines.launch
import org.junit.jupiter.api.BeforeEach
import org.junit.jupiter.api.Test
import org.junit.jupiter.params.ParameterizedTest
import org.junit.jupiter.params.provider.ValueSource
import triplicate.Person
import triplicate.RefusalReason
import triplicate.Role
import triplicate.Store
import triplicate.TriplicateException
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertFalse
import kotlin.test.assertNull
import kotlin.test.assertTrue
import kotlin.time.Duration
import kotlin.time.Duration.Companion.days
import kotlin.time.Duration.Companion.hours

class PeopleTest : Lab() {
    private lateinit var phone: Store
    private lateinit var phrase: String

    private val Store.me: Person get() = checkNotNull(person())

    private suspend fun sync(vararg stores: Store) = repeat(2) { stores.forEach { it.sync(PATIENCE) } }

    private suspend fun pairWith(old: Store): Store = open().also { new ->
        new.joinPerson(old.me.pair())
        sync(old, new)
    }

    @BeforeEach
    fun makePersonWithOneSpace() = onOneThread {
        phone = open()
        phrase = phone.createPerson(relay.link)
        phone.createSpace(relay.link).touch("1")
        sync(phone)
    }

    @Test
    fun `a paired device sees spaces arrive`() = onOneThread {
        val laptop = open()
        assertNull(laptop.person())
        val person = laptop.joinPerson(phone.me.pairExpiring(1.hours))
        assertEquals(2, setOf(person, laptop.me, phone.me).size)
        assertEquals("Person(${phone.me.id})", "$person")
        val arrivals = laptop.watch<String>("select space from triplicate_spaces").onEach { ids ->
            if (ids.isEmpty()) listOf(phone, laptop).forEach { it.resume() }
            if (ids.size == 1) phone.createSpace(relay.link)
        }
        val seen = arrivals.take(3).toList()
        assertEquals(listOf(0, 1, 2), seen.map { it.size })
        assertEquals(phone.spaces().map { it.id }.toSet(), seen.last().toSet())

        val first = laptop.space(seen[1].single())
        until { first.ids() == listOf("1") }
        assertEquals(person.id to person.id, person.status().person to first.status().person)
        val devices = person.devices().associate { it.device to it.pairedBy }
        assertEquals(mapOf(phone.device to null, laptop.device to phone.device), devices)
        assertEquals(devices, person.watchDevices().first().associate { it.device to it.pairedBy })
        assertEquals(person.id, person.watchStatus().first().person)
    }

    @Test
    fun `a code expires`() = onOneThread {
        val late = open().joinPerson(phone.me.pairExpiring(Duration.ZERO))
        phone.me.sync(PATIENCE)
        val refusal = assertFailsWith<TriplicateException.Refused> { late.sync(PATIENCE) }
        assertEquals(RefusalReason.INVITE_SPENT, refusal.reason)
    }

    @ParameterizedTest
    @ValueSource(booleans = [false, true])
    fun `the phrase brings the spaces back`(lockOutOthers: Boolean) = onOneThread {
        val new = open()
        val person = new.recoverPerson(" ${phrase.uppercase()}\n", relay.link, lockOutOthers, PATIENCE)
        sync(new)
        assertEquals(phone.me.id to listOf("1"), person.id to new.spaces().single().ids())
        assertEquals(lockOutOthers, person.devices().single { !it.isMe }.isLockedOut)
    }

    @Test
    fun `a lost device is locked out with what it paired`() = onOneThread {
        val lost = pairWith(phone)
        val (tablet, thiefs) = List(2) { pairWith(lost) }
        val guest = open().join(lost.spaces().single().invite(Role.READER)).store
        sync(lost, guest)

        val lockedOut = phone.me.lockOut(phrase, lost.device, keep = listOf(tablet.device), PATIENCE)
        assertEquals(setOf(lost.device, thiefs.device), lockedOut.toSet())
        val suspects = phone.spaces().single().members().associate { it.device to it.invitedByLockedOut }
        assertEquals(mapOf(phone.device to null, tablet.device to null, guest.device to lost.device), suspects)
        val refusal = assertFailsWith<TriplicateException.Refused> { lost.spaces().single().sync(PATIENCE) }
        assertEquals(RefusalReason.REMOVED, refusal.reason)
    }

    @Test
    fun `members are listed and managed by person`() = onOneThread {
        val laptop = pairWith(phone)
        val ada = phone.me.id
        val shop = hosted()
        shop.switchToPeople()
        phone.join(shop.invite(Role.WRITER))
        sync(shop.store, phone, laptop)
        shop.setName(ada, "Ada")
        shop.setRole(ada, Role.READER)
        sync(shop.store)
        assertEquals(mapOf(null to true, ada to false), shop.people().associate { it.person to it.isMe })
        val listed = shop.people().single { !it.isMe }
        assertEquals("Ada" to Role.READER, listed.name to listed.role)
        assertEquals(setOf(phone.device, laptop.device), listed.devices.map { it.device }.toSet())

        shop.remove(ada)
        sync(shop.store)
        assertEquals(listOf(ada, ada), shop.formerMembers().map { it.person })
    }

    @Test
    fun `history names the person, and devices are heard from`() = onOneThread {
        val laptop = pairWith(phone)
        for (store in listOf(phone, laptop)) store.spaces().single().put("things", "1", mapOf("a" to store.device))
        sync(phone, laptop)
        val shared = phone.spaces().single()
        assertEquals(setOf(phone.me.id), shared.log().map { it.person }.toSet())
        assertEquals(phone.me.id, shared.conflicts().single().person)
        assertEquals(phone.me.id, shared.lastEdit("things", "1")?.person)
        val heard = shared.members().mapNotNull { it.lastHeard } + phone.me.devices().mapNotNull { it.lastHeard }
        assertEquals(4, heard.count { System.currentTimeMillis() - it in 0..2.days.inWholeMilliseconds })
        assertEquals(emptyList(), shared.status().shortfalls)
    }

    @Test
    fun `a mistyped word is named, and the others are not`() = onOneThread {
        val new = open()
        val words = phrase.split(" ").toMutableList().apply { set(4, "aple") }
        val mistyped = words.joinToString(" ")
        val error = assertFailsWith<TriplicateException.InvalidInput> { new.recoverPerson(mistyped, relay.link) }
        assertTrue("word 5, `aple`" in "$error")
        assertFalse(words.take(3).joinToString(" ") in error.stackTraceToString())
        assertNull(new.person())
    }

    @Test
    fun `a cancelled recovery can be tried again, on the relay moved to`() = onOneThread {
        Relay(file("other")).use { other ->
            val new = open()
            phone.me.setRelay(other.link)
            sync(phone)

            other.freeze()
            val recovery = launch { new.recoverPerson(phrase, other.link, timeout = Duration.INFINITE) }
            until { new.person() != null }
            recovery.cancelAndJoin()
            other.thaw()
            assertEquals(other.address, new.recoverPerson(phrase, other.link, timeout = PATIENCE).status().relay)
        }
    }
}
