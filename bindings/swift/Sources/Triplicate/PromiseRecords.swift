import Foundation
internal import TriplicateCore

/// One take of an operation.
public struct Take: Sendable, Hashable {
    /// The pool's name.
    public let pool: String
    /// How many units were taken.
    public let amount: Int
    /// How sure the promise is.
    public let basis: Basis

    init(_ core: TriplicateCore.Take) {
        pool = core.pool
        amount = Int(core.amount)
        basis = Basis(core.basis)
    }
}

/// A pool as this device knows it.
public struct Pool: Sendable, Hashable, Identifiable {
    /// The pool's name.
    public let pool: String
    /// All that was given, less write-offs and takes that are not void.
    public let balance: Int
    /// What this device can take offline with no risk.
    public let share: Int
    /// What is left above the floor for guesses, confirmations and allotments.
    public let available: Int
    /// All devices' shares together.
    public let allotted: Int
    /// The takes that have an open apology, together.
    public let owed: Int
    /// The lowest balance allowed. Below zero, it allows overbooking.
    public let floor: Int
    /// The largest take that may be a guess, or nil for any.
    public let guessUpTo: Int?

    /// The same as `pool`.
    public var id: String { pool }

    init(_ core: TriplicateCore.Pool) {
        pool = core.pool
        balance = Int(core.balance)
        share = Int(core.share)
        available = Int(core.available)
        allotted = Int(core.allotted)
        owed = Int(core.owed)
        floor = Int(core.floor)
        guessUpTo = core.guessUpTo.map { Int($0) }
    }
}

/// A closed period of a pool. It never changes.
public struct Statement: Sendable, Hashable {
    /// The name given to `close`.
    public let period: String
    /// The balance that earlier statements had reached.
    public let opening: Int
    /// The opening balance plus the entries.
    public let closing: Int
    /// What it covers.
    public let entries: [StatementEntry]
    /// The operation that closed the period.
    public let operation: String

    init(_ core: TriplicateCore.Statement) throws {
        period = core.period
        opening = Int(core.opening)
        closing = Int(core.closing)
        entries = core.entries.map(StatementEntry.init)
        operation = core.operation
    }
}

/// What one operation did to a pool's balance.
public struct StatementEntry: Sendable, Hashable {
    /// The operation's id.
    public let operation: String
    /// Below zero for a take or a write-off.
    public let amount: Int
    /// Whether it amends what an earlier statement said of the same work.
    public let correction: Bool

    init(_ core: TriplicateCore.StatementEntry) {
        operation = core.operation
        amount = Int(core.amount)
        correction = core.correction
    }
}

/// A seat as this device knows it.
public struct Seat: Sendable, Hashable, Identifiable {
    /// The seat's name.
    public let seat: String
    /// Whether it can be had.
    public let state: SeatState
    /// Who holds or has booked it.
    public let holder: String?
    /// When a hold ends, by the relay's clock.
    public let until: Date?

    /// The same as `seat`.
    public var id: String { seat }

    init(_ core: TriplicateCore.Seat) {
        seat = core.seat
        state = SeatState(core.state)
        holder = core.holder
        until = core.until.map(Date.init(milliseconds:))
    }
}

/// A promise that could not be kept.
public struct Apology: Sendable, Hashable, Identifiable {
    /// The same on every device.
    public let id: String
    /// What went wrong.
    public let kind: ApologyKind
    /// Whether it is still owed.
    public let status: ApologyStatus
    /// The pool, seat, sequence, uniquifier, rule or reason.
    public let subject: String
    /// What happened, in words for a person.
    public let message: String
    /// How many units are concerned.
    public let amount: Int?
    /// The operation that is owed it. A broken SQL rule has none.
    public let operation: String?
    /// That operation, and then the others that had a part.
    public let involved: [LoggedOperation]
    /// How it was settled.
    public let verdict: Verdict?
    /// The operation that settled it.
    public let settledBy: String?
    /// The device that made the operation, or that broke the constraint.
    public let device: String?
    /// While a pool's apology is open: how much of `amount` the pool could cover now, if it kept no other.
    public let available: Int?
    /// All that the operation did to balances, such as every line of an order.
    public let entries: [ApologyEntry]
    /// Whom a seat was booked for the second time.
    public let holder: String?
    /// Whether a number of the sequence `subject` had already been issued. Its `kind` is then `mismatch`.
    public let isNumberIssuedTwice: Bool
    /// The numbers that were issued a second time.
    public let numbers: [Int]
    /// The row that broke a rule, as an object. Once the space has an erasure, only an open apology has it.
    public let row: JSONValue?

    init(_ core: TriplicateCore.Apology) throws {
        id = core.id
        kind = ApologyKind(core.kind)
        status = ApologyStatus(core.status)
        subject = core.subject
        message = core.message
        amount = core.amount.map { Int($0) }
        operation = core.operation
        involved = try core.involved.map(LoggedOperation.init)
        verdict = core.verdict.map { Verdict($0) }
        settledBy = core.settledBy
        device = core.device
        available = core.available.map { Int($0) }
        entries = core.entries.map(ApologyEntry.init)
        holder = core.holder
        isNumberIssuedTwice = core.kind == .numberIssuedTwice
        numbers = core.numbers.map { Int($0) }
        row = try core.row.map { try decodeJSON($0) }
    }
}

/// What the operation that is owed an apology did to one pool's balance.
public struct ApologyEntry: Sendable, Hashable {
    /// The pool's name.
    public let pool: String
    /// `take`, `give` or `write_off`.
    public let kind: String
    /// The units, as committed.
    public let amount: Int
    /// How many of them settlements have voided.
    public let voided: Int
    /// Whether it does not fit, and awaits settling.
    public let owed: Bool

    init(_ core: TriplicateCore.ApologyEntry) {
        pool = core.pool
        kind = core.kind
        amount = Int(core.amount)
        voided = Int(core.voided)
        owed = core.owed
    }
}

/// One of this device's attempts to confirm.
public struct Confirmation: Sendable, Hashable, Identifiable {
    /// The operation's id.
    public let id: String
    /// What became of it.
    public let state: ConfirmationState
    /// The operation's name, by which an app that was killed can recognise it.
    public let name: String?
    /// The operation's business identity.
    public let uniquifier: String?
    /// Why the relay refused it.
    public let detail: String?

    init(_ core: TriplicateCore.Confirmation) {
        id = core.id
        state = ConfirmationState(core.state)
        name = core.name
        uniquifier = core.uniquifier
        detail = core.detail
    }
}
