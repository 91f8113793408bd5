package triplicate

import kotlinx.coroutines.CancellationException
import kotlinx.coroutines.SupervisorJob
import kotlinx.coroutines.runBlocking
import java.io.IOException
import java.io.InputStream
import java.io.InterruptedIOException
import triplicate.ffi.AttachmentReader as NativeReader

/**
 * An attachment's content, in which a player can seek. Reading blocks while it downloads, so keep it off the main
 * thread. Closing it from another thread stops the wait, and so does an interrupt.
 *
 * Reading throws only [IOException], as players expect. Its cause is any [TriplicateException].
 */
public class AttachmentReader internal constructor(private val reader: NativeReader, private val size: Long) :
    InputStream() {
    private val untilClosed = SupervisorJob()
    private var block = ByteArray(0)
    private var blockStart = 0L

    /** Where the next read starts. It may be set, even past the end, and that downloads nothing. */
    public var position: Long = 0
        set(value) {
            if (value < 0) throw TriplicateException.OutOfRange("$value is not a position in an attachment")
            field = value
        }

    override fun read(): Int = if (load()) block[(position++ - blockStart).toInt()].toUByte().toInt() else -1

    override fun read(target: ByteArray, offset: Int, length: Int): Int {
        if (offset < 0 || length < 0 || length > target.size - offset) throw IndexOutOfBoundsException()
        if (length == 0) return 0
        if (!load()) return -1
        val start = (position - blockStart).toInt()
        val count = minOf(length, available())
        block.copyInto(target, offset, start, start + count)
        position += count
        return count
    }

    override fun skip(count: Long): Long = minOf(count, size - position).coerceAtLeast(0).also { position += it }

    override fun available(): Int =
        if (position - blockStart in block.indices) (blockStart + block.size - position).toInt() else 0

    override fun close() {
        untilClosed.cancel()
        reader.close()
    }

    /** Gets the block that [position] is in, unless that is the end. */
    private fun load(): Boolean {
        if (untilClosed.isCancelled) throw closed()
        if (position >= size) return false
        if (available() == 0) {
            block = waitForBlock(position)
            blockStart = position
        }
        return true
    }

    private fun waitForBlock(start: Long): ByteArray = try {
        runBlocking(untilClosed) { waitFor { reader.blockAt(start, it) } }
    } catch (error: TriplicateException) {
        throw IOException(error.message, error)
    } catch (_: InterruptedException) {
        Thread.currentThread().interrupt()
        throw InterruptedIOException()
    } catch (_: CancellationException) {
        throw closed()
    }

    private fun closed() = IOException("the attachment's reader is closed")
}
