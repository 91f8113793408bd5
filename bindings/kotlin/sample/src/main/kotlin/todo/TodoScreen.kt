package todo

import androidx.compose.foundation.layout.Arrangement
import androidx.compose.foundation.layout.Column
import androidx.compose.foundation.layout.Row
import androidx.compose.foundation.layout.fillMaxWidth
import androidx.compose.foundation.layout.padding
import androidx.compose.foundation.lazy.LazyColumn
import androidx.compose.foundation.lazy.rememberLazyListState
import androidx.compose.foundation.text.KeyboardActions
import androidx.compose.foundation.text.KeyboardOptions
import androidx.compose.material.Checkbox
import androidx.compose.material.MaterialTheme
import androidx.compose.material.OutlinedTextField
import androidx.compose.material.Text
import androidx.compose.material.TextButton
import androidx.compose.runtime.Composable
import androidx.compose.runtime.LaunchedEffect
import androidx.compose.runtime.collectAsState
import androidx.compose.runtime.getValue
import androidx.compose.runtime.mutableStateOf
import androidx.compose.runtime.remember
import androidx.compose.runtime.rememberCoroutineScope
import androidx.compose.runtime.setValue
import androidx.compose.ui.Alignment
import androidx.compose.ui.Modifier
import androidx.compose.ui.text.input.ImeAction
import androidx.compose.ui.unit.dp
import kotlinx.coroutines.launch
import triplicate.Page
import triplicate.compose.items
import triplicate.compose.rememberLiveText

@Composable
fun TodoScreen(title: String, model: TodoModel, modifier: Modifier = Modifier) {
    val scope = rememberCoroutineScope()
    val page by model.pages.collectAsState(Page())
    val status by model.status.collectAsState("")
    val failure by model.failure.collectAsState()
    val notes = rememberLiveText(model.space, "lists", "main", "notes")
    val list = rememberLazyListState()
    // A lazy list holds on to its first row, and would hide a new one above it.
    LaunchedEffect(page.items.firstOrNull()?.id) { if (list.firstVisibleItemIndex <= 1) list.scrollToItem(0) }

    Column(modifier.padding(16.dp), Arrangement.spacedBy(8.dp)) {
        Row(horizontalArrangement = Arrangement.spacedBy(12.dp), verticalAlignment = Alignment.CenterVertically) {
            Text(title, style = MaterialTheme.typography.h6)
            Text(status, Modifier.weight(1f), style = MaterialTheme.typography.caption)
            TextButton({ scope.launch { model.undo() } }) { Text("Undo") }
        }
        NewTodo { scope.launch { model.add(it) } }
        LazyColumn(Modifier.weight(1f), list) {
            items(page, key = { it.id }) { todo ->
                Row(verticalAlignment = Alignment.CenterVertically) {
                    Checkbox(todo.done, { scope.launch { model.setDone(todo.id, it) } })
                    Text(todo.title, Modifier.weight(1f))
                    TextButton({ scope.launch { model.delete(todo.id) } }) { Text("Delete") }
                }
            }
        }
        (failure ?: notes.error?.message)?.let { Text(it, color = MaterialTheme.colors.error) }
        OutlinedTextField(
            notes.value,
            notes.onValueChange,
            Modifier.fillMaxWidth(),
            enabled = notes.isLoaded,
            label = { Text("Shared notes") },
        )
    }
}

@Composable
private fun NewTodo(onAdd: (String) -> Unit) {
    var title by remember { mutableStateOf("") }
    OutlinedTextField(
        title,
        { title = it },
        Modifier.fillMaxWidth(),
        label = { Text("New to-do") },
        keyboardOptions = KeyboardOptions(imeAction = ImeAction.Done),
        keyboardActions = KeyboardActions {
            onAdd(title)
            title = ""
        },
        singleLine = true,
    )
}
