package triplicate

import kotlinx.serialization.json.Json
import kotlinx.serialization.json.JsonObject
import kotlinx.serialization.json.jsonObject

/** One take of an operation. */
public data class Take internal constructor(
    /** The pool's name. */
    val pool: String,
    /** How many units were taken. */
    val amount: Long,
    /** How sure the promise is. */
    val basis: Basis,
)

internal fun triplicate.ffi.Take.lift(): Take = Take(pool, amount, basis.namesake())

/** A pool as this device knows it. */
public data class Pool internal constructor(
    /** The pool's name. */
    val pool: String,
    /** All that was given, less write-offs and takes that are not void. */
    val balance: Long,
    /** What this device can take offline with no risk. */
    val share: Long,
    /** What is left above the floor for guesses, confirmations and allotments. */
    val available: Long,
    /** All devices' shares together. */
    val allotted: Long,
    /** The takes that have an open apology, together. */
    val owed: Long,
    /** The lowest balance allowed. Below zero, it allows overbooking. */
    val floor: Long,
    /** The largest take that may be a guess, or null for any. */
    val guessUpTo: Long?,
)

internal fun triplicate.ffi.Pool.lift(): Pool = Pool(pool, balance, share, available, allotted, owed, floor, guessUpTo)

/** A closed period of a pool. It never changes. */
public data class Statement internal constructor(
    /** The name given to [Transaction.close]. */
    val period: String,
    /** The balance that earlier statements had reached. */
    val opening: Long,
    /** The opening balance plus the entries. */
    val closing: Long,
    /** What it covers. */
    val entries: List<StatementEntry>,
    /** The operation that closed the period. */
    val operation: String,
)

internal fun triplicate.ffi.Statement.lift(): Statement =
    Statement(period, opening, closing, entries.map { it.lift() }, operation)

/** What one operation did to a pool's balance. */
public data class StatementEntry internal constructor(
    /** The operation's id. */
    val operation: String,
    /** Below zero for a take or a write-off. */
    val amount: Long,
    /** Whether it amends what an earlier statement said of the same work. */
    val correction: Boolean,
)

internal fun triplicate.ffi.StatementEntry.lift(): StatementEntry = StatementEntry(operation, amount, correction)

/** A seat as this device knows it. */
public data class Seat internal constructor(
    /** The seat's name. */
    val seat: String,
    /** Whether it can be had. */
    val state: SeatState,
    /** Who holds or has booked it. */
    val holder: String?,
    /** When a hold ends, by the relay's clock, in milliseconds since 1970. */
    val until: Long?,
)

internal fun triplicate.ffi.Seat.lift(): Seat = Seat(seat, state.namesake(), holder, until)

/** A promise that could not be kept. */
public data class Apology internal constructor(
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
    val amount: Long?,
    /** The operation that is owed it. A broken SQL rule has none. */
    val operation: String?,
    /** That operation, and then the others that had a part. */
    val involved: List<LoggedOperation>,
    /** How it was settled. */
    val verdict: Verdict?,
    /** The operation that settled it. */
    val settledBy: String?,
    /** The device that made the operation, or that broke the constraint. */
    val device: String?,
    /** While a pool's apology is open: how much of [amount] the pool could cover now, if it kept no other. */
    val available: Long?,
    /** All that the operation did to balances, such as every line of an order. */
    val entries: List<ApologyEntry>,
    /** Whom a seat was booked for the second time. */
    val holder: String?,
    /** The numbers that were issued a second time. */
    val numbers: List<Long>,
    /** The row that broke a rule. Once the space has an erasure, only an open apology has it. */
    val row: JsonObject?,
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
public data class ApologyEntry internal constructor(
    /** The pool's name. */
    val pool: String,
    /** `take`, `give` or `write_off`. */
    val kind: String,
    /** The units, as committed. */
    val amount: Long,
    /** How many of them settlements have voided. */
    val voided: Long,
    /** Whether it does not fit, and awaits settling. */
    val owed: Boolean,
)

internal fun triplicate.ffi.ApologyEntry.lift(): ApologyEntry = ApologyEntry(pool, kind, amount, voided, owed)

/** One of this device's attempts to confirm. */
public data class Confirmation internal constructor(
    /** The operation's id. */
    val id: String,
    /** What became of it. */
    val state: ConfirmationState,
    /** The operation's name, by which an app that was killed can recognise it. */
    val name: String?,
    /** The operation's business identity. */
    val uniquifier: String?,
    /** Why the relay refused it. */
    val detail: String?,
)

internal fun triplicate.ffi.Confirmation.lift(): Confirmation =
    Confirmation(id, state.namesake(), name, uniquifier, detail)
