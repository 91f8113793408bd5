// Raw values are the words that SQL views use. None of these can gain a case, since an app builds the package from
// source and may switch over them all. A set that may grow is a struct, as `GapReason` is.

internal import TriplicateCore

/// What went wrong.
public enum ApologyKind: String, Sendable, Codable, CaseIterable {
    /// A take did not fit above the pool's floor.
    case overdrawn
    /// A take drew on a share that was already spent or reclaimed.
    case shareSpentTwice = "share_spent_twice"
    /// A write-off left too little.
    case writeOff = "write_off"
    /// A seat was booked twice.
    case doubleBooking = "double_booking"
    /// Operations with one uniquifier asked for different things, or two got one number: see
    /// `Apology.isNumberIssuedTwice`.
    case mismatch
    /// A rule does not hold.
    case brokenRule = "broken_rule"
    /// The app called `apologise`.
    case raised

    /// Reads the word that SQL views use. `number_issued_twice` is `mismatch`.
    public init(from decoder: any Decoder) throws {
        let container = try decoder.singleValueContainer()
        let word = try container.decode(String.self)
        guard let kind = word == "number_issued_twice" ? .mismatch : Self(rawValue: word) else {
            throw DecodingError.dataCorruptedError(in: container, debugDescription: "\(word) is no kind of apology")
        }
        self = kind
    }

    init(_ core: TriplicateCore.ApologyKind) {
        switch core {
        case .overdrawn: self = .overdrawn
        case .shareSpentTwice: self = .shareSpentTwice
        case .writeOff: self = .writeOff
        case .doubleBooking: self = .doubleBooking
        case .mismatch, .numberIssuedTwice: self = .mismatch
        case .brokenRule: self = .brokenRule
        case .raised: self = .raised
        }
    }
}

/// Where an apology stands.
public enum ApologyStatus: String, Sendable, Codable, CaseIterable {
    /// It is owed.
    case open
    /// Later knowledge showed that there was no problem.
    case withdrawn
    /// An operation has given a verdict.
    case settled

    init(_ core: TriplicateCore.ApologyStatus) {
        switch core {
        case .open: self = .open
        case .withdrawn: self = .withdrawn
        case .settled: self = .settled
        }
    }
}

/// What a take was drawn on.
public enum Basis: String, Sendable, Codable, CaseIterable {
    /// Units allotted to the device: safe, even offline.
    case share
    /// The unallotted rest as the device knew it: it may be owed an apology.
    case guess
    /// The unallotted rest as the relay knew it: safe.
    case confirmed

    init(_ core: TriplicateCore.Basis) {
        switch core {
        case .share: self = .share
        case .guess: self = .guess
        case .confirmed: self = .confirmed
        }
    }
}

/// What a declared column casts its field to.
public enum ColumnType: String, Sendable, Codable, CaseIterable {
    /// A 64-bit integer, with booleans as 1 and 0.
    case integer
    /// A 64-bit float.
    case real
    /// A string.
    case text

    var core: TriplicateCore.ColumnType {
        switch self {
        case .integer: .integer
        case .real: .real
        case .text: .text
        }
    }
}

/// What became of an attempt to confirm.
public enum ConfirmationState: String, Sendable, Codable, CaseIterable {
    /// The relay's answer is not known. The next sync finds out.
    case inDoubt = "in_doubt"
    /// The operation counts.
    case done
    /// The operation does not count.
    case refused

    init(_ core: TriplicateCore.ConfirmationState) {
        switch core {
        case .inDoubt: self = .inDoubt
        case .done: self = .done
        case .refused: self = .refused
        }
    }
}

/// What met what in a conflict.
public enum ConflictKind: String, Sendable, Codable, CaseIterable {
    /// Two devices wrote different values.
    case value
    /// Two devices used the field as different kinds.
    case kind
    /// One device edited the field while another deleted the record.
    case deleted
    /// A member sent changes to a text that cannot be applied.
    case damagedText = "damaged_text"

    init(_ core: TriplicateCore.ConflictKind) {
        switch core {
        case .value: self = .value
        case .kind: self = .kind
        case .deleted: self = .deleted
        case .damagedText: self = .damagedText
        }
    }
}

/// Whether a space is connected to its relay.
public enum Connection: String, Sendable, Codable, CaseIterable {
    /// The space has been given no relay.
    case noRelay = "no_relay"
    /// The store is paused or suspended.
    case paused
    /// The first attempt is under way.
    case connecting
    /// Changes flow both ways as they are made.
    case connected
    /// The last attempt failed, and more will follow.
    case offline

