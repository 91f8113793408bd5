package triplicate

import kotlinx.coroutines.flow.Flow
import kotlinx.coroutines.flow.flow
import kotlinx.serialization.json.JsonObject
import triplicate.ffi.ApologiesWatch
import triplicate.ffi.Cancellation
import triplicate.ffi.ErasuresWatch
import triplicate.ffi.InvitesWatch
import triplicate.ffi.MembersWatch
import triplicate.ffi.Outcome
import triplicate.ffi.Rows
import triplicate.ffi.RowsWatch
import triplicate.ffi.SpaceInterface
import triplicate.ffi.StatusWatch
import triplicate.ffi.TextUnit
import java.io.File
import java.io.InputStream
import kotlin.reflect.KType
import kotlin.reflect.typeOf
import kotlin.time.Duration
import kotlin.time.Duration.Companion.minutes

private const val PAGE_LIMIT = 1000

/** The unit of sharing, sync and atomicity: records, pools and seats that its members all have. */
public class Space internal constructor(
    internal val handle: triplicate.ffi.Space,
    /** The store that holds it. */
    public val store: Store,
) : Watchable(store.codec) {
    private val native = guarded(SpaceInterface::class.java, handle)

    /** The same on every member. */
    public val id: String = native.id()

    /** Names a collection, to read and write as a `@Serializable` class. This reads nothing yet. */
    public inline fun <reified T : Any> records(collection: String): Records<T> = recordsAs(typeOf<T>(), collection)

    /** Commits what [build] does as one operation. If it throws, nothing changes. Other writes wait meanwhile. */
    public fun transact(build: Transaction.() -> Unit): Receipt = withBody(codec, build) { native.transact(it).lift() }

    /**
     * Commits what [build] does only if it holds against the relay's newest state.
     *
     * [build] runs on another thread, and again whenever something related reached the relay first. After
     * [TriplicateException.InDoubt], or if the coroutine is cancelled, [confirmations] tells whether it counted.
     */
    public suspend fun confirm(timeout: Duration = DEFAULT_TIMEOUT, build: Transaction.() -> Unit): Receipt =
        withBody(codec, build) { body -> waitFor { native.confirm(timeout.inSeconds, body, it).lift() } }

    /** Commits an operation given as data, as `triplicate apply` reads it. */
    public fun commit(operation: JsonObject): Receipt = call { native.commit(operation.toString()).lift() }

    /** Commits each operation on its own merits, in order, with one disk write for all. */
    public fun commitEach(operations: List<JsonObject>): List<Result<Receipt>> =
        call { native.commitEach(operations.map { it.toString() }) }.map {
            when (it) {
                is Outcome.Committed -> Result.success(it.receipt.lift())
                is Outcome.Refused -> Result.failure(it.error.lift())
            }
        }

    /** Commits one [Transaction.put]. */
    public inline fun <reified T : Any> put(collection: String, id: String, fields: T): Receipt =
        putAs(typeOf<T>(), collection, id, fields)

    /** Commits one [Transaction.delete]. */
    public fun delete(collection: String, id: String): Receipt = call { native.delete(collection, id).lift() }

    /** Commits one [Transaction.restore]. */
    public fun restore(collection: String, id: String): Receipt = call { native.restore(collection, id).lift() }

    /** Commits one [Transaction.erase]. */
    public fun erase(collection: String, id: String): Receipt = call { native.erase(collection, id).lift() }

    /** Commits one [Transaction.forgetText]. */
    public fun forgetText(collection: String, id: String, field: String): Receipt =
        call { native.forgetText(collection, id, field).lift() }

    /** Commits one [Transaction.resolve]. */
    public fun resolve(conflict: String, side: Side): Receipt =
        call { native.resolve(conflict, side.namesake()).lift() }

    /** Commits one [Transaction.settle]. */
    public fun settle(apology: String, verdict: Verdict): Receipt =
        call { native.settle(apology, verdict.namesake()).lift() }

    /** Reverses this device's latest edit that is not undone, if there is one. A run of keystrokes is one edit. */
    public fun undo(): Receipt? = call { native.undo()?.lift() }

    /** Reverses the latest undo. Null if there is none, or if this device has edited since. */
    public fun redo(): Receipt? = call { native.redo()?.lift() }

    /**
     * Like [undo], for an editor that shows one record.
     *
     * It passes over the operations that touch any other record, and those that make, delete or restore this one.
     */
    public fun undoRecord(collection: String, id: String): Receipt? = call { native.undoRecord(collection, id)?.lift() }

    /** Reverses the latest undo in one record. Null if there is none, or if this device has edited it since. */
    public fun redoRecord(collection: String, id: String): Receipt? = call { native.redoRecord(collection, id)?.lift() }

    /** Tells whether [undo] has something to reverse. */
    public fun canUndo(): Boolean = call { native.canUndo() }

    /** Tells whether [redo] has something to reverse. */
    public fun canRedo(): Boolean = call { native.canRedo() }

    /** Reads a record as a `@Serializable` class or a `JsonObject`. Null if it does not exist or is deleted. */
    public inline fun <reified T : Any> get(collection: String, id: String): T? = getAs(typeOf<T>(), collection, id)

    override suspend fun search(collection: String, text: String, limit: Int): List<SearchHit> =
        offload { native.search(collection, text, limit.toLong()).map { it.lift() } }

    /** Names a text field. It may not exist yet, or be a plain string. */
    public fun text(collection: String, id: String, field: String): TextField =
        call { TextField(native.text(collection, id, field, TextUnit.UTF16)) }

    /** Names a feed. Its place is stored, and starts at the beginning. */
    public fun feed(name: String): Feed = call { Feed(native.feed(name), codec) }

    /**
     * Reads a page of the records that have changed since a cursor, or with null of every live one.
     *
     * After [TriplicateException.CursorTooOld], drop what was read and start again with no cursor.
     */
    public suspend fun changes(since: String? = null, limit: Int = PAGE_LIMIT): Changes =
        offload { native.changes(since, limit.toLong()).lift() }

    /** Like [changes], but waits until there is at least one. */
    public suspend fun nextChanges(since: String? = null, limit: Int = PAGE_LIMIT): Changes =
        waitFor { native.nextChanges(since, limit.toLong(), it).lift() }

    /** Gives each page of changes as it comes, until the store closes. */
    public fun followChanges(since: String? = null, limit: Int = PAGE_LIMIT): Flow<Changes> = flow {
        var cursor = since
        while (true) {
            val page = unlessClosed { nextChanges(cursor, limit) } ?: break
            emit(page)
            cursor = page.cursor
        }
    }

    /** Hashes the merged state. It is equal on devices that have the same operations. */
    public fun digest(): String = call { native.digest() }

    /** Packs this device's unnamed record edits now, and shrinks the file. */
    public suspend fun compact(): Compaction = offload { native.compact().lift() }

    /**
     * Catches up, and puts a snapshot in place of the history, here and on the relay. Only an admin can.
     *
     * [now] has the relay drop the history at once, not after seven days. [force] trims though some members run a
     * release that cannot follow, and replaces a snapshot that this device has found false. [timeout] is for each wait
     * for the relay: making the snapshot takes as long as it needs.
     */
    public suspend fun trim(now: Boolean = false, force: Boolean = false, timeout: Duration = 1.minutes): Trimmed =
        waitFor { native.trim(now, force, timeout.inSeconds, it).lift() }

    /**
     * Sets how long named operations stay in the log, and has admins' devices trim whenever that saves enough.
     *
     * Only an admin can. It reaches the others with the next sync.
     */
    public fun retain(retention: Retention): Unit = call { native.retain(retention.lower()) }

    /** Tells what [retain] last set, if anything. */
    public fun retention(): Retention? = call { native.retention()?.lift() }

    /** Lists the erasures that have yet to reach the relay and every member, as of the last sync. */
    public fun erasures(): List<Erasure> = call { native.erasures().map { it.lift() } }

    /** Follows [erasures]. It reads them all again whenever anything changes, so watch only while they are on show. */
    public fun watchErasures(): Flow<List<Erasure>> =
        watching(native::watchErasures, ErasuresWatch::cancel) { watch -> watch.changed().map { it.lift() } }

    /** Writes the state to a new file, as JSON Lines of operations that make it again in a new space. */
    public suspend fun export(file: File): Unit = offload { native.export(file.path) }

    /** Lists every operation that this device has, in stamp order. */
    public fun log(): List<LoggedOperation> = call { native.log().map { it.lift() } }

    /** Reads one operation. */
    public fun operation(id: String): LoggedOperation? = call { native.operation(id)?.lift() }

    /** Tells when and by which device a record was last edited or deleted. */
    public fun lastEdit(collection: String, id: String): LastEdit? = call { native.lastEdit(collection, id)?.lift() }

    /** Lists a collection's deleted records, the latest first. */
    public fun deleted(collection: String): List<DeletedRecord> = call { native.deleted(collection).map { it.lift() } }

    /** Lists every conflict. */
    public fun conflicts(): List<Conflict> = call { native.conflicts().map { it.lift() } }

    /** Lists this device's attempts to confirm, oldest first. */
    public fun confirmations(): List<Confirmation> = call { native.confirmations().map { it.lift() } }

    /** Reads one pool. */
    public fun pool(pool: String): Pool = call { native.pool(pool).lift() }

    /** Keeps this device's share of a pool, or of all that match a pattern, at [target]. Null leaves it alone. */
    public fun setShareTarget(pool: String, target: Long?): Unit = call { native.setShareTarget(pool, target) }

    /**
     * Says how many lost sales an apology costs in the pools that match a `GLOB` [pattern]. This device then limits what it
     * guesses between syncs, and a take beyond that needs confirming. Null lifts the limit.
     */
    public fun setApologyCost(pattern: String, cost: Double?): Unit = call { native.setApologyCost(pattern, cost) }

    /** Lists a pool's statements, oldest first. */
    public fun statements(pool: String): List<Statement> = call { native.statements(pool).map { it.lift() } }

    /** Reads one seat. One that was never mentioned is available. */
    public fun seat(seat: String): Seat = call { native.seat(seat).lift() }

    /** Has each sync keep at least [block] numbers of a sequence in this device's hand. Null reserves no more. */
    public fun setSequenceBlock(sequence: String, block: Long?): Unit =
        call { native.setSequenceBlock(sequence, block) }

    /** Reads one sequence. */
    public fun sequence(sequence: String): NumberSequence = call { native.sequence(sequence).lift() }

    /** Lists every number of a sequence, up to its highest, that no live record shows, with the reason. */
    public fun gaps(sequence: String): List<Gap> = call { native.gaps(sequence).map { it.lift() } }

    /**
     * Has every member apply a rule, in place of any other with this name. Only an admin can.
     *
     * A commit that would break it is refused. A breach that comes about by merging, or is there already, is an apology.
     */
    public fun shareRule(name: String, rule: Rule): Unit = call { native.shareRule(name, rule.lower()) }

    /** Drops a shared rule everywhere, and withdraws its apologies. Only an admin can. */
    public fun dropSharedRule(name: String): Unit = call { native.dropSharedRule(name) }

    /** Like [shareRule], on this device alone. A shared rule with the same name hides it. */
    public fun declareRule(name: String, rule: Rule): Unit = call { native.declareRule(name, rule.lower()) }

    /** Lists the rules that this device applies, shared ones too, by name. */
    public fun rulesInForce(): List<RuleInfo> = call { native.rulesInForce().map { it.lift() } }

    /** Declares a rule on this device: deterministic SQL over this space, whose rows are violations. */
    public fun setRule(name: String, sql: String): Unit = call { native.setRule(name, sql) }

    /** Drops one of this device's rules, and withdraws its apologies. */
    public fun dropRule(name: String): Unit = call { native.dropRule(name) }

    /** Lists only this device's own SQL rules: the SQL for each name. */
    public fun rules(): Map<String, String> = call { native.rules().associate { it.name to it.sql } }

    /** Lists the open apologies. */
    public fun apologies(): List<Apology> = call { native.apologies().map { it.lift() } }

    /** Lists every apology: open, withdrawn and settled. */
    public fun allApologies(): List<Apology> = call { native.allApologies().map { it.lift() } }

    /** Reads one apology, wherever it stands. */
    public fun apology(id: String): Apology = call { native.apology(id).lift() }

    /** Follows the open apologies. */
    public fun watchApologies(): Flow<List<Apology>> =
        watching(native::watchApologies, ApologiesWatch::cancel) { watch -> watch.changed().map { it.lift() } }

    /** Makes a secret invite for one device, or one person with all theirs. It works once this device has synced. */
    public fun invite(role: Role): String = call { native.invite(role.namesake()) }

    /** Like [invite], but the relay refuses it after [lifetime]. */
    public fun inviteExpiring(role: Role, lifetime: Duration): String =
        call { native.inviteExpiring(role.namesake(), lifetime.inSeconds) }

    /** Lists every invite that was made. */
    public fun invites(): List<InviteInfo> = call { native.invites().map { it.lift() } }

    /** Follows the invites. One that merely runs out shows as expired with the next change of membership. */
    public fun watchInvites(): Flow<List<InviteInfo>> =
        watching(native::watchInvites, InvitesWatch::cancel) { watch -> watch.changed().map { it.lift() } }

    /** Revokes an invite, given its id or the invite itself, with the next sync. */
    public fun revokeInvite(invite: String): Unit = call { native.revokeInvite(invite) }

    /** Lists the members, in order of id. */
    public fun members(): List<Member> = call { native.members().map { it.lift() } }

    /** Lists the devices that were removed, left or were locked out. */
    public fun formerMembers(): List<Member> = call { native.formerMembers().map { it.lift() } }

    /** Follows the members. */
    public fun watchMembers(): Flow<List<Member>> =
        watching(native::watchMembers, MembersWatch::cancel) { watch -> watch.changed().map { it.lift() } }

    /** Lists the members by person, in order of id. They change only when [watchMembers] says so. */
    public fun people(): List<PersonInfo> = call { native.people().map { it.lift() } }

    /**
     * Lets people be members, with the next sync. An admin's device does so by itself once a member is a person's.
     *
     * If some run a release that cannot follow, it throws [TriplicateException.NeedsUpgrade], or with [force] stops
     * their sync.
     */
    public fun switchToPeople(force: Boolean = false): Unit = call { native.switchToPeople(force) }

    /** Names a device or a person. A device can name itself, its person and their devices, and an admin anyone. */
    public fun setName(device: String, name: String): Unit = call { native.setName(device, name) }

    /** Changes a member's role, with the next sync. A person's id, or any device of theirs, covers them all. */
    public fun setRole(device: String, role: Role): Unit = call { native.setRole(device, role.namesake()) }

    /** Removes a member and starts a new key, with the next sync. A person goes with all their devices. */
    public fun remove(device: String): Unit = call { native.remove(device) }

    /**
     * Sends this device's work, leaves the space, and deletes its local data. If it fails, the data is still here.
     *
     * A person leaves with all their devices. To clear one device, [forget] the space there.
     */
    public suspend fun leave(timeout: Duration = DEFAULT_TIMEOUT): Unit =
        waitFor { native.leave(timeout.inSeconds, it) }

    /** Deletes this device's copy without telling anyone. It refuses while the relay lacks some of its work. */
    public fun forget(discardUnsent: Boolean = false): Unit = call { native.forget(discardUnsent) }

    /** Has the relay delete the space for good, with the next sync. */
    public fun destroy(): Unit = call { native.destroySpace() }

    /** Gives the space its first relay, or moves it to another. */
    public fun setRelay(relayLink: String): Unit = call { native.setRelay(relayLink) }

    /**
     * Stores some bytes, and returns the value that stands for them. Cancelling the coroutine stops it.
     *
     * It is uploaded once an operation has that value, and is deleted if none does within a week.
     */
    public suspend fun attach(content: ByteArray): Attachment = attach(content.inputStream())

    /** Stores the rest of a stream, and leaves it open. Cancelling stops it once the stream's `read` returns. */
    public suspend fun attach(content: InputStream): Attachment = content.storeWith(native::attachmentWriter)

    /** Stores a copy of a file, and fails if that changes meanwhile. It runs to its end once begun. */
    public suspend fun attachFile(file: File): Attachment = offload { native.attachFile(file.path).lift() }

    /**
     * Reads all of an attachment or a range, which stops at its end: at most 1 GiB.
     *
     * Like every call that reads one, it downloads what is not here, even if the store is paused. [timeout] is how long
     * it may go with no progress. Then it throws [TriplicateException.MissingAttachment] if the relay lacks the bytes.
     */
    public suspend fun readAttachment(
        attachment: Attachment,
        range: LongRange = 0..<attachment.size,
        timeout: Duration = DEFAULT_TIMEOUT,
    ): ByteArray {
        val end = minOf(range.last, attachment.size) + 1
        return waitFor { native.readAttachment(attachment.json, range.first, end, timeout.inSeconds, it) }
    }

    /** Writes an attachment to a file, which appears whole or not at all, in place of any that was there. */
    public suspend fun saveAttachment(attachment: Attachment, file: File, timeout: Duration = DEFAULT_TIMEOUT): Unit =
        waitFor { native.saveAttachment(attachment.json, file.path, timeout.inSeconds, it) }

    /** Downloads an attachment into the cache, for use offline. What has come stays if it is cancelled. */
    public suspend fun fetchAttachment(attachment: Attachment, timeout: Duration = DEFAULT_TIMEOUT): Unit =
        waitFor { native.fetchAttachment(attachment.json, timeout.inSeconds, it) }

    /** Opens an attachment as a stream. Only what is read, and a little after it, is downloaded. */
    public fun openAttachment(attachment: Attachment, timeout: Duration = DEFAULT_TIMEOUT): AttachmentReader =
        call { AttachmentReader(native.openAttachment(attachment.json, timeout.inSeconds), attachment.size) }

    /** Tells where the space's sync stands. */
    public fun status(): SyncStatus = call { native.status().lift() }

    /** Follows the status. */
    public fun watchStatus(): Flow<SyncStatus> =
        watching(native::watchStatus, StatusWatch::cancel) { it.changed().lift() }

    /**
     * Lists the ids of a collection's records that have changes which the relay has not acknowledged, in order.
     *
     * It reads all the unsent work, so ask when the status changes, and not for each row of a list.
     */
    public fun unsent(collection: String): List<String> = call { native.unsent(collection) }

    /** Sends all that was committed so far, and receives all that the relay has, even if the store is paused. */
    public suspend fun sync(timeout: Duration = DEFAULT_TIMEOUT): Unit = waitFor { native.sync(timeout.inSeconds, it) }

    /** Waits until the relay has an operation on its disk. */
    public suspend fun uploaded(operation: String, timeout: Duration = DEFAULT_TIMEOUT): Unit =
        waitFor { native.uploaded(operation, timeout.inSeconds, it) }

    /** Waits until this device has once had all that the relay had. After that it returns at once. */
    public suspend fun firstSync(timeout: Duration = DEFAULT_TIMEOUT): Unit =
        waitFor { native.firstSync(timeout.inSeconds, it) }

    override fun equals(other: Any?): Boolean = other is Space && store === other.store && id == other.id

    override fun hashCode(): Int = id.hashCode()

    override fun toString(): String = "Space($id)"

    @PublishedApi
    internal fun <T : Any> recordsAs(type: KType, collection: String): Records<T> = Records(this, collection, type)

    @PublishedApi
    internal fun putAs(type: KType, collection: String, id: String, fields: Any): Receipt =
        call { native.put(collection, id, codec.encode(fields, type)).lift() }

    @PublishedApi
    internal fun <T> getAs(type: KType, collection: String, id: String): T? =
        call { native.get(collection, id) }?.let { codec.decode<T>(it, type) }

    override fun rows(sql: String, params: String): Rows = native.query(sql, params)

    override suspend fun rows(sql: String, params: String, cancellation: Cancellation): Rows =
        native.queryCancellable(sql, params, cancellation)

    override fun openWatch(sql: String, params: String): RowsWatch = native.watch(sql, params)
}
