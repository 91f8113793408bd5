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

/// Why no record shows a number. Later releases may add reasons, so a `switch` needs a `default`.
public struct GapReason: RawRepresentable, Sendable, Hashable, Codable, CustomStringConvertible {
    /// A device has it in hand, or has issued it and not synced since.
    public static let held = Self(rawValue: "held")
    /// Its device gave up the block, as after a restore or a salvage.
    public static let abandoned = Self(rawValue: "abandoned")
    /// Its device was removed or locked out, or can no longer write.
    public static let deviceGone = Self(rawValue: "device_gone")
    /// The app skipped it.
    public static let skipped = Self(rawValue: "skipped")
    /// The operation that issued it lost to a duplicate.
    public static let duplicate = Self(rawValue: "duplicate")
    /// Its record is deleted.
    public static let deleted = Self(rawValue: "deleted")
    /// Its record was erased.
    public static let erased = Self(rawValue: "erased")
    /// Its field now holds something else.
    public static let overwritten = Self(rawValue: "overwritten")
    /// No operation that this device has accounts for it.
    public static let unknown = Self(rawValue: "unknown")

    /// The word that the command line uses, such as `device_gone`.
    public let rawValue: String

    /// Takes any word, so that a reason that a later release saved can be read.
    public init(rawValue: String) { self.rawValue = rawValue }

    /// The same as `rawValue`.
    public var description: String { rawValue }

    init(_ core: TriplicateCore.GapReason) {
        switch core {
        case .held: self = .held
        case .abandoned: self = .abandoned
        case .deviceGone: self = .deviceGone
        case .skipped: self = .skipped
        case .duplicate: self = .duplicate
        case .deleted: self = .deleted
        case .erased: self = .erased
        case .overwritten: self = .overwritten
        case .unknown: self = .unknown
        }
    }
}
