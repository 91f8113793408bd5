import Foundation
internal import TriplicateCore

/// Proof that an operation is on this device's disk.
public struct Receipt: Sendable, Hashable, Identifiable {
    /// The operation's id. For a duplicate, that of the first with its uniquifier.
    public let id: String
    /// The uniquifier had been used for the same work before. Nothing new was committed.
    public let duplicate: Bool
    /// Whether the relay confirmed it.
    public let confirmed: Bool
    /// What it took from pools, in order.
    public let takes: [Take]
    /// The numbers that it issued, in order.
    public let numbers: [IssuedNumber]
    /// What an undo left alone.
    public let left: [Left]

    init(_ core: TriplicateCore.Receipt) {
        id = core.id
        duplicate = core.duplicate
        confirmed = core.confirmed
        takes = core.takes.map(Take.init)
        numbers = core.numbers.map(IssuedNumber.init)
        left = core.left.map(Left.init)
    }
}

/// Something that an undo left alone, because it has been changed since.
public struct Left: Sendable, Hashable {
    /// The record's collection.
    public let collection: String
    /// The record's id.
    public let id: String
    /// Nil if it is the record as a whole that was not deleted or restored.
    public let field: String?

    init(_ core: TriplicateCore.Left) {
        collection = core.collection
        id = core.id
        field = core.field
    }
}

/// A record that matches a search.
public struct SearchHit: Sendable, Hashable {
    /// The id of the record's space.
    public let space: String
    /// The record's id.
    public let id: String
    /// A few words around the match, as plain text.
    public let snippet: String

    init(_ core: TriplicateCore.SearchHit) {
        space = core.space
        id = core.id
        snippet = core.snippet
    }
}

/// What packing achieved.
public struct Compaction: Sendable, Hashable {
    /// How many packs were made.
    public let packs: Int
    /// How many batches they stand for.
    public let replaced: Int
    /// How much the history shrank, here and on the relay.
    public let savedBytes: Int

    init(_ core: TriplicateCore.Compaction) {
        packs = Int(core.packs)
        replaced = Int(core.replaced)
        savedBytes = Int(core.savedBytes)
    }
}

/// What was rescued from a damaged store.
public struct Salvage: Sendable, Hashable {
    /// The new store's device.
    public let device: String
    /// If false then the device's secret was lost. Each space must be joined again with a new invite.
    public let sameDevice: Bool
    /// The ids of the spaces that were found.
    public let spaces: [String]
    /// The spaces that need their relay link again.
    public let lostRelay: [String]
    /// How many operations are queued for upload again.
    public let unsent: Int
    /// Whether others that were never uploaded may be gone.
    public let mayHaveLostUnsent: Bool
    /// The tables that could not be read in full.
    public let damaged: [String]
    /// What cut the copying short, such as a full disk.
    public let stoppedBy: String?

    init(_ core: TriplicateCore.Salvage) {
        device = core.device
        sameDevice = core.sameDevice
        spaces = core.spaces
        lostRelay = core.lostRelay
        unsent = Int(core.unsent)
        mayHaveLostUnsent = core.mayHaveLostUnsent
        damaged = core.damaged
        stoppedBy = core.stoppedBy
    }
}

/// An operation as the log remembers it.
public struct LoggedOperation: Sendable, Hashable, Identifiable {
    /// The id that its receipt had.
    public let id: String
    /// The device that committed it.
    public let device: String
    /// Whose that device is or was. Nil for a plain device.
    public let person: String?
    /// What the user meant, if the transaction named it.
    public let name: String?
    /// What the transaction gave to `args`.
    public let args: JSONValue?
    /// Its business identity.
    public let uniquifier: String?
    /// Whether the relay confirmed it.
    public let confirmed: Bool
    /// Whether another operation with its uniquifier counts instead.
    public let duplicate: Bool

    init(_ core: TriplicateCore.LoggedOperation) throws {
        id = core.id
        device = core.device
        name = core.name
        args = try core.args.map { try decodeJSON($0) }
        uniquifier = core.uniquifier
        confirmed = core.confirmed
        duplicate = core.duplicate
        person = core.person
    }
}

