package triplicate

import triplicate.ffi.TriplicateException as Native

/** Why a call failed. The message is fit for a person. Later releases may add cases, so a `when` needs an `else`. */
public sealed class TriplicateException(override val message: String) : RuntimeException(message) {
    /** An argument is malformed. */
    public class InvalidInput(message: String) : TriplicateException(message)

    /** The size of [what] is past its [limit], which is counted in [unit]. */
    public class LimitExceeded(
        message: String,
        public val what: String,
        public val limit: Long,
        public val unit: String,
    ) : TriplicateException(message)

    /** A position is outside a text or a list, or inside a surrogate pair. */
    public class OutOfRange(message: String) : TriplicateException(message)

    /** The field holds something that this effect cannot work on. */
    public class WrongKind(message: String) : TriplicateException(message)

    /** Nothing of this [name] is known here. [what] is the kind, such as space, record, pool, member or operation. */
    public class NotFound(message: String, public val what: String, public val name: String) :
        TriplicateException(message)

    /** The [uniquifier] was already used by the operation [first], which asked for something else. */
    public class UniquifierMismatch(message: String, public val uniquifier: String, public val first: String) :
        TriplicateException(message)

    /**
     * A pool, or a share of it, does not have enough.
     *
     * @property pool The pool's name.
     * @property requested What was asked for.
     * @property available What is unallotted above the floor, as far as this device knows.
     * @property share The share that was looked at: this device's, unless reclaiming.
     * @property remedy What would make it possible, for a person.
     */
    public class Insufficient(
        message: String,
        public val pool: String,
        public val requested: Long,
        public val available: Long,
        public val share: Long,
        public val remedy: String,
    ) : TriplicateException(message)

    /** The effect can only be committed by confirming. */
    public class NeedsConfirmation(message: String) : TriplicateException(message)

    /** The [seat] is held or booked by another [holder]. */
    public class SeatTaken(message: String, public val seat: String, public val holder: String) :
        TriplicateException(message)

    /** The commit would add a [row], given as JSON, to a [rule]. */
    public class BrokenRule(message: String, public val rule: String, public val row: String) :
        TriplicateException(message)

    /** This device's role, or the state of the space, does not allow it. */
    public class NotAllowed(message: String) : TriplicateException(message)

    /** The app ended the transaction. */
    public class Aborted(message: String) : TriplicateException(message)

    /** The SQL is wrong, or tries something other than reading. */
    public class Sql(message: String) : TriplicateException(message)

    /** The store stopped the work, as when it is suspended. A cancelled coroutine gets its usual exception. */
    public class Cancelled(message: String) : TriplicateException(message)

    /** A cursor of changes does not belong to this store's history of the space. Start over without it. */
    public class CursorTooOld(message: String) : TriplicateException(message)

    /** Neither this device nor the relay has all of an attachment. It comes when a device that has it syncs. */
    public class MissingAttachment(message: String) : TriplicateException(message)

    /** The space has no relay yet. */
    public class NoRelay(message: String) : TriplicateException(message)

    /** The relay, or a mirror's database, cannot be reached. */
    public class Offline(message: String) : TriplicateException(message)

    /** The time ran out. */
    public class Timeout(message: String) : TriplicateException(message)

    /** The relay may or may not have accepted the [operation]. The next connection finds out. */
    public class InDoubt(message: String, public val operation: String) : TriplicateException(message)

    /** The relay said no, for this [reason]. */
    public class Refused(message: String, public val reason: RefusalReason) : TriplicateException(message)

    /** The relay is not the one that the link names, or broke the protocol. */
    public class BadRelay(message: String) : TriplicateException(message)

    /** A store, an invite, a relay or a space's data needs another release. */
    public class NeedsUpgrade(message: String) : TriplicateException(message)

    /** The file is something else, and was left as it is. */
    public class NotAStore(message: String) : TriplicateException(message)