    init(_ core: TriplicateCore.Connection) {
        switch core {
        case .noRelay: self = .noRelay
        case .paused: self = .paused
        case .connecting: self = .connecting
        case .connected: self = .connected
        case .offline: self = .offline
        }
    }
}

/// Whether an invite can be used.
public enum InviteStatus: String, Sendable, Codable, CaseIterable {
    /// A device can join with it.
    case open
    /// Its time is up.
    case expired
    /// A device has joined with it.
    case used
    /// It was revoked, or its maker is no longer an admin.
    case revoked

    init(_ core: TriplicateCore.InviteStatus) {
        switch core {
        case .open: self = .open
        case .expired: self = .expired
        case .used: self = .used
        case .revoked: self = .revoked
        }
    }
}

/// How much a line of the log matters, the most first.
public enum LogLevel: String, Sendable, Codable, CaseIterable {
    /// Something failed.
    case error
    /// Something may need attention.
    case warn
    /// The main events.
    case info
    /// Detail for finding a fault.
    case debug
    /// Everything.
    case trace

    init(_ core: TriplicateCore.LogLevel) {
        switch core {
        case .error: self = .error
        case .warn: self = .warn
        case .info: self = .info
        case .debug: self = .debug
        case .trace: self = .trace
        }
    }

    var core: TriplicateCore.LogLevel {
        switch self {
        case .error: .error
        case .warn: .warn
        case .info: .info
        case .debug: .debug
        case .trace: .trace
        }
    }
}

/// Why a relay said no.
public enum RefusalReason: String, Sendable, Codable, CaseIterable {
    /// It could not read what was sent.
    case invalid
    /// The token for creating spaces is missing, wrong or expired.
    case notAdmitted = "not_admitted"
    /// This device is not in the space.
    case notMember = "not_member"
    /// The device that made the invite has not synced yet.
    case inviteUnknown = "invite_unknown"
    /// The invite is used, expired or revoked.
    case inviteSpent = "invite_spent"
    /// An admin removed this device.
    case removed
    /// An admin destroyed the space.
    case destroyed
    /// The author's role does not allow it.
    case notAllowed = "not_allowed"
    /// It is past a limit on size.
    case tooLarge = "too_large"
    /// It is past a quota.
    case overQuota = "over_quota"
    /// Something related reached the relay first.
    case conflict
    /// The relay cannot do it just now.
    case unavailable

    init(_ core: TriplicateCore.RefusalReason) {
        switch core {
        case .invalid: self = .invalid
        case .notAdmitted: self = .notAdmitted
        case .notMember: self = .notMember
        case .inviteUnknown: self = .inviteUnknown
        case .inviteSpent: self = .inviteSpent
        case .removed: self = .removed
        case .destroyed: self = .destroyed
        case .notAllowed: self = .notAllowed
        case .tooLarge: self = .tooLarge
        case .overQuota: self = .overQuota
        case .conflict: self = .conflict
        case .unavailable: self = .unavailable
        }
    }
}

/// What a member may do.
public enum Role: String, Sendable, Codable, CaseIterable {
    /// Receives everything.
    case reader
    /// Also commits.
    case writer
    /// Also invites, removes and changes roles.
    case admin

    init(_ core: TriplicateCore.Role) {
        switch core {
        case .reader: self = .reader
        case .writer: self = .writer
        case .admin: self = .admin
        }
    }

    var core: TriplicateCore.Role {
        switch self {
        case .reader: .reader
        case .writer: .writer
        case .admin: .admin
        }
    }
}

/// Whether a seat can be had.
public enum SeatState: String, Sendable, Codable, CaseIterable {
    /// Nobody has it, or the hold has expired.
    case available
    /// Someone has it until a deadline.
    case held
    /// Someone has it for good.
    case booked

    init(_ core: TriplicateCore.SeatState) {
        switch core {
        case .available: self = .available
        case .held: self = .held
        case .booked: self = .booked
        }
    }
}

/// One side of a conflict: what shows, or what that hides.
public enum Side: String, Sendable, Codable, CaseIterable {
    /// What shows now.
    case shown
    /// What that hides.
    case other

    var core: TriplicateCore.Side {
        switch self {
        case .shown: .shown
        case .other: .other
        }
    }
}

/// How an apology is settled: by undoing the operation's ledger entries and seat claims, or by honouring it.
public enum Verdict: String, Sendable, Codable, CaseIterable {
    /// Undoes the operation's ledger entries and seat claims. Its edits of records stay.
    case void
    /// Honours the operation anyway.
    case keep

    init(_ core: TriplicateCore.Verdict) {
        switch core {
        case .void: self = .void
        case .keep: self = .keep
        }
    }

    var core: TriplicateCore.Verdict {
        switch self {
        case .void: .void
        case .keep: .keep
        }
    }
}
