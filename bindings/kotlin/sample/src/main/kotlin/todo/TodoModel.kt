package todo

import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.MutableStateFlow
import kotlinx.coroutines.flow.StateFlow
import kotlinx.coroutines.flow.map
import kotlinx.serialization.Serializable
import triplicate.Connection
import triplicate.Page
import triplicate.Space
import triplicate.StoreStatus
import triplicate.TriplicateException
import java.util.UUID

@Serializable
data class Todo(val title: String, val done: Boolean = false, val addedAt: Long = 0, val id: String = "")

/** All of the screen's logic, with nothing of Compose or Android. Any function may be called on the main thread. */
class TodoModel(val space: Space) {
    private val todos = space.records<Todo>("todos")
    private val lastFailure = MutableStateFlow<String?>(null)

    val pages: Flow<Page<Todo>> = todos.watchPages("order by data ->> 'addedAt' desc, id")
    val status: Flow<String> = space.store.watchStatus().map(::describe)
    val failure: StateFlow<String?> = lastFailure

    suspend fun add(title: String) {
        if (title.isBlank()) return
        write { todos.put("${UUID.randomUUID()}", Todo(title.trim(), addedAt = System.currentTimeMillis())) }
    }

    suspend fun setDone(id: String, done: Boolean) = write { todos.update(id) { it.copy(done = done) } }

    suspend fun delete(id: String) = write { todos.delete(id) }

    suspend fun undo() = write { space.undo() }

    private suspend fun write(block: () -> Unit) {
        lastFailure.value = try {
            space.store.perform(block)
            null
        } catch (error: TriplicateException) {
            error.message
        }
    }
}

fun describe(status: StoreStatus): String = when {
    status.needsUpgrade -> "Update the app to see everything"
    status.upToDate -> "Up to date"
    status.connection == Connection.NO_RELAY -> "On this device only"
    status.connection in setOf(Connection.CONNECTING, Connection.CONNECTED) -> "Syncing…"
    status.pending > 0 -> "Offline, ${status.pending} to send"
    else -> "Offline"
}
