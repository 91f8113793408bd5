package triplicate

import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.MutableStateFlow
import kotlinx.coroutines.flow.channelFlow
import kotlinx.coroutines.flow.collectLatest
import kotlinx.coroutines.flow.combine
import kotlinx.coroutines.flow.distinctUntilChanged
import kotlinx.coroutines.flow.first
import kotlinx.coroutines.flow.withIndex
import kotlin.time.Duration
import kotlin.time.Duration.Companion.minutes

/**
 * Syncs and pauses a store as its app leaves the screen, is woken, and returns.
 *
 * Open the store paused, since the system may start the process with no screen, and keep [follow] going.
 */
public class StoreLifecycle(
    /** The store that it is in charge of. */
    public val store: Store,
    isPaused: Boolean = false,
) {
    private val paused = MutableStateFlow(isPaused)

    /** Whether the user has turned sync off. Set this, since a store's own `pause` ends when the app returns. */
    public var isPaused: Boolean by paused::value

    /**
     * Syncs while the app [isVisible], and otherwise pauses and leaves it to the system. It goes on until cancelled.
     *
     * [scheduleSync] should have the system call [wake] once there is a network. It is called when the app leaves the
     * screen, and whenever more work is unsent while it is away, but never while [isPaused].
     */
    public suspend fun follow(isVisible: Flow<Boolean>, scheduleSync: () -> Unit) {
        unlessClosed {
            combine(isVisible, paused, ::Pair).distinctUntilChanged().withIndex().collectLatest { (index, state) ->
                val (isOnScreen, isOff) = state
                when {
                    isOff -> offload(store::pause)
                    isOnScreen -> offload(store::resume)
                    else -> stayAway(hasJustLeft = index > 0, scheduleSync)
                }
            }
        }
    }

    /** Syncs every space for a background job or a push, and says whether it did. It gives up once [isPaused]. */
    public suspend fun wake(timeout: Duration = 1.minutes): Boolean = channelFlow {
        paused.collectLatest { isOff -> send(!isOff && trySync(timeout)) }
    }.first()

    private suspend fun trySync(timeout: Duration): Boolean = try {
        store.perform {} // so that the writes that were asked for go too
        store.sync(timeout)
        true
    } catch (_: TriplicateException) {
        false
    }

    private suspend fun stayAway(hasJustLeft: Boolean, scheduleSync: () -> Unit) {
        offload(store::pause)
        // Leaving always asks, since the counts leave out some work, such as a change of membership.
        var known = if (hasJustLeft) -1L else 0L
        store.watchStatus().collect { status ->
            val unsent = status.pending + status.pendingAttachments
            if (unsent > known) scheduleSync()
            known = unsent
        }
    }
}
