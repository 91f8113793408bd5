import Foundation
internal import TriplicateCore

/// Why a call failed. Each case has its data, and then `detail`, the whole text for a person.
public enum TriplicateError: Error, Sendable, Hashable {
    /// An argument is malformed.
    case invalidInput(detail: String)
    /// An argument is past a limit.
    case limitExceeded(what: String, limit: Int, unit: String, detail: String)
    /// A position is outside a text or a list, or inside a surrogate pair.
    case outOfRange(detail: String)
    /// The field holds something that this effect cannot work on.
    case wrongKind(detail: String)
    /// A space, record, pool, member, operation, conflict or apology is not known here.
    case notFound(what: String, name: String, detail: String)
    /// The uniquifier was already used for an operation that asked for something else.
    case uniquifierMismatch(uniquifier: String, first: String, detail: String)
    /// A pool, or a share of it, does not have enough.
    case insufficient(pool: String, requested: Int, available: Int, share: Int, remedy: String, detail: String)
    /// The effect can only be committed by confirming.
    case needsConfirmation(detail: String)
    /// Someone else holds or has booked the seat.
    case seatTaken(seat: String, holder: String, detail: String)
    /// The commit would add a row, given as JSON, to a rule.
    case brokenRule(rule: String, row: String, detail: String)
    /// This device's role, or the state of the space, does not allow it.
    case notAllowed(detail: String)
    /// A transaction was ended. What its closure throws comes out as it is.
    case aborted(detail: String)
    /// The SQL is wrong, or tries something other than reading.
    case sql(detail: String)
    /// The store stopped the call, as `suspend` does. A task that is cancelled gets `CancellationError`.
    case cancelled(detail: String)
    /// The space has no relay yet.
    case noRelay(detail: String)
    /// The relay, or a mirror's database, cannot be reached.
    case offline(detail: String)
    /// The time ran out.
    case timeout(detail: String)
    /// The relay may or may not have accepted the operation. The next connection finds out.
    case inDoubt(operation: String, detail: String)
    /// The relay said no.
    case refused(reason: RefusalReason, detail: String)
    /// The relay is not the one that the link names, or broke the protocol.
    case badRelay(detail: String)
    /// A store, an invite, a relay or a space's data needs another release.
    case needsUpgrade(detail: String)
    /// The file is something else, and was left as it is.
    case notAStore(detail: String)
    /// The store or its secrets are encrypted, and the key is missing or is another.
    case wrongKey(detail: String)
    /// The store is damaged, and was left as it is.
    case corrupt(detail: String)
    /// There is no room on the disk.
    case diskFull(detail: String)
    /// The store cannot be written.
    case readOnly(detail: String)
    /// Another process kept the store locked for too long.
    case busy(detail: String)
    /// The operating system failed a read or a write.
    case io(detail: String)
    /// The store was closed.
    case closed(detail: String)
    /// A transaction's closure called the store in a way that would wait for that transaction.
    case reentrant(detail: String)
    /// A bug. The store is unharmed.
    case `internal`(detail: String)

    init(_ core: TriplicateCore.TriplicateError) {
        switch core {
        case .InvalidInput(let detail), .CursorTooOld(let detail): self = .invalidInput(detail: detail)
        case .LimitExceeded(let detail, let what, let limit, let unit):
            self = .limitExceeded(what: what, limit: Int(limit), unit: unit, detail: detail)
        case .OutOfRange(let detail): self = .outOfRange(detail: detail)
        case .WrongKind(let detail): self = .wrongKind(detail: detail)
        case .NotFound(let detail, let what, let name):
            self = .notFound(what: what, name: name, detail: detail)
        case .UniquifierMismatch(let detail, let uniquifier, let first):
            self = .uniquifierMismatch(uniquifier: uniquifier, first: first, detail: detail)
        case .Insufficient(let detail, let pool, let requested, let available, let share, let remedy):
            self = .insufficient(
                pool: pool, requested: Int(requested), available: Int(available), share: Int(share), remedy: remedy,
                detail: detail)
        case .NeedsConfirmation(let detail): self = .needsConfirmation(detail: detail)
        case .SeatTaken(let detail, let seat, let holder):
            self = .seatTaken(seat: seat, holder: holder, detail: detail)
        case .BrokenRule(let detail, let rule, let row):
            self = .brokenRule(rule: rule, row: row, detail: detail)
        case .NotAllowed(let detail): self = .notAllowed(detail: detail)
        case .Aborted(let detail): self = .aborted(detail: detail)
        case .Sql(let detail): self = .sql(detail: detail)
        case .Cancelled(let detail): self = .cancelled(detail: detail)
        case .MissingAttachment(let detail): self = .notFound(what: "attachment", name: "", detail: detail)
        case .NoRelay(let detail): self = .noRelay(detail: detail)
        case .Offline(let detail): self = .offline(detail: detail)
        case .Timeout(let detail): self = .timeout(detail: detail)
        case .InDoubt(let detail, let operation):
            self = .inDoubt(operation: operation, detail: detail)
        case .Refused(let detail, let reason):
            self = .refused(reason: RefusalReason(reason), detail: detail)
        case .BadRelay(let detail): self = .badRelay(detail: detail)
        case .NeedsUpgrade(let detail): self = .needsUpgrade(detail: detail)
        case .NotAStore(let detail): self = .notAStore(detail: detail)
        case .WrongKey(let detail): self = .wrongKey(detail: detail)
        case .Corrupt(let detail): self = .corrupt(detail: detail)
        case .DiskFull(let detail): self = .diskFull(detail: detail)
        case .ReadOnly(let detail): self = .readOnly(detail: detail)
        case .Busy(let detail): self = .busy(detail: detail)
        case .Io(let detail): self = .io(detail: detail)
        case .Closed(let detail): self = .closed(detail: detail)
        case .Reentrant(let detail): self = .reentrant(detail: detail)
        case .Internal(let detail): self = .internal(detail: detail)
        }
    }
}

extension TriplicateError: LocalizedError, CustomStringConvertible {
    /// The case's `detail`.
    public var errorDescription: String? { description }

    /// The case's `detail`.
    public var description: String {
        switch self {
        case .invalidInput(let detail): detail
        case .limitExceeded(_, _, _, let detail): detail
        case .outOfRange(let detail): detail
        case .wrongKind(let detail): detail
        case .notFound(_, _, let detail): detail
        case .uniquifierMismatch(_, _, let detail): detail
        case .insufficient(_, _, _, _, _, let detail): detail
        case .needsConfirmation(let detail): detail
        case .seatTaken(_, _, let detail): detail
        case .brokenRule(_, _, let detail): detail
        case .notAllowed(let detail): detail
        case .aborted(let detail): detail
        case .sql(let detail): detail
        case .cancelled(let detail): detail
        case .noRelay(let detail): detail
        case .offline(let detail): detail
        case .timeout(let detail): detail
        case .inDoubt(_, let detail): detail
        case .refused(_, let detail): detail
        case .badRelay(let detail): detail
        case .needsUpgrade(let detail): detail
        case .notAStore(let detail): detail
        case .wrongKey(let detail): detail
        case .corrupt(let detail): detail
        case .diskFull(let detail): detail
        case .readOnly(let detail): detail
        case .busy(let detail): detail
        case .io(let detail): detail
        case .closed(let detail): detail
        case .reentrant(let detail): detail
        case .internal(let detail): detail
        }
    }
}
