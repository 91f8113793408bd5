package todo

import androidx.compose.foundation.layout.Row
import androidx.compose.foundation.layout.fillMaxHeight
import androidx.compose.foundation.layout.width
import androidx.compose.material.Divider
import androidx.compose.material.MaterialTheme
import androidx.compose.ui.Modifier
import androidx.compose.ui.unit.DpSize
import androidx.compose.ui.unit.dp
import androidx.compose.ui.window.WindowState
import androidx.compose.ui.window.singleWindowApplication
import triplicate.Role
import triplicate.Store
import java.io.File

/** Shows two devices side by side. Each has a store of its own, and they meet only at the relay. */
fun main(arguments: Array<String>) {
    val (folder, relayLink) = arguments
    Store.open(File(folder, "phone.db")).use { phone ->
        Store.open(File(folder, "laptop.db")).use { laptop ->
            val list = phone.spaces().firstOrNull() ?: phone.createSpace(relayLink)
            val joined = laptop.spaces().firstOrNull() ?: laptop.join(list.invite(Role.WRITER))
            show(TodoModel(list), TodoModel(joined))
        }
    }
}

private fun show(phone: TodoModel, laptop: TodoModel) =
    singleWindowApplication(WindowState(size = DpSize(800.dp, 440.dp)), title = "To-do", exitProcessOnExit = false) {
        MaterialTheme {
            Row {
                TodoScreen("Phone", phone, Modifier.weight(1f))
                Divider(Modifier.fillMaxHeight().width(1.dp))
                TodoScreen("Laptop", laptop, Modifier.weight(1f))
            }
        }
    }
