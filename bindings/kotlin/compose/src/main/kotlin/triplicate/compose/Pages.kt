package triplicate.compose

import androidx.compose.foundation.lazy.LazyItemScope
import androidx.compose.foundation.lazy.LazyListScope
import androidx.compose.runtime.Composable
import androidx.compose.runtime.SideEffect
import triplicate.Page

/** Lists a [page]'s items, and has its flow give a longer one as the end comes near. [key] is usually a record's id. */
public fun <T> LazyListScope.items(page: Page<T>, key: (T) -> Any, content: @Composable LazyItemScope.(T) -> Unit) {
    items(page.items.size, key = { key(page.items[it]) }) { index ->
        SideEffect { page.reached(index) }
        content(page.items[index])
    }
}
