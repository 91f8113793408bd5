import Foundation
internal import TriplicateCore

extension Store {
    /// Where the sync of all spaces together stands, for one indicator.
    public func status() throws -> StoreStatus { try StoreStatus(call(core.status)) }

    /// Follows `status`, as spaces come and go too.
    public func watchStatus() -> Watch<StoreStatus> { Watch({ self.core.watchStatus() }, { StoreStatus($0) }) }
}

/// Where the sync of every space stands. A space's own status has the details.
public struct StoreStatus: Sendable, Hashable {
    /// The worst among the spaces that have a relay: offline, then connecting, then paused.
    public let connection: Connection
    /// That of the oldest space which has one.
    public let problem: TriplicateError?
    /// How many of this device's operations no relay has acknowledged, those of spaces with no relay included.
    public let pending: Int
    /// How many attachments likewise.
    public let pendingAttachments: Int
    /// Whether some space has work that needs a newer release.
    public let needsUpgrade: Bool
    /// Whether some space has a relay, and each that has is up to date.
    public let upToDate: Bool
    /// The earliest among the spaces that have a relay. Nil until each has synced.
    public let lastSync: Date?

    init(_ core: TriplicateCore.StoreStatus) {
        connection = Connection(core.connection)
        problem = core.problem.map(TriplicateError.init)
        pending = Int(core.pending)
        pendingAttachments = Int(core.pendingAttachments)
        needsUpgrade = core.needsUpgrade
        upToDate = core.upToDate
        lastSync = core.lastSync.map(Date.init(milliseconds:))
    }
}
