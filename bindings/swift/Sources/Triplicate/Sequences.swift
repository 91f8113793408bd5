internal import TriplicateCore

/// A sequence of numbers as this device knows it. It is Rust's `Sequence`.
public struct NumberSequence: Sendable, Hashable, Identifiable {
    /// The sequence's name.
    public let sequence: String
    /// How many numbers each sync keeps in this device's hand, at least.
    public let block: Int?
    /// How many this device can issue offline.
    public let inHand: Int
    /// The first of those.
    public let next: Int?
    /// The highest number that any device has reserved, issued or skipped, or 0.
    public let highest: Int

    /// The same as `sequence`.
    public var id: String { sequence }

    init(_ core: TriplicateCore.NumberSequence) {
        sequence = core.sequence
        block = core.block.map { Int($0) }
        inHand = Int(core.inHand)
        next = core.next.map { Int($0) }
        highest = Int(core.highest)
    }
}

/// One number that an operation issued.
public struct IssuedNumber: Sendable, Hashable {
    /// The sequence's name.
    public let sequence: String
    /// The number.
    public let number: Int

    init(_ core: TriplicateCore.IssuedNumber) {
        sequence = core.sequence
        number = Int(core.number)
    }
}

/// A run of numbers that no record shows, for one reason.
public struct Gap: Sendable, Hashable {
    /// Its first number.
    public let first: Int
    /// Its last.
    public let last: Int
    /// Why they are missing.
    public let reason: GapReason
    /// The device that reserved, issued or skipped them.
    public let device: String?
    /// The operation that did.
    public let operation: String?

    init(_ core: TriplicateCore.Gap) {
        first = Int(core.first)
        last = Int(core.last)
        reason = GapReason(core.reason)
        device = core.device
        operation = core.operation
    }
}
