package triplicate

import kotlin.time.Duration

/** Something new. Exactly one of [operation] and [apology] is there. */
public class FeedItem internal constructor(internal val native: triplicate.ffi.FeedItem) {
    /** An operation that is new to this device. */
    public val operation: LoggedOperation? = native.operation()?.lift()

    /** An apology that is new to this device. */
    public val apology: Apology? = native.apology()?.lift()

    override fun toString(): String = "FeedItem(${operation ?: apology})"
}

/** A consumer's stored place among operations and apologies. An item is given again until it is done. */
public class Feed internal constructor(private val native: triplicate.ffi.Feed, private val codec: Codec) {
    /** Reads the first item that is not done, if there is one. */
    public fun peek(): FeedItem? = call { native.peek()?.let(::FeedItem) }

    /** Waits at most [timeout] for an item. */
    public suspend fun nextWithin(timeout: Duration): FeedItem? =
        waitFor { native.nextWithin(timeout.inSeconds, it)?.let(::FeedItem) }

    /** Marks an item as done. */
    public fun acknowledge(item: FeedItem): Unit = call { native.acknowledge(item.native) }

    /**
     * Commits what [build] does together with marking the item done. It counts once however many devices react.
     *
     * If [build] adds no effect, nothing is committed. If it throws, the item stays.
     */
    public fun react(item: FeedItem, build: Transaction.() -> Unit): Receipt? =
        withBody(codec, build) { native.react(item.native, it)?.lift() }

    /**
     * Tells whether a trim has dropped operations that this feed was not given. If so, read the state instead.
     *
     * A feed that starts after a trim has missed some. It stays set until [clearMissed].
     */
    public fun hasMissed(): Boolean = call { native.hasMissed() }

    /** Says that the consumer has made up for what it missed. */
    public fun clearMissed(): Unit = call { native.clearMissed() }

    /**
     * Gives each item to [handle], and acknowledges it when that returns, until the store closes.
     *
     * This is not a `Flow`, since a buffer downstream would have items acknowledged before they were handled.
     */
    public suspend fun consume(handle: suspend (FeedItem) -> Unit) {
        while (true) {
            val item = unlessClosed { nextWithin(Duration.INFINITE) } ?: return
            handle(item)
            unlessClosed { offload { acknowledge(item) } } ?: return
        }
    }
}
