import kotlinx.coroutines.CoroutineStart
import kotlinx.coroutines.async
import kotlinx.coroutines.cancelAndJoin
import kotlinx.coroutines.channels.Channel
import kotlinx.coroutines.delay
import kotlinx.coroutines.flow.MutableStateFlow
import kotlinx.coroutines.flow.collect
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.flow.flowOf
import kotlinx.coroutines.joinAll
import kotlinx.coroutines.launch
import kotlinx.coroutines.runBlocking
import org.junit.jupiter.api.Test
import todo.TodoModel
import todo.describe
import triplicate.Connection
import triplicate.Member
import triplicate.Role
import triplicate.StoreLifecycle
import triplicate.StoreStatus
import triplicate.TriplicateException
import java.util.concurrent.CountDownLatch
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertFalse
import kotlin.test.assertNotNull
import kotlin.test.assertNull
import kotlin.test.assertTrue
import kotlin.time.Duration
import kotlin.time.Duration.Companion.milliseconds

/** What an app with a main thread and a life cycle uses. */
class AppTest : Lab() {
    @Test
    fun `blocks leave the main thread free, keep their order, and outlive a cancellation`() = onOneThread {
        val gate = CountDownLatch(1)
        val order = mutableListOf<Int>()
        val jobs = List(50) { number ->
            launch(start = CoroutineStart.UNDISPATCHED) {
                space.store.perform {
                    gate.await()
                    space.touch("$number")
                    order += number
                }
            }
        }
        jobs.forEach { it.cancel() }
        gate.countDown()
        jobs.joinAll()
        assertEquals(List(50) { it }, order)
        assertEquals(50, space.ids().size)
    }

    @Test
    fun `a block's error comes out, and a block inside another does not wait for itself`() = onOneThread {
        val store = space.store
        val error = IllegalStateException("mine")
        assertTrue(error === assertFailsWith<IllegalStateException> { store.perform { throw error } })
        assertEquals(7, store.perform { runBlocking { store.perform { 7 } } })
        assertFailsWith<TriplicateException.Reentrant> {
            space.transact { runBlocking { store.perform { space.touch("1") } } }
        }
    }

    @Test
    fun `the store's status covers its spaces as they come`() = onOneThread {
        val store = open()
        assertEquals(StoreStatus(Connection.NO_RELAY), store.status())
        val follower = launch(start = CoroutineStart.UNDISPATCHED) { store.watchStatus().collect() }
        repeat(2) { store.createSpace(relay.link).touch("1") }
        assertEquals(StoreStatus(Connection.PAUSED, pending = 2), store.watchStatus().first { it.pending == 2L })
        store.resume()
        assertNotNull(store.watchStatus().first { it.upToDate }.lastSync)
        store.close()
        follower.join()
    }

    @Test
    fun `a preview makes its own records`() {
        val offline = StoreStatus(Connection.OFFLINE, TriplicateException.Offline("no route"))
        assertEquals("Offline, 3 to send", describe(offline.copy(pending = 3)))
        assertNull(Member("phone", role = Role.ADMIN, isMe = true).name)
    }

    @Test
    fun `a store syncs on the screen, and asks for a job when it leaves or is written to while away`() = onOneThread {
        val shop = hosted()
        val store = shop.store
        val isVisible = MutableStateFlow(true)
        val requests = Channel<Unit>(Channel.UNLIMITED)
        val lifecycle = StoreLifecycle(store)
        val follower = launch { lifecycle.follow(isVisible) { requests.trySend(Unit) } }
        shop.touch("1")
        store.watchStatus().first { it.upToDate }
        assertTrue(requests.tryReceive().isFailure)

        isVisible.value = false
        requests.receive()
        store.watchStatus().first { it.connection == Connection.PAUSED }
        shop.touch("2")
        requests.receive()
        assertTrue(lifecycle.wake(PATIENCE))
        assertEquals(0, store.status().pending)

        isVisible.value = true
        store.watchStatus().first { it.upToDate }
        follower.cancelAndJoin()
    }

    @Test
    fun `sync that the user has turned off stays off, on the screen and in a job`() = onOneThread {
        val store = hosted().apply { touch("1") }.store
        val isVisible = MutableStateFlow(true)
        var requests = 0
        val lifecycle = StoreLifecycle(store, isPaused = true)
        store.resume()
        val follower = launch { lifecycle.follow(isVisible) { requests++ } }
        store.watchStatus().first { it.connection == Connection.PAUSED }
        store.spaces().single().touch("2")
        isVisible.value = false
        assertFalse(lifecycle.wake(PATIENCE))
        assertTrue(requests == 0 && store.status().pending > 0)

        lifecycle.isPaused = false
        until { requests > 0 }
        isVisible.value = true
        store.watchStatus().first { it.upToDate }
        lifecycle.isPaused = true
        store.watchStatus().first { it.connection == Connection.PAUSED }
        follower.cancelAndJoin()
    }

    @Test
    fun `turning sync off ends a job that is under way`() = onOneThread {
        val lifecycle = StoreLifecycle(stranded().store)
        val job = async { lifecycle.wake(Duration.INFINITE) }
        delay(100)
        lifecycle.isPaused = true
        assertFalse(job.await())
    }

    @Test
    fun `a process with no screen asks for a job if work is unsent, and a job that fails says so`() = onOneThread {
        val shop = stranded().apply { touch("1") }
        var requests = 0
        val lifecycle = StoreLifecycle(shop.store)
        val follower = launch { lifecycle.follow(flowOf(false)) { requests++ } }
        until { requests > 0 }
        assertFalse(lifecycle.wake(100.milliseconds))
        follower.cancelAndJoin()
        assertEquals(1, requests)
    }

    @Test
    fun `the sample's model works on two devices`() = onOneThread {
        val (phone, laptop) = pair().toList().map(::TodoModel)
        phone.add("  ")
        phone.add("Buy milk ")
        assertEquals("Offline, 1 to send", phone.status.first { "1" in it })
        listOf(phone, laptop).forEach { it.space.store.resume() }

        val milk = laptop.pages.first { it.items.isNotEmpty() }.items.single()
        assertEquals("Buy milk", milk.title)
        laptop.setDone(milk.id, true)
        phone.pages.first { it.items.single().done }

        phone.delete(milk.id)
        phone.setDone(milk.id, false)
        assertTrue(milk.id in phone.failure.value.orEmpty())
        phone.undo()
        assertNull(phone.failure.value)
        assertEquals(listOf(milk.copy(done = true)), phone.pages.first().items)
        phone.status.first { it == "Up to date" }
    }
}
