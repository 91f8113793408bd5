package triplicate

import kotlinx.serialization.SerialName
import kotlinx.serialization.Serializable

/** Which attachments a store keeps, in all its spaces. The defaults are a new store's. */
public data class AttachmentPolicy(
    /** The size of the cache. Past it, those that were used longest ago go. */
    val cacheBytes: Long = 1L shl 30,
    /** When to fill the cache with the newest attachments that records show. */
    val fetchAhead: FetchAhead = FetchAhead.NEVER,
    /** Whether this device's own attachments join the cache once the relay has them. If not, they stay. */
    val evictOwn: Boolean = false,
)

internal fun triplicate.ffi.AttachmentPolicy.lift(): AttachmentPolicy =
    AttachmentPolicy(cacheBytes, fetchAhead.namesake(), evictOwn)

/** When a device downloads attachments that the app has not asked for. */
@Serializable
public enum class FetchAhead {
    /** Only on demand. */
    @SerialName("never")
    NEVER,

    /** Once the app has said that the network is not metered. */
    @SerialName("unmetered")
    UNMETERED,

    /** On any network. */
    @SerialName("always")
    ALWAYS,
}