    /** The store or its secrets are encrypted, and the key is missing or is another. */
    public class WrongKey(message: String) : TriplicateException(message)

    /** The store is damaged, and was left as it is. */
    public class Corrupt(message: String) : TriplicateException(message)

    /** There is no room on the disk. */
    public class DiskFull(message: String) : TriplicateException(message)

    /** The store cannot be written. */
    public class ReadOnly(message: String) : TriplicateException(message)

    /** Another process kept the store locked for too long. */
    public class Busy(message: String) : TriplicateException(message)

    /** The operating system failed a read or a write. */
    public class Io(message: String) : TriplicateException(message)

    /** The store was closed. */
    public class Closed(message: String) : TriplicateException(message)

    /** A transaction's closure called the store in a way that would wait for that transaction. */
    public class Reentrant(message: String) : TriplicateException(message)

    /** A bug. The store is unharmed. */
    public class Internal(message: String) : TriplicateException(message)

    /** No app can name this, so no `when` is exhaustive, and a new case breaks none. */
    private class Future : TriplicateException("")

    /** By value, so that two [SyncStatus]es with the same problem are equal. */
    override fun equals(other: Any?): Boolean =
        other is TriplicateException && javaClass == other.javaClass && message == other.message

    override fun hashCode(): Int = message.hashCode()
}

internal fun Native.lift(): TriplicateException = when (this) {
    is Native.InvalidInput -> TriplicateException.InvalidInput(detail)
    is Native.LimitExceeded -> TriplicateException.LimitExceeded(detail, what, limit, unit)
    is Native.OutOfRange -> TriplicateException.OutOfRange(detail)
    is Native.WrongKind -> TriplicateException.WrongKind(detail)
    is Native.NotFound -> TriplicateException.NotFound(detail, what, name)
    is Native.UniquifierMismatch -> TriplicateException.UniquifierMismatch(detail, uniquifier, first)
    is Native.Insufficient -> TriplicateException.Insufficient(detail, pool, requested, available, share, remedy)
    is Native.NeedsConfirmation -> TriplicateException.NeedsConfirmation(detail)
    is Native.SeatTaken -> TriplicateException.SeatTaken(detail, seat, holder)
    is Native.BrokenRule -> TriplicateException.BrokenRule(detail, rule, row)
    is Native.NotAllowed -> TriplicateException.NotAllowed(detail)
    is Native.Aborted -> TriplicateException.Aborted(detail)
    is Native.Sql -> TriplicateException.Sql(detail)
    is Native.Cancelled -> TriplicateException.Cancelled(detail)
    is Native.CursorTooOld -> TriplicateException.CursorTooOld(detail)
    is Native.MissingAttachment -> TriplicateException.MissingAttachment(detail)
    is Native.NoRelay -> TriplicateException.NoRelay(detail)
    is Native.Offline -> TriplicateException.Offline(detail)
    is Native.Timeout -> TriplicateException.Timeout(detail)
    is Native.InDoubt -> TriplicateException.InDoubt(detail, operation)
    is Native.Refused -> TriplicateException.Refused(detail, reason.namesake())
    is Native.BadRelay -> TriplicateException.BadRelay(detail)
    is Native.NeedsUpgrade -> TriplicateException.NeedsUpgrade(detail)
    is Native.NotAStore -> TriplicateException.NotAStore(detail)
    is Native.WrongKey -> TriplicateException.WrongKey(detail)
    is Native.Corrupt -> TriplicateException.Corrupt(detail)
    is Native.DiskFull -> TriplicateException.DiskFull(detail)
    is Native.ReadOnly -> TriplicateException.ReadOnly(detail)
    is Native.Busy -> TriplicateException.Busy(detail)
    is Native.Io -> TriplicateException.Io(detail)
    is Native.Closed -> TriplicateException.Closed(detail)
    is Native.Reentrant -> TriplicateException.Reentrant(detail)
    is Native.Internal -> TriplicateException.Internal(detail)
}
