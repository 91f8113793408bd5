package triplicate

/** A sequence of numbers as this device knows it. It is Rust's `Sequence`. */
public data class NumberSequence(
    /** The sequence's name. */
    val sequence: String,
    /** How many numbers each sync keeps in this device's hand, at least. */
    val block: Long? = null,
    /** How many this device can issue offline. */
    val inHand: Long = 0,
    /** The first of those. */
    val next: Long? = null,
    /** The highest number that any device has reserved, issued or skipped, or 0. */
    val highest: Long = 0,
)

internal fun triplicate.ffi.NumberSequence.lift(): NumberSequence =
    NumberSequence(sequence, block, inHand, next, highest)

/** One number that an operation issued. */
public data class IssuedNumber(
    /** The sequence's name. */
    val sequence: String,
    /** The number. */
    val number: Long,
)

/** A run of numbers that no record shows, for one reason. */
public data class Gap(
    /** Its first number. */
    val first: Long,
    /** Its last. */
    val last: Long,
    /** Why they are missing. */
    val reason: GapReason,
    /** The device that reserved, issued or skipped them. */
    val device: String? = null,
    /** The operation that did. */
    val operation: String? = null,
)

internal fun triplicate.ffi.Gap.lift(): Gap = Gap(first, last, reason.namesake(), device, operation)
