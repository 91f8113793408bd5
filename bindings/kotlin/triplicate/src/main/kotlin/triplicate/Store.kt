package triplicate

import kotlinx.coroutines.flow.Flow
import triplicate.ffi.Cancellation
import triplicate.ffi.Column
import triplicate.ffi.Rows
import triplicate.ffi.RowsWatch
import triplicate.ffi.StoreInterface
import triplicate.ffi.StoreStatusWatch
import java.io.Closeable
import java.io.File
import kotlin.time.Duration
import triplicate.ffi.Store as NativeStore

/**
 * One device's data: a SQLite file with any number of spaces, which sync in the background.
 *
 * It and all that comes from it may be used on any thread. A plain function touches only the disk, on the caller's
 * thread, and [perform] moves it to another. One that waits for the network or works for long is `suspend`. Failures
 * are [TriplicateException]s.
 */
public class Store private constructor(handle: StoreInterface, options: Options) :
    Watchable(Codec(options.serializers)),
    Closeable {
    private val native = guarded(StoreInterface::class.java, handle)
    private val queue = WorkQueue()

    /** The id by which other members know this device. */
    public val device: String = native.device()

    /**
     * Runs [block] off the caller's thread, after every block that this store was given earlier.
     *
     * It is for writes from the main thread: `store.perform { todos.delete(id) }`. The block runs even if the coroutine
     * is cancelled, so leaving a screen loses no write. It is not a transaction: [Space.transact] makes one.
     */
    public suspend fun <T> perform(block: () -> T): T = queue.run(block)

    /** Creates a space with this device as its admin. It works offline, and the relay link can come later. */
    public fun createSpace(relayLink: String? = null): Space = call { Space(native.createSpace(relayLink), this) }

    /** Joins the space of an invite. It works offline: the next sync brings the data. */
    public fun join(invite: String): Space = call { Space(native.join(invite), this) }

    /** Lists every space, oldest first. */
    public fun spaces(): List<Space> = call { native.spaces().map { Space(it, this) } }

    /** Finds one space. */
    public fun space(id: String): Space = call { Space(native.space(id), this) }

    /** Finds the person whose device this is, or is about to be. */
    public fun person(): Person? = call { native.person()?.let { Person(it, this) } }

    /**
     * Makes this device a new person's first, and returns their phrase of twelve words. It works offline.
     *
     * No device stores the phrase, so it cannot be shown again. With it and the relay's link, anyone can become this
     * person. The store's spaces become theirs as they sync.
     */
    public fun createPerson(relayLink: String): String = call { native.createPerson(relayLink) }

    /**
     * Makes this device the person's who made the [code].
     *
     * Their spaces come as both devices sync, and this store's spaces become theirs.
     */
    public fun joinPerson(code: String): Person = call { Person(native.joinPerson(code), this) }

    /**
     * Makes this device the person's whose [phrase] this is, with no other device online.
     *
     * Their spaces are then in the store. The data comes with the next sync, and so does any lock-out of their other
     * devices. If it is cancelled, call it again.
     */
    public suspend fun recoverPerson(
        phrase: String,
        relayLink: String,
        lockOutOthers: Boolean = false,
        timeout: Duration = DEFAULT_TIMEOUT,
    ): Person = waitFor { Person(native.recoverPerson(phrase, relayLink, lockOutOthers, timeout.inSeconds, it), this) }

    /** Sets a collection's typed columns, indexes and search on this device. Declaring the same again is free. */
    public fun declare(
        collection: String,
        columns: Map<String, ColumnType> = emptyMap(),
        indexes: List<List<String>> = emptyList(),
        search: List<String> = emptyList(),
    ): Unit = call { native.declare(collection, columns.map { Column(it.key, it.value.namesake()) }, indexes, search) }

    override suspend fun search(collection: String, text: String, limit: Int): List<SearchHit> =
        offload { native.search(collection, text, limit.toLong()).map { it.lift() } }

    /** Syncs every space that has a relay, and brings a person's others, even if paused. It throws the first error. */
    public suspend fun sync(timeout: Duration = DEFAULT_TIMEOUT): Unit = waitFor { native.sync(timeout.inSeconds, it) }

    /** Tells where the sync of all spaces together stands. */
    public fun status(): StoreStatus = call { native.status().lift() }

    /** Follows that, as spaces come and go too. */
    public fun watchStatus(): Flow<StoreStatus> =
        watching(native::watchStatus, StoreStatusWatch::cancel) { it.changed().lift() }

    /** Stops syncing in the background. A call that asks for the network still connects. */
    public fun pause(): Unit = call { native.pause() }

    /** Pauses, stops running queries, and releases every file lock. Later calls still work. */
    public fun suspend(): Unit = call { native.suspend() }

    /** Ends a pause or a suspension, and connects at once. */
    public fun resume(): Unit = call { native.resume() }

    /** Says that the network has changed, so that connections are made again now. */
    public fun networkChanged(): Unit = call { native.networkChanged() }

    /** Sets what a relay posts to its webhook when others' work waits for this device. Null ends that. */
    public fun setWakeToken(token: String?): Unit = call { native.setWakeToken(token) }

    /** Tells which attachments this store keeps, and fetches ahead. */
    public fun attachmentPolicy(): AttachmentPolicy = call { native.attachmentPolicy().lift() }

    /** Sets that, for every process and until it is set again. What no longer fits is evicted before it returns. */
    public suspend fun setAttachmentPolicy(policy: AttachmentPolicy): Unit =
        offload { native.setAttachmentPolicy(policy.cacheBytes, policy.fetchAhead.namesake(), policy.evictOwn) }

    /** Says whether the network is metered, as it is taken to be at first. Only [FetchAhead.UNMETERED] minds. */
    public fun setMetered(isMetered: Boolean): Unit = call { native.setMetered(isMetered) }

    /** Verifies the file, and that each space's state equals a rebuild from its log. */
    public suspend fun check(): Unit = offload { native.check() }

    /** Makes every space's state again from its log, atomically. */
    public suspend fun rebuild(): Unit = offload { native.rebuild() }

    /** Writes a consistent copy to a new file. The copy is a store, with the same secrets. */
    public suspend fun backUp(file: File): Unit = offload { native.backUp(file.path) }

    /** Stops sync and closes the file. Flows complete, and later calls throw [TriplicateException.Closed]. */
    override fun close(): Unit = call { native.closeStore() }

    override fun rows(sql: String, params: String): Rows = native.query(sql, params)

    override suspend fun rows(sql: String, params: String, cancellation: Cancellation): Rows =
        native.queryCancellable(sql, params, cancellation)

    override fun openWatch(sql: String, params: String): RowsWatch = native.watch(sql, params)

    /** The ways to get a store. */
    public companion object {
        /** Opens the store in this file. */
        public fun open(file: File, configure: Options.() -> Unit = {}): Store = with(Options().apply(configure)) {
            call { Store(NativeStore.open(file.path, lower(), lowerTokenProvider()), this) }
        }

        /** Opens a new store that is never written to disk, as for tests. */
        public fun inMemory(configure: Options.() -> Unit = {}): Store = with(Options().apply(configure)) {
            call { Store(NativeStore.inMemory(lower(), lowerTokenProvider()), this) }
        }

        /** Copies what can be read of a damaged store, which must be closed, into a new file. */
        public suspend fun salvage(damaged: File, new: File, configure: Options.() -> Unit = {}): Salvage {
            val options = Options().apply(configure).lower()
            return offload { triplicate.ffi.salvage(damaged.path, new.path, options).lift() }
        }

        /** Puts a backup in the place of a store, which must be closed. Returns the file that keeps the old one. */
        public suspend fun restore(backup: File, store: File, configure: Options.() -> Unit = {}): File? {
            val options = Options().apply(configure).lower()
            return offload { triplicate.ffi.restore(backup.path, store.path, options) }?.let(::File)
        }

        /** Changes the key of a store, which must be closed. Keep both until it returns: a kill leaves it under one. */
        public suspend fun rekey(store: File, newKey: ByteArray, configure: Options.() -> Unit) {
            val options = Options().apply(configure).lower()
            offload { triplicate.ffi.rekey(store.path, newKey, options) }
        }
    }
}
