package triplicate

import kotlinx.serialization.SerialName
import kotlinx.serialization.Serializable

/** What a take was drawn on. */
@Serializable
public enum class Basis {
    /** Units allotted to the device: safe, even offline. */
    @SerialName("share")
    SHARE,

    /** The unallotted rest as the device knew it: it may be owed an apology. */
    @SerialName("guess")
    GUESS,

    /** The unallotted rest as the relay knew it: safe. */
    @SerialName("confirmed")
    CONFIRMED,
}

/** What became of an attempt to confirm. */
@Serializable
public enum class ConfirmationState {
    /** The relay's answer is not known. The next sync finds out. */
    @SerialName("in_doubt")
    IN_DOUBT,

    /** The operation counts. */
    @SerialName("done")
    DONE,

    /** The operation does not count. */
    @SerialName("refused")
    REFUSED,
}

/** Whether a seat can be had. */
@Serializable
public enum class SeatState {
    /** Nobody has it, or the hold has expired. */
    @SerialName("available")
    AVAILABLE,

    /** Someone has it until a deadline. */
    @SerialName("held")
    HELD,

    /** Someone has it for good. */
    @SerialName("booked")
    BOOKED,
}

/** Why no record shows a number. */
@Serializable
public enum class GapReason {
    /** A device has it in hand, or has issued it and not synced since. */
    @SerialName("held")
    HELD,

    /** Its device gave up the block, as after a restore or a salvage. */
    @SerialName("abandoned")
    ABANDONED,

    /** Its device was removed or locked out, or can no longer write. */
    @SerialName("device_gone")
    DEVICE_GONE,

    /** The app skipped it. */
    @SerialName("skipped")
    SKIPPED,

    /** The operation that issued it lost to a duplicate. */
    @SerialName("duplicate")
    DUPLICATE,

    /** Its record is deleted. */
    @SerialName("deleted")
    DELETED,

    /** Its record was erased. */
    @SerialName("erased")
    ERASED,

    /** Its field now holds something else. */
    @SerialName("overwritten")
    OVERWRITTEN,

    /** No operation that this device has accounts for it. */
    @SerialName("unknown")
    UNKNOWN,
}

/** What went wrong. */
@Serializable
public enum class ApologyKind {
    /** A take did not fit above the pool's floor. */
    @SerialName("overdrawn")
    OVERDRAWN,

    /** A take drew on a share that was already spent or reclaimed. */
    @SerialName("share_spent_twice")
    SHARE_SPENT_TWICE,

    /** A write-off left too little. */
    @SerialName("write_off")
    WRITE_OFF,

    /** A seat was booked twice. */
    @SerialName("double_booking")
    DOUBLE_BOOKING,

    /** Operations with one uniquifier asked for different things. */
    @SerialName("mismatch")
    MISMATCH,

    /** A rule does not hold. */
    @SerialName("broken_rule")
    BROKEN_RULE,

    /** The app called [Transaction.apologise]. */
    @SerialName("raised")
    RAISED,

    /** A number of a sequence had already been issued. */
    @SerialName("number_issued_twice")
    NUMBER_ISSUED_TWICE,
}

/** Where an apology stands. */
@Serializable
public enum class ApologyStatus {
    /** It is owed. */
    @SerialName("open")
    OPEN,

    /** Later knowledge showed that there was no problem. */
    @SerialName("withdrawn")
    WITHDRAWN,

    /** An operation has given a verdict. */
    @SerialName("settled")
    SETTLED,
}

/** How an apology is settled: by undoing the operation's ledger entries and seat claims, or by honouring it. */
@Serializable
public enum class Verdict {
    /** Undoes the operation's ledger entries and seat claims. Its edits of records stay. */
    @SerialName("void")
    VOID,

    /** Honours the operation anyway. */
    @SerialName("keep")
    KEEP,
}