/// When and by whom a record was last edited.
public struct LastEdit: Sendable, Hashable {
    /// By the clock of the device that edited it.
    public let editedAt: Date
    /// That device's id.
    public let editedBy: String
    /// Whose that device is or was. Nil for a plain device.
    public let person: String?

    init(_ core: TriplicateCore.LastEdit) {
        editedAt = Date(milliseconds: core.editedAt)
        editedBy = core.editedBy
        person = core.person
    }
}

/// A record that can be restored.
public struct DeletedRecord: Sendable, Hashable, Identifiable {
    /// The collection that it was in.
    public let collection: String
    /// The record's id.
    public let id: String
    /// The fields that restoring would bring back.
    public let data: JSONValue
    /// When it was deleted or last edited.
    public let editedAt: Date
    /// The device that did so.
    public let editedBy: String

    init(_ core: TriplicateCore.DeletedRecord) throws {
        collection = core.collection
        id = core.id
        data = try decodeJSON(core.data)
        editedAt = Date(milliseconds: core.editedAt)
        editedBy = core.editedBy
    }
}

/// A value that does not show, because of something that its author had not seen.
public struct Conflict: Sendable, Hashable, Identifiable {
    /// The same on every device.
    public let id: String
    /// The record's collection.
    public let collection: String
    /// The record's id.
    public let record: String
    /// The field in dispute.
    public let field: String
    /// Where the two values are, as a transaction's `set` takes it. Nil if they are the whole field.
    public let path: [JSONValue]?
    /// What met what.
    public let kind: ConflictKind
    /// What shows, or nil if the field is unset or the record deleted.
    public let shown: JSONValue?
    /// What is hidden, or nil if that is an unset.
    public let other: JSONValue?
    /// The operation that wrote the hidden value, if that is a plain one.
    public let operation: String?
    /// The device that committed that operation.
    public let device: String?
    /// Whose that device is or was. Nil for a plain device.
    public let person: String?

    init(_ core: TriplicateCore.Conflict) throws {
        id = core.id
        collection = core.collection
        record = core.record
        field = core.field
        path = try core.path.map { try decodeJSON($0) }
        kind = ConflictKind(core.kind)
        shown = try core.shown.map { try decodeJSON($0) }
        other = try core.other.map { try decodeJSON($0) }
        operation = core.operation
        device = core.device
        person = core.person
    }
}

/// A device that is in a space, or was.
public struct Member: Sendable, Hashable, Identifiable {
    /// The device's id.
    public let device: String
    /// What `setName` gave it.
    public let name: String?
    /// Nil once it has left or been removed.
    public let role: Role?
    /// Whether it is this device.
    public let isMe: Bool
    /// Something about its membership that an admin should look at.
    public let conflict: String?
    /// Whose it is or was. Nil for a plain device.
    public let person: String?
    /// The device that invited it, if that has since been locked out. A thief may have made the invite.
    public let invitedByLockedOut: String?
    /// When it last wrote here or, in a space that has people, last synced it. It is rounded down.
    public let lastHeard: Date?
    /// The role that this device has given it, which takes effect with the next sync.
    public let pendingRole: Role?
    /// Whether this device has removed it, which takes effect with the next sync.
    public let isBeingRemoved: Bool

    /// The same as `device`.
    public var id: String { device }

    init(_ core: TriplicateCore.Member) {
        device = core.device
        name = core.name
        role = core.role.map { Role($0) }
        isMe = core.isMe
        conflict = core.conflict
        person = core.person
        invitedByLockedOut = core.invitedByLockedOut
        lastHeard = core.lastHeard.map(Date.init(milliseconds:))
        pendingRole = core.pendingRole.map { Role($0) }
        isBeingRemoved = core.isBeingRemoved
    }
}

/// An invite, without its secret.
public struct InviteInfo: Sendable, Hashable, Identifiable {
    /// What `revokeInvite` takes.
    public let id: String
    /// The role that it grants.
    public let role: Role
    /// The device that made it.
    public let invitedBy: String
    /// Whether it can still be used.
    public let status: InviteStatus
    /// By the relay's clock.
    public let expiresAt: Date?
    /// The devices that joined with it.
    public let usedBy: [String]
    /// Whether this device has revoked it, which takes effect with the next sync.
    public let isBeingRevoked: Bool

