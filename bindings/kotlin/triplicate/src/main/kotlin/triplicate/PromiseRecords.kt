package triplicate

import kotlinx.serialization.json.Json
import kotlinx.serialization.json.JsonObject
import kotlinx.serialization.json.jsonObject

/** One take of an operation. */
public data class Take(
    /** The pool's name. */
    val pool: String,
    /** How many units were taken. */
    val amount: Long,
    /** How sure the promise is. */
    val basis: Basis,
)

internal fun triplicate.ffi.Take.lift(): Take = Take(pool, amount, basis.namesake())

/** A pool as this device knows it. */
public data class Pool(
    /** The pool's name. */
    val pool: String,
    /** All that was given, less write-offs and takes that are not void. */
    val balance: Long = 0,
    /** What this device can take offline with no risk. */
    val share: Long = 0,
    /** What is left above the floor for guesses, confirmations and allotments. */
    val available: Long = 0,
    /** All devices' shares together. */
    val allotted: Long = 0,
    /** The takes that have an open apology, together. */
    val owed: Long = 0,
    /** The lowest balance allowed. Below zero, it allows overbooking. */
    val floor: Long = 0,
    /** The largest take that may be a guess, or null for any. */
    val guessUpTo: Long? = null,
)

internal fun triplicate.ffi.Pool.lift(): Pool = Pool(pool, balance, share, available, allotted, owed, floor, guessUpTo)

/** A closed period of a pool. It never changes. */
public data class Statement(
    /** The name given to [Transaction.close]. */
    val period: String,
    /** The balance that earlier statements had reached. */
    val opening: Long,
    /** The opening balance plus the entries. */
    val closing: Long,
    /** What it covers. */
    val entries: List<StatementEntry> = emptyList(),
    /** The operation that closed the period. */
    val operation: String,
)

internal fun triplicate.ffi.Statement.lift(): Statement =
    Statement(period, opening, closing, entries.map { it.lift() }, operation)

/** What one operation did to a pool's balance. */
public data class StatementEntry(
    /** The operation's id. */
    val operation: String,
    /** Below zero for a take or a write-off. */
    val amount: Long,
    /** Whether it amends what an earlier statement said of the same work. */
    val correction: Boolean = false,
)

internal fun triplicate.ffi.StatementEntry.lift(): StatementEntry = StatementEntry(operation, amount, correction)

/** A seat as this device knows it. */
public data class Seat(
    /** The seat's name. */
    val seat: String,
    /** Whether it can be had. */
    val state: SeatState,
    /** Who holds or has booked it. */
    val holder: String? = null,
    /** When a hold ends, by the relay's clock, in milliseconds since 1970. */
    val until: Long? = null,
)

internal fun triplicate.ffi.Seat.lift(): Seat = Seat(seat, state.namesake(), holder, until)

/** A promise that could not be kept. */
public data class Apology(
    /** The same on every device. */
    val id: String,
    /** What went wrong. */
    val kind: ApologyKind,
    /** Whether it is still owed. */
    val status: ApologyStatus,
    /** The pool, seat, sequence, uniquifier, rule or reason. */
    val subject: String,
    /** What happened, in words for a person. */
    val message: String,
    /** How many units are concerned. */
    val amount: Long? = null,
    /** The operation that is owed it. A broken SQL rule has none. */
    val operation: String? = null,
    /** That operation, and then the others that had a part. */
    val involved: List<LoggedOperation> = emptyList(),
    /** How it was settled. */
    val verdict: Verdict? = null,
    /** The operation that settled it. */
    val settledBy: String? = null,
    /** The device that made the operation, or that broke the constraint. */
    val device: String? = null,
    /** While a pool's apology is open: how much of [amount] the pool could cover now, if it kept no other. */
    val available: Long? = null,
    /** All that the operation did to balances, such as every line of an order. */
    val entries: List<ApologyEntry> = emptyList(),
    /** Whom a seat was booked for the second time. */
    val holder: String? = null,
    /** The numbers that were issued a second time. */
    val numbers: List<Long> = emptyList(),
    /** The row that broke a rule. Once the space has an erasure, only an open apology has it. */
    val row: JsonObject? = null,
)

internal fun triplicate.ffi.Apology.lift(): Apology = Apology(
    id,
    kind.namesake(),
    status.namesake(),
    subject,
    message,
    amount,
    operation,
    involved.map { it.lift() },
    verdict?.namesake<Verdict>(),
    settledBy,
    device,
    available,
    entries.map { it.lift() },
    holder,
    numbers,
    row?.let { Json.parseToJsonElement(it).jsonObject },
)

/** What the operation that is owed an apology did to one pool's balance. */
public data class ApologyEntry(
    /** The pool's name. */
    val pool: String,
    /** `take`, `give` or `write_off`. */
    val kind: String,
    /** The units, as committed. */
    val amount: Long,
    /** How many of them settlements have voided. */
    val voided: Long,
    /** Whether it does not fit, and awaits settling. */
    val owed: Boolean = false,
)

internal fun triplicate.ffi.ApologyEntry.lift(): ApologyEntry = ApologyEntry(pool, kind, amount, voided, owed)

/** One of this device's attempts to confirm. */
public data class Confirmation(
    /** The operation's id. */
    val id: String,
    /** What became of it. */
    val state: ConfirmationState,
    /** The operation's name, by which an app that was killed can recognise it. */
    val name: String? = null,
    /** The operation's business identity. */
    val uniquifier: String? = null,
    /** Why the relay refused it. */
    val detail: String? = null,
)

internal fun triplicate.ffi.Confirmation.lift(): Confirmation =
    Confirmation(id, state.namesake(), name, uniquifier, detail)
