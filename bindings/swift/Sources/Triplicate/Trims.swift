internal import TriplicateCore

extension Space {
    /// Deletes a record for good: it cannot be restored or undone, and the next trim drops it from the history.
    @discardableResult
    public func erase(_ collection: String, _ id: String) throws -> Receipt {
        try call { try Receipt(core.erase(collection: collection, id: id)) }
    }

    /// Starts a text anew from what it shows, so that the next trim drops its deleted characters.
    @discardableResult
    public func forgetText(_ collection: String, _ id: String, _ field: String) throws -> Receipt {
        try call { try Receipt(core.forgetText(collection: collection, id: id, field: field)) }
    }

    /// The erasures that have yet to reach the relay and every member, as of the last sync.
    public func erasures() throws -> [Erasure] { try call(core.erasures).map(Erasure.init) }

    /// Follows `erasures`. It reads them all again whenever anything changes, so watch only while they are on show.
    public func watchErasures() -> Watch<[Erasure]> { Watch({ self.core.watchErasures() }, { $0.map(Erasure.init) }) }

    /// Sets how long named operations stay in the log, and has admins' devices trim whenever that saves enough.
    ///
    /// Only an admin can. It reaches the others with the next sync.
    public func retain(_ retention: Retention) throws { try call { try core.retain(retention: retention.core) } }

    /// What `retain` last set, if anything.
    public func retention() throws -> Retention? { try call(core.retention).map(Retention.init) }

    /// Catches up, and puts a snapshot in place of the history, here and on the relay. Only an admin can.
    ///
    /// `now` has the relay drop the history at once, not after seven days. `force` trims though some members run a
    /// release that cannot follow, and replaces a snapshot that this device has found false. `timeout` is for each wait
    /// for the relay: making the snapshot takes as long as it needs.
    @discardableResult
    public func trim(now: Bool = false, force: Bool = false, timeout: Duration? = .seconds(60)) async throws -> Trimmed
    {
        try await wait {
            try await Trimmed(core.trim(now: now, force: force, timeoutSeconds: seconds(timeout), cancellation: $0))
        }
    }
}

/// How long named operations stay in a space's log.
public enum Retention: Sendable, Hashable {
    /// Trims drop the names and args of operations that are older.
    case days(Int)
    /// Trims keep them.
    case forever

    init(_ core: TriplicateCore.Retention) {
        switch core {
        case .days(let days): self = .days(Int(clamping: days))
        case .forever: self = .forever
        }
    }

    var core: TriplicateCore.Retention {
        switch self {
        case .days(let days): .days(days: Int64(days))
        case .forever: .forever
        }
    }
}

/// What a trim did.
public struct Trimmed: Sendable, Hashable {
    /// How many operations the snapshot covers that no earlier one did.
    public let operations: Int
    /// The size of the batches and earlier snapshots that it replaces.
    public let historyBytes: Int
    /// The snapshot's own size.
    public let snapshotBytes: Int

    init(_ core: TriplicateCore.Trimmed) {
        operations = Int(core.operations)
        historyBytes = Int(core.historyBytes)
        snapshotBytes = Int(core.snapshotBytes)
    }
}

/// An erasure that has yet to reach every copy of the history.
public struct Erasure: Sendable, Hashable {
    /// The record's collection.
    public let collection: String
    /// The record's id.
    public let id: String
    /// No admin has trimmed since the record was erased, or since a late edit of it came.
    public let awaitsTrim: Bool
    /// The relay still has history with the record in it.
    public let awaitsRelay: Bool
    /// The members that still do, as far as the relay has heard.
    public let devices: [String]
    /// This device edited the record while another was erasing it, and that edit is lost.
    public let lateEdit: Bool

    init(_ core: TriplicateCore.Erasure) {
        collection = core.collection
        id = core.id
        awaitsTrim = core.awaitsTrim
        awaitsRelay = core.awaitsRelay
        devices = core.devices
        lateEdit = core.lateEdit
    }
}
