package triplicate

import kotlinx.coroutines.Dispatchers
import kotlinx.coroutines.NonCancellable
import kotlinx.coroutines.withContext

/** Runs blocks one at a time, in the order given, off the caller's thread. */
internal class WorkQueue {
    private val dispatcher = Dispatchers.IO.limitedParallelism(1)

    @Volatile
    private var busyThread: Thread? = null

    suspend fun <T> run(block: () -> T): T {
        // Under a `runBlocking` in a block or a transaction, joining the queue could mean waiting for oneself.
        if (busyThread === Thread.currentThread() || Body.isOnThisThread) return block()
        return withContext(NonCancellable) {
            withContext(dispatcher) {
                busyThread = Thread.currentThread()
                runCatching(block).also { busyThread = null }
            }
        }.getOrThrow()
    }
}
