package triplicate

import kotlinx.coroutines.currentCoroutineContext
import kotlinx.coroutines.ensureActive
import triplicate.ffi.AttachmentWriter
import java.io.InputStream

/** Content crosses in blocks of this size, so that no large copy is made. */
private const val BLOCK_BYTES = 1 shl 20

/** Copies a stream into a new attachment. If that fails or is cancelled, freeing the writer deletes what it took. */
internal suspend fun InputStream.storeWith(openWriter: () -> AttachmentWriter): Attachment {
    val caller = currentCoroutineContext()
    return offload {
        openWriter().use { writer ->
            val block = ByteArray(BLOCK_BYTES)
            while (true) {
                val count = read(block)
                caller.ensureActive()
                if (count < 0) break
                writer.append(block.copyOf(count))
            }
            writer.finish().lift()
        }
    }
}
