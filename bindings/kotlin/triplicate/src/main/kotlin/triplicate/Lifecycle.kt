package triplicate

import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.collectLatest
import kotlinx.coroutines.flow.distinctUntilChanged
import kotlinx.coroutines.flow.withIndex
import kotlin.time.Duration
import kotlin.time.Duration.Companion.minutes

/**
 * Syncs while the app [isVisible], and otherwise pauses and leaves it to the system. It goes on until cancelled.
 *
 * [scheduleSync] should have the system call [syncInBackground] once there is a network. It is called when the app
 * leaves the screen, and whenever more work is unsent while it is away. Open the store paused, since the system may
 * start the process with no screen.
 */
public suspend fun Store.followLifecycle(isVisible: Flow<Boolean>, scheduleSync: () -> Unit) {
    unlessClosed {
        isVisible.distinctUntilChanged().withIndex().collectLatest { (index, isOnScreen) ->
            if (isOnScreen) offload(::resume) else stayAway(hasJustLeft = index > 0, scheduleSync)
        }
    }
}

/** Syncs every space for a background job, even if paused. False means that the job should be tried again later. */
public suspend fun Store.syncInBackground(timeout: Duration = 1.minutes): Boolean = try {
    sync(timeout)
    true
} catch (_: TriplicateException) {
    false
}

private suspend fun Store.stayAway(hasJustLeft: Boolean, scheduleSync: () -> Unit) {
    offload(::pause)
    // Leaving always asks, since the counts leave out some work, such as a change of membership.
    var known = if (hasJustLeft) -1L else 0L
    watchStatus().collect { status ->
        val unsent = status.pending + status.pendingAttachments
        if (unsent > known) scheduleSync()
        known = unsent
    }
}
