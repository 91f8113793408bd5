import kotlinx.coroutines.CoroutineScope
import kotlinx.coroutines.CoroutineStart
import kotlinx.coroutines.Dispatchers
import kotlinx.coroutines.async
import kotlinx.coroutines.awaitAll
import kotlinx.coroutines.cancelAndJoin
import kotlinx.coroutines.flow.collect
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.flow.onEach
import kotlinx.coroutines.flow.take
import kotlinx.coroutines.flow.toList
import kotlinx.coroutines.launch
import kotlinx.coroutines.withContext
import org.junit.jupiter.api.Test
import org.junit.jupiter.api.condition.EnabledOnOs
import org.junit.jupiter.api.condition.OS
import org.junit.jupiter.params.ParameterizedTest
import org.junit.jupiter.params.provider.EnumSource
import triplicate.Connection
import triplicate.Space
import triplicate.TriplicateException
import kotlin.test.assertEquals
import kotlin.test.assertFailsWith
import kotlin.test.assertIs
import kotlin.test.assertTrue
import kotlin.time.Duration.Companion.INFINITE
import kotlin.time.Duration.Companion.milliseconds

private const val COUNT = "select count(*) from things"

class WaitingTest : Lab() {
    enum class Wait(val start: suspend Space.() -> Unit) {
        SYNC({ sync(INFINITE) }),
        STORE_SYNC({ store.sync(INFINITE) }),
        FIRST_SYNC({ firstSync(INFINITE) }),
        UPLOADED({ uploaded(touch("1").id, INFINITE) }),
        CONFIRM({ confirm(INFINITE) { book("1A", "Ada") } }),
        LEAVE({ leave(INFINITE) }),
        TRIM({ trim(timeout = INFINITE) }),
    }

    enum class Query(val start: suspend Space.() -> Unit) {
        SPACE({ queryCancellable<Int>(ENDLESS) }),
        STORE({ store.queryCancellable<Int>(ENDLESS) }),
        SPACE_WATCH({ watch<Int>(ENDLESS).collect() }),
        STORE_WATCH({ store.watch<Int>(ENDLESS).collect() }),
    }

    /** The condition is tested on the thread that runs [work], so that must leave it free. */
    private suspend fun CoroutineScope.cancelWhen(condition: () -> Boolean, work: suspend () -> Unit) {
        val job = launch { work() }
        until(condition)
        assertTrue(job.isActive)
        job.cancelAndJoin()
    }

    @ParameterizedTest
    @EnumSource
    fun `a wait for the network leaves the thread free, and stops when cancelled`(wait: Wait) = onOneThread {
        val space = stranded()
        // A paused store connects only while someone waits.
        cancelWhen({ space.status().connection != Connection.PAUSED }) { wait.start(space) }
        until { space.status().connection == Connection.PAUSED }
    }

    @ParameterizedTest
    @EnumSource
    @EnabledOnOs(OS.LINUX)
    fun `cancelling a coroutine stops its query`(query: Query) = onOneThread {
        // Only an endless query keeps a worker busy for so many looks.
        cancelWhen({ (1..50).all { ThisProcess.isWorking() } }) { query.start(space) }
        until { !ThisProcess.isWorking() }
    }

    @Test
    fun `a wait ends when its time is up`() = onOneThread {
        assertFailsWith<TriplicateException.Timeout> { stranded().sync(50.milliseconds) }
    }

    @Test
    fun `a slow collector gets the latest rows`() = onOneThread {
        val counts = space.watch<Int>(COUNT).onEach { repeat(100) { space.touch("$it") } }
        assertEquals(listOf(listOf(0), listOf(100)), counts.take(2).toList())
    }

    @Test
    fun `a flow takes parameters and can be collected again`() = onOneThread {
        val found = space.watch<String>("select id from things where id = :id", mapOf("id" to "1"))
        assertEquals(emptyList(), found.first())
        space.touch("1")
        assertEquals(listOf("1"), found.first())
        assertFailsWith<TriplicateException.Sql> { space.watch<Int>("nonsense").first() }
    }

    @Test
    fun `many waiting flows all wake`() = onOneThread {
        var waiting = 0
        val counts = List(200) { async { space.watch<Int>(COUNT).onEach { waiting++ }.first { it != listOf(0) } } }
        until { waiting == counts.size }
        space.touch("1")
        assertEquals(List(200) { listOf(1) }, counts.awaitAll())
    }

    @Test
    fun `a collector with no dispatcher may wait again, write and close`() = onOneThread {
        val seen = withContext(Dispatchers.Unconfined) {
            space.watch<Int>(COUNT).onEach { (count) ->
                assertEquals(listOf(count), space.queryCancellable<Int>(COUNT))
                if (count < 20) space.touch("$count") else space.store.close()
            }.toList()
        }
        assertEquals((0..20).toList(), seen.flatten())
    }

    @Test
    fun `closing ends every wait and completes every flow`() = onOneThread {
        val space = stranded()
        val sync = async { runCatching { space.sync(INFINITE) } }
        val feed = launch(start = CoroutineStart.UNDISPATCHED) { space.feed("a").consume { error("it is empty") } }
        var started = 0
        val flows = with(space) {
            listOf(watch<Int>(COUNT), watchMembers(), watchApologies(), text("a", "1", "b").watch())
        }.map { async { it.onEach { started++ }.toList().size } }
        until { started == flows.size && space.status().connection != Connection.PAUSED }
        space.store.close()
        assertIs<TriplicateException.Closed>(sync.await().exceptionOrNull())
        assertEquals(listOf(1, 1, 1, 1), flows.awaitAll())
        feed.join()
    }
}
