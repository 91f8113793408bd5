package triplicate

import java.io.Closeable
import java.io.File

/** A SQLite file that spaces are copied to: a table for each collection, with `space`, `id` and `data`. */
public class Mirror private constructor(private val native: triplicate.ffi.Mirror) : Closeable {
    /** Copies what has changed in [space]. Its cursor commits with the rows, so a kill loses and doubles nothing. */
    public suspend fun catchUp(space: Space): Mirrored = offload { native.catchUp(space.handle).lift() }

    /** Closes the file, once any [catchUp] has ended. */
    override fun close(): Unit = call { native.closeMirror() }

    /** The way to get a mirror. */
    public companion object {
        /** Opens the file, creating it if need be. */
        public fun open(file: File): Mirror = call { Mirror(triplicate.ffi.Mirror.open(file.absolutePath)) }
    }
}