    init(_ core: TriplicateCore.InviteInfo) {
        id = core.id
        role = Role(core.role)
        invitedBy = core.invitedBy
        status = InviteStatus(core.status)
        expiresAt = core.expiresAt.map(Date.init(milliseconds:))
        usedBy = core.usedBy
        isBeingRevoked = core.isBeingRevoked
    }
}

/// Where a space's sync stands.
public struct SyncStatus: Sendable, Hashable {
    /// Whether the relay is connected.
    public let connection: Connection
    /// Why it is not, or what else is in the way.
    public let problem: TriplicateError?
    /// The relay's `host:port`.
    public let relay: String?
    /// `quic` or `websocket`, while connected.
    public let transport: String?
    /// This device's role, or nil once it has been removed.
    public let role: Role?
    /// How many of this device's operations the relay has yet to acknowledge.
    public let pending: Int
    /// How many changes of membership wait for the next sync.
    public let pendingMembership: Int
    /// How many confirmations have no known outcome yet.
    public let inDoubt: Int
    /// How many of the relay's batches this device has.
    public let received: Int
    /// How many batches the relay is known to have.
    public let total: Int
    /// How many batches the relay would not take. `triplicate_held_batches` lists them.
    public let refused: Int
    /// How many batches could not be merged in full. That view lists them too.
    public let setAside: Int
    /// Whether some of those need a newer release.
    public let needsUpgrade: Bool
    /// Whether it is connected, with nothing left to send or receive.
    public let upToDate: Bool
    /// When this device last had all that the relay had.
    public let lastSync: Date?
    /// Whether the other members may be on another relay, having been neither told of this one nor heard on it.
    public let isAlone: Bool
    /// How many attachments the relay has yet to get, or to say that it has.
    public let pendingAttachments: Int
    /// About how much of them is left to send.
    public let pendingAttachmentBytes: Int
    /// The person that this device is a member as. Nil too while the space has yet to be switched over.
    public let person: String?
    /// What other members had and the relay has not given: it was restored, it withholds work, or a member lies.
    public let shortfalls: [Shortfall]

    init(_ core: TriplicateCore.SyncStatus) {
        connection = Connection(core.connection)
        problem = core.problem.map(TriplicateError.init)
        relay = core.relay
        transport = core.transport
        role = core.role.map { Role($0) }
        pending = Int(core.pending)
        pendingMembership = Int(core.pendingMembership)
        inDoubt = Int(core.inDoubt)
        received = Int(core.received)
        total = Int(core.total)
        refused = Int(core.refused)
        setAside = Int(core.setAside)
        needsUpgrade = core.needsUpgrade
        upToDate = core.upToDate
        lastSync = core.lastSync.map(Date.init(milliseconds:))
        isAlone = core.isAlone
        pendingAttachments = Int(core.pendingAttachments)
        pendingAttachmentBytes = Int(core.pendingAttachmentBytes)
        person = core.person
        shortfalls = core.shortfalls.map(Shortfall.init)
    }
}

/// What one member reported having, and this device lacks.
public struct Shortfall: Sendable, Hashable {
    /// The device that said so.
    public let reportedBy: String
    /// The devices of whose work it had more.
    public let authors: [String]
    /// Whether it had a change of membership, perhaps a removal, that this device has not been given.
    public let lacksMembership: Bool

    init(_ core: TriplicateCore.Shortfall) {
        reportedBy = core.reportedBy
        authors = core.authors
        lacksMembership = core.lacksMembership
    }
}

/// A text at one moment.
public struct TextSnapshot: Sendable, Hashable {
    /// The whole text.
    public let content: String
    /// Names this moment, as the base of an edit.
    public let version: String

    init(_ core: TriplicateCore.Text) {
        content = core.content
        version = core.version
    }
}

/// What has happened to a text since some version.
public struct TextChanges: Sendable, Hashable {
    /// The edits to make, in order.
    public let splices: [Splice]
    /// The version that they lead to.
    public let version: String

    init(_ core: TriplicateCore.TextChanges) {
        splices = core.splices.map(Splice.init)
        version = core.version
    }
}
